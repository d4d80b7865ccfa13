"""The tidy table that every survey becomes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from drinkfit.base.notebook import Tabled

COLUMNS = {
    "time": float,
    "series": str,
    "group": str,
    "value": float,
    "se": float,
    "n_eff": float,
    "first": float,
    "last": float,
    "cases": float,
    "n": float,
    "lower": float,
    "upper": float,
    "kind": str,
    "line": int,
    "rounding": float,
}
_DEFAULTS = {"series": "prevalence", "group": "", "line": 0}


@dataclass(frozen=True, eq=False, repr=False)
class Survey(Tabled):
    """Observations, one a row, with how their file was understood (`reading`) and what needs care (`notes`).

    `kind` is "count", "estimate" or "value". For the first two, `value`, `se`, `lower` and `upper` are
    proportions. `first` and `last` are the years of a window, and equal `time` otherwise. `rounding` is the unit of
    an estimate's last printed digit, on the scale of `value`.
    """

    table: pd.DataFrame
    source: str
    notes: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()

    @classmethod
    def from_rows(
        cls, rows: list[dict[str, Any]], source: str, notes: tuple[str, ...], reading: tuple[str, ...] = ()
    ) -> "Survey":
        """Build a survey from checked rows; absent numbers become NaN, and other absent columns their defaults."""
        complete = [
            {**_DEFAULTS, "first": row.get("time"), "last": row.get("time"), "kind": _kind(row), **row} for row in rows
        ]
        return cls(pd.DataFrame(complete, columns=list(COLUMNS)).astype(COLUMNS), source, tuple(notes), tuple(reading))

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Survey":
        """Restore a survey from `to_dict`, as written by any version."""
        source = record.get("source", "the saved survey")
        return cls.from_rows(record["rows"], source, record.get("notes", ()), record.get("reading", ()))

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON types, from which `from_dict` restores the survey."""
        rows = [
            {key: value for key, value in row.items() if not (isinstance(value, float) and math.isnan(value))}
            for row in self.table.to_dict("records")
        ]
        return {"rows": rows, "source": self.source, "notes": list(self.notes), "reading": list(self.reading)}


def _kind(row: Mapping[str, Any]) -> str:
    return "count" if "cases" in row else "estimate" if "n_eff" in row else "value"
