"""Exclusive categories of one wave, taken together as one Dirichlet-multinomial observation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError
from drinkfit.model.codegen import vectorise
from drinkfit.model.document import Document
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model
from drinkfit.model.priors import Prior
from drinkfit.study.correlation import times_counted
from drinkfit.study.likelihoods import share_variance
from drinkfit.study.series import Series

_ROUNDING = 0.005 + 1e-9  # what whole percents can add to a total, for each category
_WAVE = ["group", "first", "last", "repeat"]


def join_categories(
    document: Document, source: str, series: Sequence[Series], model: Model, priors: Mapping[str, Prior], start: float
) -> tuple[Series, ...]:
    """Give each category's rows a `wave`, whether the wave is `complete`, and the wave's effective size as `aux`."""
    joined, sets, waves = list(series), dict[str, list[int]](), 0
    for place, one in enumerate(series):
        if one.likelihood.by_wave:
            sets.setdefault(one.entry.get("set", ""), []).append(place)
    for places in sets.values():
        members = [series[place] for place in places]
        key = ("observe", members[0].name)
        if len({member.spread for member in members}) > 1:
            document.fail(key, "the categories of a set have one concentration. Give each the same, or none.")
        parts = [m.rows.assign(repeat=m.rows.groupby(_WAVE[:3]).cumcount()) for m in members]
        rows = pd.concat(parts, keys=places)
        if len({member.entry.get("group", "").casefold() for member in members}) > 1:
            document.fail(key, "the categories of a set come from one group. Give each the same group.")
        rows["wave"] = waves + rows.groupby(_WAVE).ngroup()
        waves = rows["wave"].max() + 1
        total, slack = rows.groupby("wave")["value"].transform("sum"), _ROUNDING * len(members)
        if (total > 1 + slack).any():
            raise InputError(
                f"{source}, line {rows['line'][total > 1 + slack].iloc[0]}: the categories of this wave add up to "
                f"{total[total > 1 + slack].iloc[0]:.1%}, so they are not exclusive. Use another likelihood."
            )
        is_whole = rows.groupby("wave")["value"].transform("size") == len(members)
        exhaustive = len(members) > 1 and is_whole.any() and (total[is_whole] >= 1 - slack).all()
        if exhaustive and abs((predicted := _total(members, model, priors, start)) - 1) > 1e-6:
            document.fail(
                key,
                f"the categories cover everyone in the data, but their formulas add up to {predicted:.4g} at the "
                "start. Put each state in exactly one category, and divide by the population.",
            )
        rows["complete"] = exhaustive & is_whole
        share = (rows["value"] / np.where(rows["complete"], total, np.maximum(total, 1))).to_numpy()
        rows = rows.assign(share=share, size=_effective_size(rows, source, members[0].overlaps))
        for place in places:
            own = rows.loc[place]
            table = series[place].rows.assign(wave=own["wave"], complete=own["complete"])
            joined[place] = replace(series[place], rows=table, y=own["share"].to_numpy(), aux=own["size"].to_numpy())
    return tuple(joined)


def _total(members: Sequence[Series], model: Model, priors: Mapping[str, Prior], start: float) -> float:
    values: dict[str, Any] = {name: prior.quantile(0.5) for name, prior in priors.items()} | dict(model.parameters)
    symbols = (TIME, *model.state_symbols, *map(symbol, values))
    return float(vectorise([m.truth for m in members], symbols)(start, *model.initial_state(), *values.values()).sum())


def _effective_size(rows: pd.DataFrame, source: str, overlaps: bool) -> np.ndarray:
    """Return the size of the simple random sample that has the wave's total variance."""
    if rows["n_eff"].isna().groupby(rows["wave"]).all().any():
        line = rows["line"][rows["n_eff"].isna().groupby(rows["wave"]).transform("all")].iloc[0]
        raise InputError(f"{source}, line {line}: categories need n, se or an interval. Use logit_normal without.")
    known = rows["n_eff"].notna()
    parts = pd.DataFrame({"top": rows["value"] * (1 - rows["value"]) * known, "bottom": share_variance(rows) * known})
    sums = parts.groupby(rows["wave"]).transform("sum")
    size = (sums["top"] / sums["bottom"]).where(sums["top"] > 0, rows.groupby("wave")["n_eff"].transform("max"))
    if overlaps:  # each person then counts once over all windows
        for _, waves in rows.drop_duplicates("wave").groupby("group"):
            size /= rows["wave"].map(dict(zip(waves["wave"], times_counted(waves), strict=True))).fillna(1)
    return size.to_numpy()


def wave_counts(share: Any, mean: Any, size: float, complete: bool, xp: Any = np) -> tuple[np.ndarray, Any]:
    """Return a wave's counts and predicted shares (..., categories), with everyone else as a last category."""
    total = mean.sum(axis=-1, keepdims=True)
    if complete:
        return size * share, mean / total
    return size * np.append(share, max(1 - share.sum(), 0)), xp.concatenate([mean, 1 - total], axis=-1)


def log_probability(counts: np.ndarray, alpha: Any, gammaln: Any) -> Any:
    """Return the Dirichlet-multinomial log-probability over a last axis. Effective counts need not be whole."""
    n, total = counts.sum(), alpha.sum(axis=-1)
    each = gammaln(counts + alpha) - gammaln(alpha) - gammaln(counts + 1)
    return gammaln(total) - gammaln(n + total) + gammaln(n + 1) + each.sum(axis=-1)
