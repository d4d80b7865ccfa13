"""The tidy table that every survey becomes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    """Observations, one a row, as `read_survey` gives them.

    Attributes:
        table: Has `time, series, group, value, se, n_eff, first, last, cases, n, lower, upper, kind, line, rounding`.
            `kind` is "count", "estimate" or "value". For the first two, `value`, `se`, `lower` and `upper` are
            proportions. `first` and `last` are the years of a window, and equal `time` otherwise. `rounding` is the
            unit of an estimate's last printed digit, on the scale of `value`.
        source: The file that it was read from.
        notes: What was left out, or needs care.
        reading: How the file was understood.
        time_unit: What the times count, such as "year" or "day"; "date" for dates, which the table holds as decimal
            years; or "" if the file does not show it.
        censored: The rows that give only a bound, such as <5, which `table` leaves out. They have its columns, with the
            limit in the place of the measurement, and `bound`: "<", "<=", ">" or ">=".
        cautions: Those of the notes that doubt the table, each with its cure.
    """

    table: pd.DataFrame
    source: str
    notes: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()
    time_unit: str = ""
    censored: pd.DataFrame = field(default_factory=lambda: _table([], bound=str))
    cautions: tuple[str, ...] = ()

    @classmethod
    def from_rows(
        cls,
        rows: list[dict[str, Any]],
        source: str,
        notes: tuple[str, ...],
        reading: tuple[str, ...] = (),
        time_unit: str = "",
        censored: Sequence[Mapping[str, Any]] = (),
        cautions: Sequence[str] = (),
    ) -> "Survey":
        """Build a survey from checked rows; absent numbers become NaN, and other absent columns their defaults.

        Args:
            rows: A dictionary for each observation, with columns of `table` as its keys.
            source: Where they came from.
            notes: What was left out, or needs care.
            reading: How the source was understood.
            time_unit: What the times count.
            censored: The rows that give only a bound, likewise.
            cautions: Those of the notes that doubt the table.

        Returns:
            The survey.
        """
        bounds = _table(censored, bound=str)
        return cls(_table(rows), source, tuple(notes), tuple(reading), time_unit, bounds, tuple(cautions))

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Survey":
        """Return the survey that `to_dict` recorded.

        Args:
            record: The result of `to_dict`, as written by any version.
        """
        source = record.get("source", "the saved survey")
        notes, reading, unit = record.get("notes", ()), record.get("reading", ()), record.get("time_unit", "")
        censored, cautions = record.get("censored", ()), record.get("cautions", ())
        return cls.from_rows(record["rows"], source, notes, reading, unit, censored, cautions)

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON types, from which `from_dict` restores the survey."""
        rows, optional = _rows(self.table), {"time_unit": self.time_unit, "censored": _rows(self.censored)}
        optional["cautions"] = list(self.cautions)
        record = {"rows": rows, "source": self.source, "notes": list(self.notes), "reading": list(self.reading)}
        return record | {key: value for key, value in optional.items() if value}


def _table(rows: Sequence[Mapping[str, Any]], **more: type) -> pd.DataFrame:
    complete = [
        {**_DEFAULTS, "first": row.get("time"), "last": row.get("time"), "kind": _kind(row), **row} for row in rows
    ]
    return pd.DataFrame(complete, columns=[*COLUMNS, *more]).astype(COLUMNS | more)


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return [
        {key: value for key, value in row.items() if not (isinstance(value, float) and math.isnan(value))}
        for row in table.to_dict("records")
    ]


def _kind(row: Mapping[str, Any]) -> str:
    return "count" if "cases" in row else "estimate" if "n_eff" in row else "value"
