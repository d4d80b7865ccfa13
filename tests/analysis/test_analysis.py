import numpy as np
import pytest
from scipy.optimize import brentq

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model
from drinkfit.analysis.equilibria import find_equilibria
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold
from drinkfit.model.model import BUILTIN_MODELS

# With S = 1 - I, endemic states solve beta (1 - I)(1 + alpha I) = k, where k = mu + phi = 0.5.
IMITATION = Model(
    equations={"S": "mu - beta*S*I*(1 + alpha*I) + phi*I - mu*S", "I": "beta*S*I*(1 + alpha*I) - (mu + phi)*I"},
    states={"S": 0.9, "I": 0.1},
    parameters={"beta": 0.4, "alpha": 4, "phi": 0.4, "mu": 0.1},
    drinkers=["I"],
)


def indices(*arguments, **options):
    return drinkfit.local_sensitivity(*arguments, wide=True, **options).set_index("parameter")


def test_a_model_that_is_not_built_in_gets_everything():
    analysis, roots = drinkfit.analyze(IMITATION), np.sort(np.roots([-4, 3, 1 - 0.5 / 0.4]))
    assert analysis.r0 == pytest.approx(0.8)
    assert str(analysis.formula.r0) == "beta/(mu + phi)"
    assert [e.stable for e in analysis.equilibria] == [True, False, True]
    np.testing.assert_allclose([e.state["I"] for e in analysis.equilibria], [0, *roots], rtol=1e-10)
    centre = analysis.centre_manifold
    assert (centre.parameter, centre.direction) == ("beta", "backward")
    assert (centre.value, centre.a, centre.b) == pytest.approx((0.5, 2 * 0.5 * (4 - 1), 1), rel=1e-8)

    diagram = drinkfit.bifurcate(IMITATION, "beta", (0.1, 1))
    assert [point.kind for point in diagram.points] == ["fold", "transcritical"]
    np.testing.assert_allclose(diagram.bistable, [[0.32, 0.5]], rtol=0, atol=1e-10)
    assert diagram.points[0].state["I"] == pytest.approx(3 / 8, abs=1e-8)
    assert {line.get_linestyle() for line in drinkfit.plot_bifurcation(diagram).axes[0].lines} >= {"-", "--"}

    with pytest.warns(DrinkfitWarning, match="2 equilibria are stable. The endemic one"):
        assert indices(IMITATION, "I*")["I*"]["beta"] == pytest.approx(1.25 / (8 * roots[1] - 3) / roots[1])
    assert indices(IMITATION, "S*", equilibrium="drinking-free")["S*"]["beta"] == 0


@pytest.mark.parametrize("name", [name for name in BUILTIN_MODELS if name != "uptake"])  # which has no R0
def test_properties_at_random_parameters(name):
    model, rng = drinkfit.load_model(name, preset="table2" if name == "sandow2023" else None), np.random.default_rng(0)
    system, threshold, f = System(model), Threshold(model), model.function(model.rhs)
    rates = [s.name for s in model.parameter_symbols if any(e.has(s) for e in model.rhs)]
    sides = set()
    for _ in range(40):
        p = model.vector({k: model.parameters[k] * rng.lognormal(0, 1.5) for k in rates})
        found, r0 = find_equilibria(system, threshold, p), threshold.r0(p[None])[0]
        sides.add(r0 > 1)
        assert found[0].kind == "drinking-free"
        assert found[0].stable == (r0 < 1)
        assert len(found) in ((2,) if r0 > 1 else (1, 3) if name == "sanchez2007" else (1,))
        for equilibrium in found:
            assert equilibrium.vector.min() >= 0
            assert abs(f(0, equilibrium.vector, p)).max() < 1e-11 * equilibrium.vector.sum()
    assert sides == {True, False}


