"""Generated models: how one is written changes no result, and R0 is the threshold that SciPy finds."""

import re
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit import InputError, Model

pytestmark = pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")


def generate(seed):
    """Return a declaration. Every rate has a factor `u` for the unit of time, and `n` is the unit of population."""
    rng, parameters = np.random.default_rng(seed), {}

    def rate(typical):
        parameters[name := f"k{len(parameters)}"] = float(typical * rng.lognormal(0, 0.5))
        return f"u*{name}"

    demography = ["recruited", "closed", "balanced", "changing"][seed % 4]
    groups = "ab"[: rng.integers(1, 3)]
    has_latent, has_heavy, has_season = rng.random(3) < [0.4, 0.6, 0.2]
    classes = "S" + "L" * int(has_latent) + "D" + "H" * int(has_heavy) + "R"
    states = [c + g for g in groups for c in classes]
    drinkers = [state for state in states if state[0] in "DH"]
    size = "N" if demography == "changing" or rng.random() < 0.5 else "n"
    flows = []
    for g in groups:
        contact = " + ".join(f"{rate(0.35 / len(drinkers))}*{state}" for state in drinkers)
        shapes = ["", f"*(1 + 4*D{g}/{size})", f"/(1 + 3*D{g}/{size})", f"*max(0.5, 1 - 5*D{g}/{size})"]
        season = "*(1 + 0.8*cos(2*pi*u*t/10))" * int(has_season)
        flows.append((f"S{g}", classes[1] + g, f"({contact})*S{g}/{size}{rng.choice(shapes)}{season}"))
        flows += [(a + g, b + g, f"{rate(0.4)}*{a}{g}") for a, b in pairwise(classes[1:])]
        flows.append((f"R{g}", f"S{g}", f"{rate(0.1)}*R{g}"))
        if relapse := rng.choice(["", f"*R{g}", f"*20*R{g}*D{g}/{size}"]):
            flows.append((f"R{g}", f"D{g}", rate(0.08) + relapse))
    if demography != "closed":
        death = rate(0.05)
        flows += [(state, "", f"{death}*{state}") for state in states]
        for g in groups:
            births = {"recruited": f"{rate(0.05)}*n", "balanced": f"{death}*N", "changing": f"{rate(0.05)}*N"}
            flows.append(("", f"S{g}", f"{births[demography]}/{len(groups)}"))
        if demography != "balanced":
            flows.append((drinkers[-1], "", f"{rate(0.03)}*{drinkers[-1]}"))
    initial = {state: f"n*{rng.uniform(0.02, 0.1) + 0.6 * (state[0] == 'S'):.3f}" for state in states}
    return {"flows": flows, "states": initial, "parameters": parameters, "drinkers": drinkers, "people": states}


def build(spec, *, u=1, n=1, as_equations=False, shuffle=False, rename=False, tallies=False):
    rng, flows, states = np.random.default_rng(0), list(spec["flows"]), dict(spec["states"])
    parameters = spec["parameters"] | {"u": u, "n": n}
    if tallies:  # declared first, and repeating the terms of real flows
        flows += [("", f"count{i}", flows[i][2]) for i in (0, 1)] + [("", "years", "N")]
        states = {"count0": "3*n", "count1": "0", "years": "0"} | states
    if shuffle:
        flows = [flows[i] for i in rng.permutation(len(flows))]
        states, parameters = (dict(reversed(table.items())) for table in (states, parameters))
    old = [*states, *spec["parameters"]]
    names = dict(zip(old, (f"x{i}" for i in rng.permutation(len(old))) if rename else old, strict=True))

    def spelt(text):
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

    dynamics = {"flows": [spelt(f"{a} -> {b}: {rate}") for a, b, rate in flows]}
    if as_equations:
        terms = {s: [f"{'+' if b == s else '-'} {rate}" for a, b, rate in flows if s in (a, b)] for s in states}
        dynamics = {"equations": {spelt(state): spelt(" ".join(terms[state])) for state in states}}
    model = Model(
        states={spelt(state): value for state, value in states.items()},
        parameters={spelt(name): value for name, value in parameters.items()},
        define={"N": spelt(" + ".join(spec["people"]))},
        drinkers=[spelt(state) for state in spec["drinkers"]],
        **dynamics,
    )
    return model, spelt


def results(spec, **changes):
    (model, spelt), u, n = build(spec, **changes), changes.get("u", 1), changes.get("n", 1)
    analysis, rates = drinkfit.analyze(model, symbolic_seconds=0), [spelt(name) for name in spec["parameters"]]
    unit = 1 if analysis.in_shares else n
    found = {
        "R0": analysis.r0,
        "states": [[e.state[spelt(state)] / unit for state in spec["people"]] for e in analysis.equilibria],
        "stable": [e.stable for e in analysis.equilibria],
        "leading": [e.eigenvalues[0].real / u for e in analysis.equilibria if e.eigenvalues],
        "of R0": drinkfit.local_sensitivity(model, parameters=rates)["index"],
    }
    try:
        found["of D*"] = drinkfit.local_sensitivity(model, spelt("Da*"), parameters=rates)["index"]
    except InputError:
        found["of D*"] = []
    return found


def check_invariance(seed, each_alone=False):
    spec = generate(seed)
    expected = results(spec)
    changes = {"tallies": True, "rename": True, "shuffle": True, "as_equations": True, "u": 1 / 365, "n": 3e6}
    for change in [changes, *({name: value} for name, value in changes.items() if each_alone)]:
        tolerance = 1e-6 if expected["leading"] else 1e-3  # means over a cycle have four digits
        for name, value in results(spec, **change).items():
            np.testing.assert_allclose(value, expected[name], tolerance, tolerance / 10, err_msg=f"{name}: {change}")


def check_threshold(seed):
    """Scale contact to either side of R0 = 1, and watch the share of a tiny introduction."""
    spec = generate(seed)
    model = build(spec)[0]
    contact = {name for a, _, rate in spec["flows"] if a.startswith("S") for name in re.findall(r"(k\d+)\*[DH]", rate)}
    r0, f = drinkfit.r0(model), model.function(model.rhs)
    is_drinker = np.isin(model.states, model.drinkers)
    free = [sum(y for s, y in zip(model.states, model.initial_state(), strict=True) if s[1] == g) for g in "ab"]
    start = [free["ab".index(s[1])] if s[0] == "S" else 1e-40 for s in model.states]
    for wanted in (0.97, 1.03):
        moved = model.with_values({name: model.parameters[name] * wanted / r0 for name in contact})
        assert drinkfit.r0(moved) == pytest.approx(wanted, rel=1e-5)
        p = moved.vector()
        path = solve_ivp(lambda t, y, p=p: f(t, y, p), (0, 400), start, "LSODA", [300, 400], rtol=1e-7, atol=1e-100).y
        before, after = path[is_drinker].sum(0) / path.sum(0)
        assert (after > before) == (wanted > 1)


@pytest.mark.parametrize("seed", [1, 6, 24, 35, 38])
def test_how_a_model_is_written_changes_no_result(seed):
    check_invariance(seed)


@pytest.mark.parametrize("seed", range(8))
def test_a_small_introduction_grows_exactly_when_r0_is_above_1(seed):
    check_threshold(seed)


@pytest.mark.examples
@pytest.mark.parametrize("seed", [3, 9, 14, 21, 46, 50, 58, 67])
def test_more_models_and_each_change_alone(seed):
    check_invariance(seed, each_alone=True)
    check_threshold(seed)
