"""Bhunu (2012). Its product beta c is the model's beta."""

from typing import Any

import pandas as pd
from scipy.optimize import brentq

from drinkfit.analysis.analyze import analyze
from drinkfit.analysis.sweeps import sweep
from drinkfit.analysis.threshold import r0
from drinkfit.model.model import Model, load_model
from drinkfit.papers.claims import Experiment, Ledger, trend
from drinkfit.projection.project import BASELINE, project

_Q, _EXIT = "(delta*mu + (mu + nu)*(mu + sigma))", "(mu + rho + gamma)"
_R_H = f"(beta/{_EXIT}*(1 + theta*(mu*rho + (gamma + rho)*sigma)/{_Q}))"
_R_HA = f"(beta*(delta*mu + (sigma + mu)*(mu + nu + theta*rho))/((mu + rho)*{_Q}))"
_NUMBERS = {
    "R_H, eq. 5": ("table1", _R_H),
    "R_0H, case 1": ("no_quitting", "beta/(mu + rho)*(1 + theta*rho/(mu + nu))"),
    "R_HA, eq. 6": ("dependent_quit", _R_HA),
    "R_HD, case 3": ("moderate_quit", f"beta*(mu + nu + theta*rho)/((mu + nu)*{_EXIT})"),
}
_A = (
    "(delta*(mu + rho) + (mu + nu)*(mu + sigma) + mu*rho + (gamma + rho)*sigma + gamma*(mu + nu + delta))"
    f"/({_EXIT}*{_Q})"
)
_FORCE = f"(({_R_H} - 1)/({_A}))"
_DRINKERS = f"Lambda*{_FORCE}/((mu + {_FORCE})*{_EXIT})"
_ENDEMIC = {
    "S": f"Lambda/(mu + {_FORCE})",
    "D": _DRINKERS,
    "A": f"{_DRINKERS}*(mu*rho + (gamma + rho)*sigma)/{_Q}",
    "R": f"{_DRINKERS}*(gamma*(mu + nu + delta) + delta*rho)/{_Q}",
}
_SIGMA_C = (
    f"mu*({_R_HA}*(mu + rho)*(delta + mu + nu) - (delta + mu + nu + theta*rho)*beta)"
    f"/(beta*(mu + nu + theta*rho) - (mu + rho)*(mu + nu)*{_R_HA})"
)
_LEMMA = "mu*delta*theta*(mu + rho)/((mu + nu)*(delta*mu + (mu + sigma)*(mu + nu + theta*rho)))"
_BETA = f"{_EXIT}*{_Q}/({_Q} + theta*(rho*mu + (gamma + rho)*(mu + sigma)))"
_NOBODY = "1 nobody"


def ledger() -> Ledger:
    book, model = Ledger(), load_model("bhunu2012")
    for claim, (preset, formula) in _NUMBERS.items():
        book.formula(claim, model, formula, r0(model, preset=preset))
    analysis = analyze(model, vary="beta")
    endemic, centre = analysis.equilibria[-1], analysis.centre_manifold
    assert centre is not None
    for state, formula in _ENDEMIC.items():
        book.formula(f"Endemic {state}, eqs. 7 and 8", model, formula, endemic.state[state])
    target = r0(model, preset="dependent_quit")
    even = brentq(lambda x: r0(model, preset="moderate_quit", values={"gamma": x}) - target, 0, 1, xtol=1e-15)
    book.formula("Lemma 2: break-even gamma", model, _LEMMA, even, "The printed formula lacks a factor rho.")
    sigma = brentq(lambda x: r0(model, preset="dependent_quit", values={"sigma": x}) - target, 0, 1, xtol=1e-15)
    book.formula("Critical relapse rate: the sigma that gives R_HA", model, _SIGMA_C, sigma)
    book.formula("beta*, eq. 12", model, _BETA, centre.value, "Eq. 12 has (mu + sigma) where eq. 5 has sigma.")
    book.judge("Centre-manifold coefficient a", "negative", centre.a, centre.a < 0)
    book.judge("Centre-manifold coefficient b", "positive", centre.b, centre.b > 0)
    near = analyze(model, values={"beta": 1.01 * centre.value}).equilibria[-1]
    book.judge(
        "Theorem 2: the endemic state at R_H = 1.01", "stable", "stable" if near.stable else "unstable", near.stable
    )
    _figures(book, model, centre.value)
    return book


def _figures(book: Ledger, model: Model, critical: float) -> None:
    moderate, dependent = (
        [f"{name}={model.parameters[name]!r}" for name in names] for names in (["gamma"], ["delta", "sigma"])
    )
    strategies = {"2 moderate": moderate, "3 dependent": dependent, "4 both": moderate + dependent}
    options: dict[str, Any] = {"preset": "no_quitting", "until": 300, "points": 301}
    curves = {state: project(model, strategies, prevalence=state, **options).curves for state in model.states}
    book.items["strategies"] = project(model, strategies, prevalence="dependence", **options).table[
        ["outcome", "scenario", "median", "averted"]
    ]
    paths = pd.DataFrame({"time": curves["D"]["time"], **{state: own["median"] for state, own in curves.items()}})
    paths["quit"] = curves["D"]["scenario"].replace(BASELINE, _NOBODY)
    book.items["figure2"] = Experiment(paths[paths["quit"].isin([_NOBODY, "4 both"])], model.states, "quit")
    book.items["figure3"] = Experiment(paths, ("D", "A"), "quit")
    early, late = (paths[paths["time"] == time].set_index("quit") for time in (10, 300))
    change = late.loc["4 both"][["D", "A"]].sum() / late.loc[_NOBODY][["D", "A"]].sum()
    book.judge("Fig. 2: drinkers at year 300, with quitting over without", "below 1", change, change < 1)
    for state in "DA":
        order = " < ".join(label[0] for label in late[state].sort_values().index)
        printed = "4 best, and 2 < 3"
        holds = order[0] == "4" and order.index("2") < order.index("3")
        book.judge(f"Fig. 3: strategies by {state} at year 300", printed, order, holds)
    ratio = early["A"]["3 dependent"] / early["A"][_NOBODY]
    book.judge("Fig. 3: A at year 10, strategy 3 over strategy 1", "below 1", ratio, ratio < 1)
    for figure, name, grid, states in ((4, "theta", "1:2:0.25", "DA"), (5, "sigma", "0.5:0.58:0.02", "A")):
        table = sweep(model, {name: grid}, "0:100:1")
        book.items[f"figure{figure}"] = Experiment(table, ("D", "A"), name)
        for state in states:
            found = trend(table, name, state, 20)
            book.judge(f"Fig. {figure}: {state} at year 20 as {name} rises", "rises", found, found == "rises")
    for panel, number in (("a", 0.732), ("b", 1.567)):
        moved = model.with_values({"beta": number * critical})
        book.items[f"figure6{panel}"] = Experiment(sweep(moved, {"d0": "0.1:0.7:0.2"}, "0:600:2"), ("D", "A"), "d0")
        kind = next(e.kind for e in analyze(moved).equilibria if e.stable)
        note = f"The inputs are not given. With beta scaled to this R_H, the stable state is {kind}."
        book.uncheckable(f"Fig. 6({panel}): R_H", str(number), "", note)
