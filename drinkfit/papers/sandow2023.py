"""Sandow, Seidu and Abagna (2023)."""

import numpy as np
import pandas as pd

from drinkfit.analysis.analyze import analyze
from drinkfit.analysis.bifurcate import bifurcate
from drinkfit.analysis.equilibria import FREE
from drinkfit.analysis.sweeps import sweep
from drinkfit.analysis.threshold import r0
from drinkfit.model.model import Model, load_model
from drinkfit.papers.claims import Experiment, Ledger, trend
from drinkfit.sensitivity.local import local_sensitivity
from drinkfit.solve.simulate import compare_steps, simulate

TABLE2 = pd.DataFrame.from_dict(
    {
        "alpha1": [-0.146, 0.183, -0.056, -0.924, 0.076, -0.056],
        "alpha2": [-0.007, 0.060, -0.037, -0.080, -0.080, 0.052],
        "alpha3": [-0.001, 0.001, -0.001, -0.001, -0.001, -0.001],
        "b": [0.000, 1.000, 1.000, 1.000, 1.000, 1.000],
        "beta1": [0.832, -1.041, 0.319, 0.319, 0.319, 0.319],
        "beta2": [0.168, -0.211, 0.065, 0.065, 0.065, 0.065],
        "delta1": [-0.015, -0.034, 0.029, -0.058, -0.058, -0.058],
        "delta2": [0.000, -0.344, 0.225, 0.225, -0.431, -0.345],
        "gamma1": [0.000, 0.335, -0.225, -0.225, -0.553, 0.358],
        "gamma2": [0.000, 0.033, -0.049, -0.049, -0.049, -0.862],
        "mu": [-0.001, -1.022, 0.049, 0.047, 0.032, -0.154],
        "theta": [-0.831, 1.039, -1.317, -0.317, -0.317, -0.317],
    },
    orient="index",
    columns=["R0", "P*", "M*", "H*", "C*", "R*"],
).rename_axis("parameter")

_TOLERANCE = 0.0025
_X1, _X2, _X3, _X4 = (
    "(mu + theta + alpha3)",
    "(alpha1 + alpha2 + mu + delta1)",
    "(gamma1 + mu + delta2)",
    "(mu + gamma2)",
)
_R0 = f"(beta1/{_X1} + beta2*theta/({_X1}*{_X2}))"
_RECOVERY = f"(theta*alpha1*gamma1 + theta*alpha2*{_X3} + alpha3*{_X2}*{_X3})"
_INFERRED = "With beta1 = 0.3 and mu = 4.6e-5, which are inferred and not printed."
_SIGN = "The steady state has a minus before gamma2 in h0; closed form (3) has a plus."
_OURS = "The paper gives neither initial values nor the swept values; these are drinkfit's, at preset table2."


def _h0(sign: str) -> str:
    return f"({_X1}*{_X2}*{_X3}*{_X4} {sign} gamma2*{_RECOVERY})"


def _closed_form(sign: str) -> dict[str, str]:
    """Equation (3), which is printed with the sign +."""
    k = f"theta*{_X4}*(alpha1*delta2 + delta1*{_X3})"
    below = f"({_R0}*{_h0(sign)} - {k})"
    scale = f"b*({_R0} - 1)/{below}"
    return {
        "P": f"b/mu*({_h0(sign)} - {k})/{below}",
        "M": f"{scale}*{_X2}*{_X3}*{_X4}",
        "H": f"{scale}*theta*{_X3}*{_X4}",
        "C": f"{scale}*theta*alpha1*{_X4}",
        "R": f"{scale}*{_RECOVERY}",
    }


def ledger() -> Ledger:
    book, first, second = Ledger(), load_model("sandow2023"), load_model("sandow2023", preset="table2")
    book.formula("R0 by its formula, Table 1", first, _R0, r0(first))
    endemic = analyze(second).equilibria[-1]
    for state, formula in _closed_form("+").items():
        book.formula(f"Endemic {state}, eq. 3", second, formula, endemic.state[state], _SIGN, _INFERRED)
    for state, formula in _closed_form("-").items():
        book.formula(f"Endemic {state}, eq. 3 with its sign changed", second, formula, endemic.state[state], "", _SIGN)
    at_table1 = analyze(first, vary="beta1")
    book.attracts("Section 3.3: the free state is globally stable; Table 1", at_table1, FREE)
    centre = at_table1.centre_manifold
    assert centre is not None
    book.formula("beta1 at which R0 = 1", first, f"{_X1} - beta2*theta/{_X2}", centre.value)
    w2 = f"1/(1 + theta/{_X2} + alpha1*theta/({_X2}*{_X3}))"  # so that the eigenvector's drinkers sum to 1
    a = f"-2*mu*{_X2}/(b*{_X3}*{_X4}*({_X2}^2 + beta2*theta))*{w2}"
    factor = f"{_X1}*({_X4}*({_X2}*{_X3} + theta*{_X3} + theta*alpha1) + {_RECOVERY})"
    cause = "The sign holds, but h0 stands for xi1 (xi4 (xi2 xi3 + theta xi3 + theta alpha1) + the bracket in h0)."
    book.formula("Centre-manifold coefficient a", first, f"{a}*{_h0('+')}", centre.a, cause)
    book.formula("Centre-manifold coefficient a, with h0 replaced", first, f"{a}*{factor}", centre.a, changes=cause)
    book.formula("Centre-manifold coefficient b", first, f"{_X2}^2/({_X2}^2 + beta2*theta)", centre.b)
    book.items["figure2"] = bifurcate(first, "beta1", (0, 0.6))
    book.judge("Fig. 2: the bifurcation at R0 = 1", "forward", centre.direction, centre.direction == "forward")
    _table2(book, first, second)
    _figures(book, first, second)
    return book


