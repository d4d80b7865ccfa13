import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import morris as salib_morris
from SALib.analyze import pawn as salib_pawn
from SALib.analyze import sobol as salib_sobol
from scipy import stats

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, SolveError
from drinkfit.analysis.equilibria import find_equilibria
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold
from drinkfit.model.model import BUILTIN_MODELS
from drinkfit.sensitivity import designs, sobol
from drinkfit.sensitivity.given_data import first_order, pawn
from drinkfit.sensitivity.prcc import _ranks_without, prcc

PLAIN = Model(equations={"D": "-D"}, states={"D": 1}, parameters={"x1": 0.5, "x2": 0.5, "x3": 0.5})
UNIT = dict.fromkeys(PLAIN.parameters, "0:1")
ISHIGAMI, ANGLES = "y=sin(x1) + 7*sin(x2)^2 + 0.1*x3^4*sin(x1)", dict.fromkeys(PLAIN.parameters, "-pi:pi")


def analyse(*arguments, **options):
    return drinkfit.global_sensitivity(*arguments, **{"seed": 0} | options)


def partial_correlations(result):
    inverse = np.linalg.inv(stats.spearmanr(result.inputs.join(result.outputs)).statistic)
    return -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * np.diag(inverse)[:-1])


def test_ishigami_has_its_analytic_indices():
    table = analyse(PLAIN, ISHIGAMI, vary=ANGLES, samples=16384, second_order=True, dummy=True).table
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    total = v1 + v2 + v13
    np.testing.assert_allclose(table["S1"][:4], np.array([v1, v2, 0, 0]) / total, atol=0.005)
    np.testing.assert_allclose(table["ST"][:4], np.array([v1 + v13, v2, v13, 0]) / total, atol=0.005)
    assert 0 < abs(table["S1"][3]) < table["S1_conf"][3] < 1.96 / 128  # the dummy's floor is below random sampling's
    assert table.query("parameter == 'x1' and partner == 'x3'")["S2"].item() == pytest.approx(v13 / total, abs=0.01)


def test_a_product_form_r0_has_its_analytic_indices():
    table = analyse("adu2017", vary={"alpha": (0.1, 1.3), "b": "LogNormal(0, 0.3)"}).table
    a, b = 1.2**2 / 12 / 0.7**2, np.expm1(0.09)  # each factor's variance over its squared mean
    np.testing.assert_allclose(table["S1"], np.array([a, b]) / (a + b + a * b), atol=0.005)
    np.testing.assert_allclose(table["ST"], 1 - np.array([b, a]) / (a + b + a * b), atol=0.005)


def test_prcc_matches_the_inverse_of_the_rank_correlations():
    result = analyse("sanchez2007", "D@10", method="prcc", samples=500)
    expected = partial_correlations(result)
    table = result.table
    np.testing.assert_allclose(table["prcc"], expected, atol=1e-10)
    np.testing.assert_allclose(table["p_unadjusted"], 2 * stats.beta(495 / 2, 495 / 2, -1, 2).cdf(-abs(expected)), 1e-6)
    smallest = table.loc[table["p_unadjusted"].idxmin()]
    assert smallest["p_value"] == pytest.approx(4 * smallest["p_unadjusted"], abs=0)
    assert "±25%" in " ".join(result.notes)


def test_prcc_ranks_first_and_knows_its_limits():
    table = analyse(PLAIN, "exp(10*x1 + x2)", method="prcc", vary={"x1": "0:1", "x2": "0:1"}).table
    assert table["prcc"][1] == pytest.approx(0.985, abs=0.005)
    np.testing.assert_allclose(analyse(PLAIN, "1/x1", method="prcc", vary=UNIT).table["prcc"], [-1, np.nan, np.nan])
    with pytest.warns(DrinkfitWarning, match="not monotone for y in x1\\."):
        analyse(PLAIN, "y=(x1 - 0.5)^2 + x2/5", method="prcc", vary=UNIT)


