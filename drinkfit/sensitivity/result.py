"""The result of a global analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from drinkfit.base.errors import shorten, warn
from drinkfit.base.notebook import Tabled
from drinkfit.sensitivity.targets import Target


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Tabled):
    """A table with a row for each target and parameter, the runs behind it, and notes on the method."""

    method: str
    table: pd.DataFrame
    inputs: pd.DataFrame
    outputs: pd.DataFrame
    notes: tuple[str, ...]


def tabulate(
    targets: Sequence[Target],
    names: Sequence[str],
    columns: Sequence[str],
    results: Sequence[Mapping[str, np.ndarray] | None],
) -> pd.DataFrame:
    """Return the tidy table, and warn of what it notes. A target without variation has the result None."""
    rows = []
    for target, found in zip(targets, results, strict=True):
        for j, name in enumerate(names):
            row = {column: np.nan if found is None else found[column][j] for column in columns}
            note = "no variation" if found is None else "undefined" if np.isnan(row[columns[0]]) else ""
            if found is not None and "monotone" in found and not found["monotone"][j]:
                note = "not monotone"
            rows.append({"target": target.label, "parameter": name, **row, "note": note, "time": target.time})
        if found is not None and "S2" in found:
            for i, j in combinations(range(len(names)), 2):
                pair = {"partner": names[j], "S2": found["S2"][i, j], "S2_conf": found["S2_conf"][i, j]}
                rows.append({"target": target.label, "parameter": names[i], "note": "", "time": target.time, **pair})
    table = pd.DataFrame(rows)
    if "partner" in table:
        table["partner"] = table["partner"].fillna("")
    if flat := ", ".join(table["target"][table["note"] == "no variation"].unique()):
        warn(f"There is no variation beyond solver noise in {shorten(flat)}, so there are no indices.")
    if len(bent := table[table["note"] == "not monotone"]):
        pairs = shorten(", ".join(bent["target"] + " in " + bent["parameter"]), 200)
        warn(f"The relation is not monotone for {pairs}. PRCC understates such effects: use Sobol indices.")
    unused = {"note": not table["note"].any(), "time": table["time"].nunique() < 2}
    return table.drop(columns=[column for column, drop in unused.items() if drop])