def _table2(book: Ledger, first: Model, second: Model) -> None:
    def indices(model: Model, targets: list[str]) -> pd.DataFrame:
        return local_sensitivity(model, targets, parameters=list(TABLE2.index), wide=True).set_index("parameter")

    by_formula = indices(second, ["R0", *(f"{state}*={formula}" for state, formula in _closed_form("+").items())])
    by_equations, at_table1 = indices(second, list(TABLE2.columns)), indices(first, ["R0"])["R0"]
    for name, table in (("printed", TABLE2), ("by_printed_formula", by_formula), ("by_equations", by_equations)):
        book.items[f"table2_{name}"] = table.reset_index()
    cause = f"At Table 1, R0 = {r0(first):.5f}: there is no endemic state, and the R0 indices are others."
    for name in ("beta1", "mu", "theta"):
        book.number(f"Table 2 from Table 1: R0 by {name}", f"{TABLE2['R0'][name]:.3f}", at_table1[name], cause)
    for name, printed in TABLE2["R0"].items():
        book.number(f"Table 2: R0 by {name}", f"{printed:.3f}", by_equations["R0"][name], changes=_INFERRED)
    for target in TABLE2.columns[1:]:
        for name, printed in TABLE2[target].items():
            found = by_formula[target][name]
            note = f"By eq. 3 at table2, within {_TOLERANCE}. The equations give {by_equations[target][name]:.3f}."
            book.judge(
                f"Table 2: {target} by {name}",
                f"{printed:.3f}",
                found,
                abs(found - printed) <= _TOLERANCE,
                changes=note,
            )
        worst = (by_equations[target] - TABLE2[target]).abs().idxmax()
        claim = f"Table 2 by the equations: the largest gap of {target}, by {worst}"
        book.number(claim, f"{TABLE2[target][worst]:.3f}", by_equations[target][worst], _SIGN, _INFERRED)
    ranking = ", ".join(by_equations["R0"].abs().nlargest(3).index)
    cause = "Table 2 itself puts beta1 (0.832) just ahead of theta (0.831)."
    printed = "theta, beta1, beta2"
    book.judge(
        "Section 3.5: the parameters with most effect on R0", printed, ranking, ranking == printed, cause, _INFERRED
    )


def _figures(book: Ledger, first: Model, second: Model) -> None:
    def around(name: str) -> np.ndarray:
        return first.parameters[name] * np.linspace(0.2, 3, 29)

    for pair in (("beta1", "beta2"), ("beta1", "theta"), ("theta", "mu"), ("alpha1", "alpha2"), ("alpha3", "delta1")):
        book.items[f"figure3_{'_'.join(pair)}"] = Experiment(
            sweep(first, {n: around(n) for n in pair}), pair, kind="surface"
        )
    plane = sweep(first, {name: around(name) for name in ("beta1", "beta2")})["R0"].to_numpy().reshape(29, 29)
    bend = max(abs(np.diff(plane, 2, axis)).max() for axis in (0, 1))
    book.judge("Fig. 3(a): second differences of R0 in beta1 and beta2", "0 (linear)", float(bend), bend < 1e-12)

    methods = ("sandow", "euler", "rk4")
    errors = book.items["figure4_errors"] = compare_steps(first, "0:120:12", [0.1, 1, 12], methods=methods)
    paths = [
        simulate(first, "0:120:6", method=m, step=None if m == "adaptive" else 3).assign(method=m)
        for m in ("adaptive", *methods)
    ]
    book.items["figure4"] = Experiment(pd.concat(paths), ("H",), "method")
    for step, rows in errors.groupby("step"):
        error = rows.set_index("method")["error"]
        note = "The steps and initial values are not given. "
        note += f"With drinkfit's, RK4's error is {error['rk4']:.2g} and scheme (8)'s {error['sandow']:.2g}."
        claim, ratio = f"Fig. 4: error of scheme (8) over Euler's, step {step:g}", error["sandow"] / error["euler"]
        book.uncheckable(claim, "below 1", ratio, note, agrees=ratio < 1)

    claims = {
        5: ("beta1", "0.2:0.5:0.1", ("falls", "rises", "rises", "rises")),
        6: ("beta2", "0.01:0.07:0.02", ("falls", "rises", "rises", "rises")),
        7: ("theta", "0.08:0.2:0.04", ("falls", "falls", "rises", "rises")),
    }
    for figure, (name, grid, directions) in claims.items():
        table = sweep(second, {name: grid}, "0:100:1")
        book.items[f"figure{figure}"] = Experiment(table, tuple("PMHC"), name)
        for state, printed in zip("PMHC", directions, strict=True):
            claim, found = f"Fig. {figure}: {state} at t = 5 as {name} rises", trend(table, name, state, 5)
            note = f"{_OURS} At t = 100 it {trend(table, name, state, 100)}."
            book.uncheckable(claim, printed, found, note, agrees=found == printed)