def test_morris_finds_the_slopes_of_a_plane():
    table = analyse(PLAIN, "3*x1 - x2", method="morris", vary=UNIT).table
    np.testing.assert_allclose(table[["mu_star", "mu", "sigma"]], [[3, 3, 0], [1, -1, 0], [0, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("name", [name for name in BUILTIN_MODELS if name != "uptake"])  # which has no R0
@pytest.mark.filterwarnings("ignore:The indices have not converged")
def test_built_in_models_across_the_threshold(name):
    model = drinkfit.load_model(name)
    contact = drinkfit.analyze(model, symbolic_seconds=0).centre_manifold
    model = model.with_values({contact.parameter: contact.value})
    result = analyse(model, ["R0", *(f"{state}*" for state in model.states)], percent=50, samples=128)
    assert np.isfinite(result.table[["S1", "ST"]]).all(axis=None)
    above = result.outputs["R0"] > 1
    assert 0.2 < above.mean() < 0.8
    assert (result.outputs[f"{model.drinkers[0]}*"] > 0).equals(above)
    system, threshold = System(model), Threshold(model)
    for row in range(0, len(above), len(above) // 12):
        stable = [
            e.vector
            for e in find_equilibria(system, threshold, model.vector(dict(result.inputs.iloc[row])))
            if e.stable
        ]
        np.testing.assert_allclose([result.outputs.iloc[row, 1:]], stable, rtol=1e-7)


@pytest.mark.parametrize(("d0", "persists"), [(0.002, False), (0.5, True)])
@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
def test_in_a_bistable_range_the_initial_values_decide(d0, persists):
    result = analyse(
        "sanchez2007",
        "D*",
        preset="backward",
        values={"d0": d0},
        vary={"phi": (0.42, 0.52)},
        method="prcc",
        samples=1000,
    )
    assert (result.outputs["D*"] > 0).equals((result.inputs["phi"] < 0.473758) & persists)
    assert f"{(result.inputs['phi'] < 0.473758).mean():.2%} are bistable" in result.notes[1]


def test_a_continuum_of_equilibria_falls_back_on_integration():
    model = Model(
        flows=["S -> D: beta*step(t - 3)*S*D", "D -> R: D"],
        states={"S": 0.99, "D": 0.01, "R": 0},
        parameters={"beta": 2},
        drinkers=["D"],
    )
    result = analyse(model, "S*", method="prcc", samples=50, start=5)
    left = result.outputs["S*"]
    np.testing.assert_allclose(left, 0.99 * np.exp(-result.inputs["beta"] * (1 - left)), rtol=1e-7)


def test_a_failed_run_is_neither_dropped_nor_filled():
    model = Model(equations={"D": "k*D^2"}, states={"D": 1}, parameters={"k": 1})
    with pytest.raises(SolveError, match="of 192 runs have no finite result"):
        analyse(model, "D@1", samples=64)


def test_solver_noise_is_no_variation():
    with pytest.warns(DrinkfitWarning, match="no variation"):
        table = analyse("sanchez2007", ["N@10", "D@5000"], values={"beta": 0.05}, samples=64).table
    assert table["S1"].isna().all()
    assert set(table["note"]) == {"no variation"}


def test_a_range_without_width_is_fixed_and_left_out():
    result = analyse("sanchez2007", vary={"beta": "0.1:1", "mu": "0.02:0.02"})
    assert list(result.table["parameter"]) == ["beta"]
    np.testing.assert_allclose(result.outputs["R0"], result.inputs["beta"] / 0.12)


def test_a_small_heavy_tailed_sample_warns_and_is_not_clipped():
    with pytest.warns(DrinkfitWarning, match="not converged"), pytest.warns(DrinkfitWarning, match="A few runs hold"):
        tables = [
            analyse("adu2017", vary=dict.fromkeys(["alpha", "b", "mu"], "LogNormal(0, 2)"), samples=64, seed=s).table
            for s in range(5)
        ]
    assert not pd.concat(tables)["S1"].between(0, 1).all()


def test_a_tolerance_doubles_the_sample():
    result = analyse(PLAIN, ISHIGAMI, vary=ANGLES, samples=64, tolerance=0.05)
    assert result.table[["S1_conf", "ST_conf"]].max(axis=None) <= 0.05
    assert len(result.inputs) > 64 * 5


@pytest.mark.parametrize("method", ["sobol", "prcc", "morris"])
@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
def test_seed_0_is_repeatable_on_any_threads_and_leaves_global_state_alone(method):
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    one, two = (
        analyse("sandow2023", "M*", preset="table2", method=method, samples=1024, threads=k).table for k in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize("vary", [{"bta": "0:1"}, {"beta": "1:0"}, {"beta": "1"}, {"beta": "150%"}, {"beta": "1:1"}])
def test_bad_ranges_are_refused(vary):
    with pytest.raises(InputError):
        analyse("sanchez2007", vary=vary)


def test_the_given_data_index_is_right_for_dependent_inputs():
    x = np.random.default_rng(0).multivariate_normal([0, 0, 0], [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], 20_000)
    np.testing.assert_allclose(first_order(x, x[:, :1] + x[:, 2:])["S1"][0], [0.5, 0.32, 0.5], atol=0.015)


def test_a_dominant_skewed_input_explains_everything():
    x = np.random.default_rng(0).lognormal(0, 1, (4000, 1))
    found = first_order(x, np.hstack([x, 1 / x, x**2, np.log(x)]))
    np.testing.assert_allclose(found["S1"], 1, atol=0.001)


def test_the_estimators_agree_with_salib():
    def function(u):
        return np.column_stack([np.exp(u[:, 0] * u[:, 1]) + u[:, 2], np.round(3 * u[:, 0] - u[:, 2] ** 2)])

    cube = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    crossed, steps = sobol.sample(3, 256, 1, second_order=True), designs.DESIGNS["morris"].sample(3, 32, 1)
    plain = np.random.default_rng(0).random((3000, 3))
    indices, distances = sobol.indices(function(crossed), 3, second_order=True), pawn(plain, function(plain))
    effects = designs.DESIGNS["morris"].analyse(steps, function(steps))
    for target in (0, 1):
        theirs = salib_sobol.analyze(cube, function(crossed)[:, target], num_resamples=2, seed=1)
        for name in ("S1", "ST", "S2"):
            given = np.isfinite(theirs[name])
            np.testing.assert_allclose(indices[name][target][given], theirs[name][given], atol=1e-12)
        theirs = salib_morris.analyze(cube, steps, function(steps)[:, target], num_levels=8, seed=1)
        for name in ("mu_star", "mu", "sigma"):
            np.testing.assert_allclose(effects[name][target], 8 / 7 * np.asarray(theirs[name]), atol=1e-12)
        theirs = salib_pawn.analyze(cube, plain, function(plain)[:, target])  # which leaves out the largest input
        np.testing.assert_allclose(distances["pawn"][target], theirs["median"], atol=1 / 300)


def test_the_jackknife_of_prcc_ranks_ties_again_and_admits_a_single_run():
    x = np.random.default_rng(0).integers(5, size=(60, 3))
    again = _ranks_without(stats.rankdata(x, axis=0), slice(10, 20))
    np.testing.assert_array_equal(again, stats.rankdata(np.delete(x, slice(10, 20), 0), axis=0))
    found = prcc(x, np.eye(60, 1))
    assert found["lower"].tolist() == [[-1] * 3] and found["upper"].tolist() == [[1] * 3]


@pytest.mark.parametrize("vary", ["x1=0.1:0.5", ["x1 = 0.1:0.5"], {"x1": (0.1, 0.5)}])
def test_ranges_may_be_written_as_for_the_command(vary):
    assert "x1 ~ Uniform(0.1, 0.5)." in analyse(PLAIN, "x1", vary=vary, method="prcc", samples=16).notes[-1]


def test_a_studys_file_gives_its_priors_but_for_the_values_that_are_set(examples):
    result = analyse(examples / "relapse_study.toml", "beta*phi + rho", values="phi=0.2", method="prcc", samples=512)
    assert list(result.inputs) == ["beta", "rho", "d0"]


@pytest.mark.parametrize(("method", "samples"), [("sobol", 2**15), ("prcc", 2**13), ("morris", 500)])
def test_the_size_guard_counts_the_memory_that_is_used(method, samples, monkeypatch):
    monkeypatch.setattr(designs, "_SCRATCH_BYTES", 0)
    analyse(PLAIN, "x1*x2 + x3", method=method, samples=256)
    peaks = []
    for _ in range(2):  # one of the interpreter's own tables may happen to grow during a call
        tracemalloc.start()
        analyse(PLAIN, "x1*x2 + x3", method=method, samples=samples, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    peak = min(peaks)
    assert peak < designs.DESIGNS[method].bytes_needed(samples, 3, 1) < 2.5 * peak


@pytest.mark.parametrize(
    ("method", "samples"), [("sobol", 2**22), ("all", 2**22), ("prcc", 2 * 10**7), ("morris", 5e6)]
)
def test_a_design_past_the_limit_is_refused_before_it_is_made(method, samples, monkeypatch):
    monkeypatch.setattr("drinkfit.sensitivity.sampled.design_seed", None)
    with pytest.raises(InputError, match="GB of memory, and the limit is 4 GB"):
        analyse(PLAIN, "x1*x2 + x3", vary=UNIT, method=method, samples=samples)


def test_from_a_run(example_run):
    with pytest.warns(DrinkfitWarning, match="dependent"):
        result = drinkfit.posterior_sensitivity(example_run, method="sobol")
    assert result.method == "given-data"
    np.testing.assert_allclose(result.table["S1"], result.inputs.corrwith(result.outputs["R0"]) ** 2, atol=0.03)
    assert {*result.table["pawn"].nlargest(2).index} == {*result.table["S1"].nlargest(2).index}  # the two nearly tie
    ranked = drinkfit.posterior_sensitivity(example_run, method="prcc")
    np.testing.assert_allclose(ranked.table["prcc"], partial_correlations(ranked), atol=1e-9)
    local = drinkfit.posterior_sensitivity(example_run, ["R0", "D*", "D@5"], method="local")
    row, phi = local.table.query("target == 'R0' and parameter == 'phi'").iloc[0], local.inputs["phi"]
    np.testing.assert_allclose(
        row[["lower", "index", "upper"]].tolist(), (-phi / (phi + 0.1)).quantile([0.025, 0.5, 0.975])
    )
    chances = drinkfit.probabilities(example_run)
    assert chances["probability"].tolist() == [1, 0]
    assert 3 / len(ranked.inputs) < chances["upper"][1] == pytest.approx(1 - chances["lower"][0])
    assert chances["upper"][1] < 0.01
    assert result.table["pawn"].max() > 3 * result.table["pawn_floor"].max()


def test_the_command_takes_a_study_and_sets_the_methods_side_by_side(command, examples, tmp_path):
    study = examples / "relapse_study.toml"
    result = command(
        "sensitivity", study, "--method", "all", "--seed", 0, "--format", "csv", "--plot", "a.png", "--scatter", "b.png"
    )
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table) == ["target", "parameter", "local", "prcc", "S1", "S1_conf", "ST", "ST_conf"]
    assert list(table["parameter"]) == ["beta", "rho", "phi", "d0"]
    assert "beta ~ LogNormal" in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"a.png", "b.png"}


@pytest.mark.parametrize(
    ("preset", "vary"),
    [
        (None, {"beta": "0.05:1", "rho": "0:5", "phi": "0.05:1"}),
        ("daily", dict.fromkeys(["beta", "rho", "phi"], "50%")),
    ],
)
def test_the_bistable_share_matches_the_quadratic_of_nelson(preset, vary):
    result = analyse("sanchez2007", "D*", preset=preset, vary=vary, method="prcc", samples=2000)
    mu, (beta, rho, phi) = (
        drinkfit.load_model("sanchez2007", preset=preset).parameters["mu"],
        result.inputs.T.to_numpy(),
    )
    total, product = 1 - mu / beta - (mu + phi) / rho, mu / rho * ((mu + phi) / beta - 1)
    assert f"{((total > 0) & (product > 0) & (total**2 > 4 * product)).mean():.2%} are bistable" in result.notes[1]