@pytest.mark.parametrize("name", [name for name in BUILTIN_MODELS if name != "uptake"])  # which has no R0
def test_indices_match_finite_differences(name):
    model = drinkfit.load_model(name, preset="table2" if name in ("adu2017", "sandow2023") else None)
    rng = np.random.default_rng(1)
    model = model.with_values({key: value * rng.uniform(0.9, 1.1) for key, value in model.parameters.items()})
    system, threshold = System(model), Threshold(model)
    solver, share = drinkfit.Solver(model, [7], start=0, rtol=1e-12), model.function([model.observables["prevalence"]])

    def outputs(p):
        rest = find_equilibria(system, threshold, p)[-1].vector
        return np.log([*threshold.r0(p[None]), *rest, *share(0, rest, p), *share(7, solver.solve(p).states[0], p)])

    table = indices(model, ["R0", *(f"{state}*" for state in model.states), "prevalence*", "prevalence@7"])
    for key, row in table.iterrows():
        up, down = (outputs(model.vector({key: model.parameters[key] * np.exp(h)})) for h in (1e-4, -1e-4))
        np.testing.assert_allclose(row, (up - down) / 2e-4, atol=1e-6, rtol=1e-6)


def test_without_an_endemic_state_nothing_negative_is_differentiated():
    with pytest.warns(DrinkfitWarning) as caught:
        table = indices("sandow2023", ["M*", "P*"])
    assert "no stable endemic state" in str(caught[0].message)
    assert table["M*"].isna().all()
    assert (table["P*"]["b"], table["P*"]["mu"]) == pytest.approx((1, -1))
    with pytest.raises(InputError, match="no endemic equilibrium"):
        indices("sandow2023", "M*", equilibrium="endemic")
    with pytest.raises(InputError, match="say when"):
        indices("sandow2023", "M")


def test_a_hopf_point_is_found_to_1e_8():
    # The Rosenzweig-MacArthur system has D invade at K = 1/2 and starts to cycle at K = 2.
    model = Model(
        equations={"S": "S*(1 - S/K) - 3*S*D/(1 + S)", "D": "3*S*D/(1 + S) - D"},
        states={"S": 1, "D": 0.1},
        parameters={"K": 1},
        drinkers=["D"],
    )
    points = drinkfit.bifurcate(model, "K", (0.2, 3.1)).points
    assert [point.kind for point in points] == ["transcritical", "hopf"]
    np.testing.assert_allclose([point.value for point in points], [0.5, 2], rtol=0, atol=1e-10)


def test_a_closed_population_has_one_free_state_that_holds_the_total():
    model = Model(
        flows=["S -> D: beta*S*D/(S + D + R)", "D -> R: gamma*D"],
        states={"S": 762, "D": 1, "R": 0},
        parameters={"beta": 1.7, "gamma": 0.5},
        drinkers=["D"],
    )
    analysis = drinkfit.analyze(model)
    assert str(analysis.formula.r0) == "beta/gamma"
    assert [(dict(e.state), e.stable) for e in analysis.equilibria] == [({"S": 763, "D": 0, "R": 0}, False)]


def test_drinking_without_contact_has_an_equilibrium_but_no_r0():
    model = Model(flows=["S -> D: S", "D -> S: 3*D"], states={"S": 1, "D": 0}, drinkers=["D"])
    analysis = drinkfit.analyze(model)
    assert analysis.r0 is None
    assert [e.state["D"] for e in analysis.equilibria] == pytest.approx([0.25])


def test_an_equilibrium_on_the_boundary_is_found():
    # Social drinkers M can persist without problem drinkers D, who invade at kappa = phi / M = 0.4.
    model = Model(
        flows=["S -> M: beta*S*M", "M -> S: M", "M -> D: kappa*M*D", "D -> S: phi*D"],
        states={"S": 0.8, "M": 0.1, "D": 0.1},
        parameters={"beta": 2, "kappa": 1, "phi": 0.2},
        drinkers=["M", "D"],
    )
    found = [e.vector for e in drinkfit.analyze(model).equilibria]
    np.testing.assert_allclose(sorted(map(tuple, found)), [[0.5, 0.5, 0], [0.6, 0.2, 0.2], [1, 0, 0]], atol=1e-10)
    points = drinkfit.bifurcate(model, "kappa", (0.1, 1.05)).points
    assert [(point.kind, point.value) for point in points] == [("transcritical", pytest.approx(0.4, abs=1e-8))]


