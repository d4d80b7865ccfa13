"""The result of a global analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from drinkfit.base.errors import shorten, warn
from drinkfit.base.notebook import Tabled
from drinkfit.sensitivity.jackknife import Columns
from drinkfit.sensitivity.targets import Target

_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Tabled):
    """Global sensitivity indices, and the runs behind them.

    Attributes:
        method: The method that was used, such as "sobol".
        table: A row for each `target` and `parameter`, with the method's columns. `note` appears where an index
            needs a word of caution, and `time` where the targets span several times.
        inputs: The varied parameters, a row a run.
        outputs: The targets in the same runs; with replicates, their means.
        notes: The size of the design, its seed, the ranges that were used, and how the runs ended.
    """

    method: str
    table: pd.DataFrame
    inputs: pd.DataFrame
    outputs: pd.DataFrame
    notes: tuple[str, ...]


def each_target(analyse: Callable[[np.ndarray], Columns], varies: np.ndarray, runs: int) -> list[Columns | None]:
    """Return each target's columns, or None if it does not vary.

    `analyse` is given the places of a few targets at a time, which bounds its memory.
    """
    results: list[Columns | None] = [None] * len(varies)
    varying, step = np.flatnonzero(varies), max(_VALUES_AT_ONCE // runs, 1)
    for places in (varying[first : first + step] for first in range(0, len(varying), step)):
        found = analyse(places)
        for row, place in enumerate(places):
            results[place] = {name: values[row] for name, values in found.items()}
    return results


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
            if found is not None and found.get("heavy"):
                note = note or "heavy tail"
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
    if heavy := ", ".join(table["target"][table["note"] == "heavy tail"].unique()):
        warn(
            f"A few runs hold most of the variance of {shorten(heavy)}, so its indices may lie outside their "
            "intervals. Use more runs, PRCC, or the logarithm as the target."
        )
    unused = {"note": not table["note"].any(), "time": table["time"].nunique() < 2}
    return table.drop(columns=[column for column, drop in unused.items() if drop])
