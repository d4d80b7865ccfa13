"""Values of information against closed forms and nested Monte Carlo. All data and costs are invented."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import drinkfit
from drinkfit.projection.appraisal.regression import partial_value, perfect_value

pytestmark = pytest.mark.filterwarnings("ignore:The data did not inform")


def normal_value(mean, sd):
    """The value of learning a net benefit that is normal."""
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.cdf(-abs(mean) / sd)


def against_nothing(benefit):
    return np.column_stack([np.zeros(len(benefit)), benefit])


def test_a_normal_linear_problem_with_dependent_parameters_and_errors_that_cover():
    covariance, slopes = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]), np.array([2.0, -0.5, 1])
    rng, scores = np.random.default_rng(1), []
    for known in [[0], [1], [2], [0, 1], [0, 1, 2]] + [[0], [2]] * 10:
        x = rng.multivariate_normal(np.zeros(3), covariance, 2000)
        benefits, shared = against_nothing(0.3 + x @ slopes), (covariance @ slopes)[known]
        exact = normal_value(0.3, np.sqrt(shared @ np.linalg.solve(covariance[np.ix_(known, known)], shared)))
        found = perfect_value(benefits) if len(known) == 3 else partial_value(x[:, known], benefits)
        assert found.error < 0.05
        scores.append((found.value - exact) / found.error)
    assert max(map(abs, scores)) < 3.5
    assert 0.6 < np.std(scores) < 1.5


def test_noise_has_no_value_even_along_sticky_chains_and_at_a_toss_up():
    rng, shares = np.random.default_rng(2), []
    for inputs, memory in [(1, 0), (1, 0.9)] * 15 + [(3, 0), (3, 0.9)]:
        x, y = np.split(signal.lfilter([1], [1, -memory], rng.normal(size=(1000, inputs + 1)), axis=0), [inputs], 1)
        benefits = against_nothing(y - y.mean())
        shares.append(partial_value(x, benefits).value / perfect_value(benefits).value)
    assert np.mean(np.array(shares) == 0) > 0.9
    assert np.mean(shares) < 0.02


@pytest.mark.examples
def test_noise_and_coverage_over_many_trials():
    rng, noise, covered = np.random.default_rng(0), [], []
    for memory in [0] * 100 + [0.9] * 100:
        x = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(4100, 2)), axis=0)[100:]
        noise.append(partial_value(x[:, :1], against_nothing(x[:, 1] - x[:, 1].mean())).value)
        found = partial_value(x[:, :1], against_nothing(0.3 + x.sum(1)))
        covered.append(abs(found.value - normal_value(0.3, 1)) < 2 * found.error)
    print(f"Of 200 trials, noise has a value in {np.count_nonzero(noise)}, and two errors cover in {sum(covered)}.")
    assert np.count_nonzero(noise) <= 10
    assert sum(covered) >= 178


def test_a_curve_and_an_interaction_are_found():
    x = np.random.default_rng(3).normal(size=(4000, 4))
    curve = partial_value(x[:, :1], against_nothing(x[:, 0] ** 2 - 1 + x[:, 1]))
    assert curve.value == pytest.approx(2 * stats.norm.pdf(1), abs=3 * curve.error)
    product = against_nothing(x[:, 0] * x[:, 1] + x[:, 3])
    assert partial_value(x[:, :3], product).value == pytest.approx(1 / np.pi, rel=0.08)
    assert partial_value(x[:, :1], product).value < 0.03


def test_a_small_model_matches_nested_monte_carlo():
    model = drinkfit.Model(flows=["D -> R: phi*D"], states={"D": 100, "R": 0}, parameters={"phi": 0.2}, drinkers=["D"])
    result = drinkfit.worth(
        model,
        ["some: phi*1.5", "more: phi*3"],
        cost="c*D",
        effect="-w*D",
        until=10,
        willingness=1000,
        scenario_costs=["some: 25000 once", "more: 70000 once"],
        priors=["phi=LogNormal(log(0.2), 0.8)", "c=Gamma(mu=100, sigma=60)", "w=Beta(4, 16)"],
        parameters=["phi", "c", "w", "prices=c, w"],
    )
    rng = np.random.default_rng(4)
    laws = {"phi": stats.lognorm(0.8, scale=0.2), "c": stats.gamma(100**2 / 60**2, scale=36), "w": stats.beta(4, 16)}
    for label, known in {"everything": laws, "phi": ["phi"], "c": ["c"], "w": ["w"], "prices": ["c", "w"]}.items():
        sizes = {name: 4000 if name in known else 400 for name in laws}
        drawn = {name: laws[name].ppf((rng.permutation(n) + 0.5) / n) for name, n in sizes.items()}
        phi, c, w = (np.reshape(x, (-1, 1) if name in known else (1, -1)) for name, x in drawn.items())
        years = [100 * (1 - np.exp(-10 * k * phi)) / (k * phi) for k in (1, 1.5, 3)]
        inner = np.array([(-(1000 * w + c) * x).mean(1) - paid for x, paid in zip(years, (0, 25e3, 70e3), strict=True)])
        row = result.table.set_index("learning").loc[label]
        assert row["value"] == pytest.approx(inner.max(0).mean() - inner.mean(1).max(), abs=3 * row["error"])
        assert row["error"] < 0.1 * row["value"]


APPRAISAL = {
    "doc": "The costs are an <illustration>.",
    "cost": "c*u",
    "effect": "u*a",
    "until": 5,
    "willingness": 100,
    "priors": {"c": "Normal(205, 5)"},
}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """X = a t, seen with normal errors and drift. Acting for one unit of time gains 100 a - c."""
    model = drinkfit.Model(equations={"X": "a", "Y": "u"}, states={"X": 0, "Y": 1}, parameters={"a": 2, "u": 0})
    data = pd.DataFrame({"time": [1, 2, 3, 4], "series": "x", "value": [2.5, 3.6, 6.4, 7.9], "se": 0.8, "n": 100})
    study = drinkfit.Study(
        model=model,
        data=data,
        start=0,
        observe={"x": {"model": "X", "likelihood": "normal", "sigma": 0, "drift": 0.2}},
        priors={"a": "Normal(2, 1)"},
        scenarios={"act": "u=1"},
        appraisal=APPRAISAL,
    )
    folder = tmp_path_factory.mktemp("line") / "run"
    drinkfit.fit(study, folder, seed=1, report=False, progress=False)
    return folder


def test_a_fitted_normal_linear_problem_matches_its_closed_forms(line):
    def posterior(times, errors):
        covariance = np.diag(np.square(errors)) + 0.2**2 * np.minimum.outer(times, times)
        weights = np.linalg.solve(covariance, times)
        return weights, 1 / (1 + weights @ times)

    weights, variance = posterior([1, 2, 3, 4], [0.8] * 4)
    mean = 100 * variance * (2 + weights @ [2.5, 3.6, 6.4, 7.9]) - 205
    exact = {"everything": np.hypot(100 * variance**0.5, 5), "a": 100 * variance**0.5, "c": 5}
    for size, time in [(10, 6), (10, 12), (900, 6), (900, 12)]:
        after = posterior([1, 2, 3, 4, time], [0.8] * 4 + [0.8 * (100 / size) ** 0.5])[1]
        exact[f"a wave of x, n = {size}, at {time}"] = 100 * (variance - after) ** 0.5
    result = drinkfit.worth(line, sizes=[10, 900], times=[6, 12], series="x")
    table = result.table.set_index("learning")
    assert set(table.index) == set(exact)
    for label, sd in exact.items():
        assert table.loc[label, "value"] == pytest.approx(normal_value(mean, sd), abs=3 * table.loc[label, "error"])
    assert table["error"].max() < 0.06 * table["value"].max()
    assert set(result.waves["advice"]) == {"4 times the sample of x"}
    assert (result.waves["bits"] > 0).all()
    assert any("The data did not inform u" in note for note in result.notes)


def test_a_saved_run_keeps_its_appraisal_and_its_report_shows_it(line, tmp_path):
    assert drinkfit.load_study(line).appraisal == APPRAISAL
    page = drinkfit.report(line, tmp_path / "report.html").read_text("utf-8")
    for words in ("Costs and effects", "knowing everything is worth", "a wave of x", "an &lt;illustration&gt;"):
        assert words in page


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": "b"}, "not an uncertain parameter"),
        ({"parameters": "a + c"}, "with commas"),
        ({"series": "z"}, "no series"),
        ({"series": "X + 1"}, "not a share"),
        ({"times": 3}, "later time"),
        ({"sizes": 0}, "whole number"),
        ({"draws": 100}, "at least 200"),
        ({"priors": "a=Normal(0, 1)"}, "estimated from the data"),
    ],
)
def test_bad_input_is_refused(line, options, words):
    with pytest.raises(drinkfit.InputError, match=words):
        drinkfit.worth(line, **{"draws": 200} | options)


def test_a_binomial_wave_matches_reweighting_the_draws_for_every_outcome(example_run):
    options = {"cost": "(D -> R)", "effect": "-D", "until": 45}
    appraisal = drinkfit.appraise(example_run, "treat: phi*2", **options)
    willingness = appraisal.table["icer"][1]  # a toss-up
    wave = {"series": ["problem", "S/N"], "sizes": 50_000, "times": 30, "parameters": ["beta"]}
    # One set of simulated waves moves a value by about 2.5%, so four are averaged.
    found = pd.concat(drinkfit.worth(appraisal, willingness=willingness, seed=seed, **wave).waves for seed in range(4))
    model, benefits = example_run.study.model, appraisal.benefits(willingness)
    states = drinkfit.Solver(model, [30], start=0).solve_many(model.vector(dict(appraisal.parameters))).states[:, 0]
    for row in found.groupby("series", as_index=False)["value"].mean().itertuples():
        shares = states[:, 1 if row.series == "problem" else 0]
        outcomes = np.arange(round(50_000 * shares.min()) - 600, round(50_000 * shares.max()) + 600, 10)
        joint = 10 * stats.binom.pmf(outcomes[:, None], 50_000, shares) / len(shares)
        assert row.value == pytest.approx((joint @ benefits).max(1).sum() - benefits.mean(0).max(), rel=0.06)
