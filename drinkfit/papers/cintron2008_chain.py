"""Section 3 of Cintrón-Arias, Sánchez and Castillo-Chávez (2008): the Markov chain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from drinkfit.papers.claims import SEED, Ledger, StochasticFigure, trend
from drinkfit.solve.simulate import simulate
from drinkfit.stochastic.gillespie import ensemble

_MODEL, _EVENTS, _TIMES = "sanchez2007", 10_000, "0:25:0.25"
_RATES = (1e-8, 0.1, 0.2, 0.3, 0.4, 0.5)
_MANY = 2000


def add_claims(book: Ledger) -> None:
    _lag(book)
    stopped = ensemble(_MODEL, events=_EVENTS, runs=100, seed=SEED)
    book.items["figure3"] = StochasticFigure(stopped, "histogram", ("D",))
    drinkers, when = stopped.final["D"], stopped.final["time"].median()
    book.uncheckable(
        "Fig. 3: D after 10,000 events, mean of 100 runs",
        "a histogram",
        drinkers.mean(),
        f"The text gives no numbers. The sd is {drinkers.std():.0f}, and the median stop is at t = {when:.1f}.",
    )
    for panel, name, printed, runs in (("a", "phi", "falls", 25), ("b", "rho", "rises", _MANY // 4)):
        each = [ensemble(_MODEL, events=_EVENTS, runs=runs, values={name: rate}, seed=SEED) for rate in _RATES]
        final = pd.concat([one.final.assign(**{name: rate}) for one, rate in zip(each, _RATES, strict=True)])
        sweep = replace(each[0], paths=final, final=final, swept=(name,))
        book.items[f"figure4{panel}"] = StochasticFigure(sweep, "summary", ("D",))
        means = final.groupby(name, as_index=False)["D"].mean()
        found = trend(means.assign(time=0), name, "D", 0)
        book.judge(
            f"Fig. 4({panel}): mean D after 10,000 events, as {name} rises to 0.5",
            printed,
            f"{found}: {means['D'].iloc[0]:.0f} to {means['D'].iloc[-1]:.0f}",
            found == printed,
            "Chance hides the trend between neighbouring values.",
            "" if runs == 25 else f"{runs} runs a value, not 25, so that one early extinction does not set the order.",
        )


def _lag(book: Ledger) -> None:
    solved = simulate(_MODEL, _TIMES)
    book.items["figure2"] = StochasticFigure(ensemble(_MODEL, _TIMES, runs=100, seed=SEED), "bands", ("D",), solved)
    bands = ensemble(_MODEL, _TIMES, runs=_MANY, seed=SEED).bands().query("state == 'D'").reset_index(drop=True)
    lag = bands[["time", "mean"]].assign(se=bands["sd"] / np.sqrt(_MANY), equations=solved["D"])
    book.items["figure2_lag"] = lag = lag.assign(gap=lag["mean"] - lag["equations"])
    worst, peak = lag.loc[lag["gap"].abs().idxmax()], solved["D"].max()
    halfway = [np.interp(peak / 2, lag[curve].cummax(), lag["time"]) for curve in ("mean", "equations")]
    book.judge(
        f"Fig. 2: the largest gap between the mean D of {_MANY:,} runs and the equations",
        "they agree",
        worst["gap"],
        abs(worst["gap"]) < 4 * worst["se"],
        f"The curves have the same shape, but at t = {worst['time']:g} the gap is {abs(worst['gap']) / peak:.0%} of "
        f"the peak (standard error {worst['se']:.0f} people). The mean reaches half the peak "
        f"{halfway[0] - halfway[1]:.2f} years later: from five drinkers, runs take off at different times.",
    )