def test_twenty_states_are_analysed_without_time_for_a_formula():
    stages = [f"D{i}" for i in range(19)]
    flows = [f"{a} -> {b}: k*{a}" for a, b in zip(stages, [*stages[1:], "S"], strict=True)]
    model = Model(
        flows=[f"S -> D0: beta*S*({'+'.join(stages)})/N", *flows],
        states={"S": 99, **dict.fromkeys(stages, 0), "D0": 1},
        parameters={"beta": 0.2, "k": 1.9},
        define={"N": "+".join(["S", *stages])},
        drinkers=stages,
    )
    analysis = drinkfit.analyze(model, symbolic_seconds=0)
    assert (analysis.r0, analysis.formula.r0) == (pytest.approx(2), None)
    assert [e.state["S"] for e in analysis.equilibria] == pytest.approx([100, 50])


def test_sweeps_cover_the_grid():
    surface = drinkfit.sweep("sanchez2007", {"beta": "0.1:0.3:0.1", "phi": [0.1, 0.4]})
    np.testing.assert_allclose(surface["R0"], surface["beta"] / (surface["phi"] + 0.1))
    paths = drinkfit.sweep("sanchez2007", {"beta": [0.3, 0.65]}, [0, 25])
    assert paths.iloc[-1][["beta", "time", "D"]].tolist() == pytest.approx([0.65, 25, 1185.011], abs=1e-3)


def test_the_fold_of_nelson_matches_its_discriminant():
    def discriminant(phi):
        return (1 - 0.5 - (0.4 + phi) / 3.1) ** 2 - 4 * 0.4 / 3.1 * ((0.4 + phi) / 0.8 - 1)

    fold = drinkfit.bifurcate("sanchez2007", "phi", (0, 1), preset="backward").points[1]
    assert fold.value == pytest.approx(brentq(discriminant, 0.4, 0.6, xtol=1e-14), abs=1e-10)
    assert (fold.r0, fold.value, fold.state["D"]) == pytest.approx((0.915585, 0.473758, 0.109071), abs=5e-7)
    fold, crossing = drinkfit.bifurcate("sanchez2007", "beta", (0.01, 0.3), preset="daily").points
    assert (round(fold.value, 7), round(fold.r0, 5), round(crossing.value, 4)) == (0.0651018, 0.32542, 0.2001)


def test_a_fold_beside_the_threshold_gives_one_branch():
    diagram = drinkfit.bifurcate("sanchez2007", "phi", (0.3, 0.6), preset="backward", values={"rho": 1.62})
    assert [point.kind for point in diagram.points] == ["transcritical", "fold"]
    assert diagram.kinds == ("drinking-free", "endemic")


def test_two_groups_have_the_larger_root_as_r0():
    model = Model(
        flows=["S -> D: S*(a*D + 0.1*E)", "T -> E: T*(0.2*D + 0.4*E)", "D -> S: g*D", "E -> T: g*E"],
        states={"S": 0.9, "D": 0.1, "T": 0.9, "E": 0.1},
        parameters={"a": 0.3, "g": 0.25},
        drinkers=["D", "E"],
    )
    analysis = drinkfit.analyze(model)
    assert analysis.r0 == pytest.approx(0.5 / 0.25)
    assert analysis.formula.r0 is not None
    centre = analysis.centre_manifold
    assert (centre.parameter, centre.value, centre.direction) == ("g", pytest.approx(0.5), "forward")


def test_a_swept_rate_of_starting_without_contact_has_no_r0():
    flows = ["S -> D: (a + 2*D)*S", "D -> S: D"]
    model = Model(flows=flows, states={"S": 0.9, "D": 0.1}, parameters={"a": 0}, drinkers=["D"])
    with pytest.raises(InputError, match="without contact"):
        drinkfit.sweep(model, {"a": [0.1, 0.2]})
