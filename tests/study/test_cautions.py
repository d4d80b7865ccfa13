"""What a study says of itself before a fit, and what `starter_study` does about it. All data are synthetic."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import drinkfit
from drinkfit import DrinkfitWarning, Study
from drinkfit.posterior.design import Design
from drinkfit.posterior.floors import FINE_ATOL, floored_rows
from drinkfit.posterior.predictive import predict

RATES = {"beta": "LogNormal(-1, 1)", "gamma": "LogNormal(-2, 1)"}
YEARS = np.arange(2000, 2012)
FORMULAS = {"never": "(S + R)/N", "moderate": "D/N", "heavy": "A/N", "any": "(D + A)/N"}
SIZES = 2000 + 37 * np.arange(len(YEARS))
SHARES = np.linspace([0.2, 0.55, 0.25], [0.3, 0.5, 0.2], len(YEARS))


def infected(times, beta, gamma):
    """Solve in logarithms, which keeps every digit of a very small number."""

    def slopes(_, z):
        return -beta * np.exp(z[1]) / 5000, beta * np.exp(z[0]) / 5000 - gamma

    found = integrate.solve_ivp(slopes, (0, times[-1]), np.log([4995, 5]), t_eval=times, rtol=1e-10, atol=1e-10)
    return np.exp(found.y[1])


def measured(model, likelihood, options=None, solver=None, **columns):
    data = pd.DataFrame({"time": 7 * np.arange(len(columns["value"])), "series": "y", **columns})
    observe = {"y": {"model": "I", "likelihood": likelihood, **(options or {})}}
    return Study(model=model, data=data, observe=observe, priors=RATES, solver=solver or {})


def test_stated_errors_give_weighted_least_squares(outbreak):
    times, se = 7 * np.arange(12), np.tile([5.0, 300.0], 6)
    y = np.random.default_rng(0).normal(infected(times, 0.4, 0.15), se)
    study = measured(outbreak, "normal", {"sigma": False}, value=y, se=se)
    best = optimize.least_squares(lambda p: (infected(times, *p) - y) / se, [0.4, 0.15]).x
    np.testing.assert_allclose(drinkfit.estimate(study, "mle", starts=3).table["estimate"][:2], best, rtol=1e-5)
    assert study.cautions == ()


@pytest.mark.parametrize(
    ("name", "option", "law"),
    [
        ("normal", "sigma", lambda m, y, se: stats.norm(m, np.hypot(se, 0.2))),
        ("student_t", "sigma", lambda m, y, se: stats.t(4, m, np.hypot(se, 0.2))),
        ("lognormal", "sigma", lambda m, y, se: stats.lognorm(np.hypot(se / y, 0.2), scale=m)),
        ("gamma", "cv", lambda m, y, se: stats.gamma(k := 1 / ((se / y) ** 2 + 0.04), scale=m / k)),
    ],
)
def test_a_stated_error_adds_to_the_likelihoods_own(outbreak, name, option, law):
    y, se = np.array([6.0, 25, 160]), np.array([1.0, 8, 20])
    design = Design(measured(outbreak, name, {option: 0.2}, value=y, se=se))
    found = predict(design, np.array([[0.4, 0.15]]), np.random.default_rng(0))
    np.testing.assert_allclose(found.log_likelihood[0], law(found.means[0], y, se).logpdf(y))


def test_a_study_saved_in_format_2_still_ignores_stated_errors_and_says_so(outbreak):
    record = measured(outbreak, "normal", value=[6, 25], se=[1, 8]).to_dict()
    assert Study.from_dict(record).series[0].aux.tolist() == [1, 8]
    old = Study.from_dict(Study.from_dict(record | {"format": 2}).to_dict())
    assert old.series[0].aux.tolist() == [0, 0]
    assert "no effect with stated_error = false" in old.cautions[0]


def test_a_floored_row_is_named_and_a_finer_tolerance_makes_it_exact(outbreak):
    times, values = 7 * np.arange(40), np.array([1.2, 0.5])
    y = np.round(mean := infected(times, *values))
    assert floored_rows(Design(measured(outbreak, "poisson", value=y)), values) == []
    y[30] = 1
    (sentence,) = floored_rows(Design(measured(outbreak, "poisson", value=y)), values)
    assert "all but 0 at time 210 (line 31)," in sentence
    fine = Design(measured(outbreak, "poisson", solver={"atol": FINE_ATOL}, value=y))
    assert floored_rows(fine, values) == []
    total = predict(fine, values[None], np.random.default_rng(0)).total[0]
    assert total == pytest.approx(stats.poisson(mean).logpmf(y).sum(), abs=1e-3)


@pytest.mark.parametrize(
    ("likelihood", "columns", "message"),
    [
        ("poisson", {"se": [1, 2, 3]}, "y: the stated errors or intervals have no effect"),
        ("negative_binomial", {"lower": [1, 2, 3], "upper": [9, 9, 9]}, "intervals have no effect"),
        ("poisson", {"n": [100, 200, 300]}, "n has no effect"),
        ("normal", {"se": [1, None, 3]}, "y, line 2: no error is stated"),
        ("poisson", {"value": [5, "<5", 7]}, "only a bound"),
    ],
)
def test_numbers_without_effect_are_named(outbreak, likelihood, columns, message):
    (caution,) = measured(outbreak, likelihood, **{"value": [5, 6, 7]} | columns).cautions
    assert message in caution


def test_what_is_left_out_by_choice_is_a_note_and_no_caution():
    data = pd.DataFrame({"time": 0, "series": ["a", "a", "b"], "sex": ["F", "M", "F"], "percent": [0, 5, 9], "n": 90})
    study = Study(model="sanchez2007", data=data, observe={"a": {"model": "D/N", "group": "F"}})
    assert study.cautions == ()
    assert study.notes[:2] == ("Series not fitted: b.", "Groups whose rows are not fitted: M.")
    assert "a: 0% and 100% have no logit" in study.notes[2]


@pytest.mark.parametrize(
    ("model", "fixed", "messages"),
    [
        ("adu2017", {}, ["live 4 years on average"]),
        ("adu2017", {"mu": 0.012, "delta1": 0.01, "delta2": 0.01}, ["grow at a rate of 38% a year"]),
        ("adu2017", {"mu": 0.012, "delta1": 0.01, "delta2": 0.01, "b": 0.015}, []),
        ("bhunu2012", {}, []),
        ("bhunu2012", {"N0": 1}, ["(Lambda = 130500)"]),
        ("sanchez2007", {}, []),
        ("sanchez2007", {"mu": 5e-5}, ["live 20,000 years"]),
    ],
)
def test_lifetimes_and_growth_are_held_to_the_calendar(model, fixed, messages):
    data = pd.DataFrame({"time": YEARS, "percent": 20})
    study = Study(model=model, data=data, observe={"prevalence": "prevalence"}, fixed=fixed)
    assert all(message in caution for message, caution in zip(messages, study.cautions, strict=True))
    assert study.replace(data=data.assign(time=YEARS - 2000), start=0).cautions == ()


def started(folder, data, model="bhunu2012", **options):
    data.to_csv(folder / "survey.csv", index=False)
    (folder / "study.toml").write_text(drinkfit.starter_study(model, folder / "survey.csv", folder=folder, **options))
    return drinkfit.load_study(folder / "study.toml")


def test_a_starter_study_warns_of_short_lives(tmp_path):
    with pytest.warns(DrinkfitWarning, match=r"live 4 years .* \(mu = 0.25\)"):
        started(tmp_path, pd.DataFrame({"year": YEARS, "percent": 20}), "adu2017", published=True)
    assert "# Warning: Against the calendar" in (tmp_path / "study.toml").read_text()


def answers(names, form="counts", same_people=True, seed=0, n=SIZES):
    rng = np.random.default_rng(seed)

    def sample():
        counts = dict(zip(FORMULAS, rng.multinomial(n, SHARES).T, strict=False))
        return counts | {"any": counts["moderate"] + counts["heavy"]}

    once = sample()
    parts = [{"series": name, "cases": (once if same_people else sample())[name], "n": n} for name in names]
    return as_published(pd.concat(pd.DataFrame({"year": YEARS} | part) for part in parts), form)


def as_published(table, form):
    share, rest = table["cases"] / table["n"], table.drop(columns=["cases", "n"])
    if form in ("percents", "estimates"):
        return rest.assign(
            percent=(100 * share).round(int(form == "estimates")), se=100 * np.sqrt(share * (1 - share) / table["n"])
        )
    return rest.assign(value=table["cases"]) if form == "values" else table


def study_of(data, names, **entries):
    options = {"likelihood": "poisson"} if "value" in data else {}
    return Study(model="bhunu2012", data=data, observe={k: {"model": FORMULAS[k], **options} for k in names}, **entries)


@pytest.mark.parametrize(
    ("names", "form", "message"),
    [
        *[(["any", "moderate", "heavy"], form, "'any' is the total of") for form in ("counts", "percents", "values")],
        *[(["never", "moderate", "heavy"], form, "exclusive categories") for form in ("counts", "percents")],
        (["never", "any"], "percents", "exclusive categories"),
        (["never", "moderate"], "counts", "exclusive categories"),
        (["moderate", "any"], "counts", "'moderate' is a large part of 'any'"),
    ],
)
def test_series_of_the_same_people_draw_a_caution(names, form, message):
    assert message in study_of(answers(names, form), names).cautions[0]


@pytest.mark.parametrize("form", ["counts", "percents", "values"])
def test_independent_samples_draw_no_caution(form):
    for seed in range(5):
        assert study_of(answers(FORMULAS, form, False, seed, n=1000), FORMULAS).cautions == ()


def test_series_that_are_not_fitted_show_which_are_categories_and_weak_dependence_passes():
    data = answers(["never", "moderate", "heavy"], "percents")
    assert "exclusive categories" in study_of(data, ["never", "moderate"]).cautions[0]
    assert study_of(data, ["never", "heavy"]).cautions == ()


@pytest.mark.parametrize("form", ["counts", "percents"])
def test_a_starter_study_counts_each_answer_once(tmp_path, form):
    study = started(tmp_path, answers(FORMULAS, form), observe=[f"{k}={v}" for k, v in FORMULAS.items()])
    assert {s.name: s.likelihood.by_wave for s in study.series} == {"never": True, "moderate": True, "heavy": True}
    assert study.cautions == ()


def test_a_starter_study_leaves_out_one_of_categories_that_have_no_sizes(tmp_path):
    data = answers(["never", "any"], "percents").drop(columns="se")
    study = started(tmp_path, data, observe={name: FORMULAS[name] for name in ("never", "any")})
    assert ([series.name for series in study.series], study.cautions) == (["never"], ())


def by_group(total, form, same_people=True, seed=0):
    rng, sizes = np.random.default_rng(seed), np.array([900, 1200])

    def sample():
        return rng.binomial(sizes, SHARES[:, :2])

    parts = sample()
    cases = {"Women": parts[:, 0], "Men": parts[:, 1], total: (parts if same_people else sample()).sum(1)}
    tables = [
        pd.DataFrame({"year": YEARS, "series": "any", "group": name, "cases": counts, "n": n})
        for (name, counts), n in zip(cases.items(), [*sizes, sizes.sum()], strict=True)
    ]
    return as_published(pd.concat(tables), form)


@pytest.mark.parametrize(
    ("total", "form"), [("All", "percents"), ("Erewhon", "counts"), ("Erewhon", "values"), ("Erewhon", "estimates")]
)
def test_a_group_that_holds_the_others_is_found_by_name_or_by_its_numbers(tmp_path, total, form):
    data = partial(by_group, total, form)

    (caution,) = study_of(data(), ["any"], groups={}).cautions
    assert f"The group '{total}' holds the same people as 'Women', 'Men'" in caution
    assert study_of(data(), ["any"], groups={"only": ["Women", "Men"]}).cautions == ()
    study = started(tmp_path, data(), observe={"any": FORMULAS["any"]})
    assert (study.groups.names, study.cautions) == (("Women", "Men"), ())
    if total != "All":
        assert study_of(data(same_people=False), ["any"], groups={}).cautions == ()
