"""Inputs in studies, fits and projections."""

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit.base.errors import DrinkfitWarning, InputError
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design

PRICE = {"times": [2000, 2005, 2010, 2015, 2020], "values": [1, 1.6, 0.7, 1.8, 1.2]}
PLAIN = drinkfit.Model(
    flows=["S -> D: beta*price^eps*S*D", "D -> S: phi*D"],
    states={"S": 0.8, "D": 0.2},
    parameters={"beta": 0.5, "eps": -0.6, "phi": 0.3, "price": 1},
    drinkers=["D"],
)
PRIORS = {"beta": "LogNormal(-1, 1)", "eps": "Normal(0, 1)"}


def study_of(data, model=PLAIN, price=PRICE):
    observe = {"y": "D*price^0.1"}
    return drinkfit.Study(model=model, data=data, observe=observe, priors=PRIORS, inputs={"price": price})


def waves(times, shares=0.2):
    return pd.DataFrame({"time": times, "series": "y", "prevalence": shares, "n": 20_000})


@pytest.fixture(scope="module")
def study():
    times = np.arange(2000, 2021)
    truth = drinkfit.simulate(study_of(waves(times)).model, times)["D"]
    shares = truth * np.interp(times, PRICE["times"], PRICE["values"]) ** 0.1
    return study_of(waves(times, np.random.default_rng(1).binomial(20_000, shares) / 20_000))


def test_a_fit_recovers_an_elasticity_and_its_run_holds_the_input(study, tmp_path):
    run = drinkfit.fit(study, seed=1, progress=False)
    eps = run.values(1000)[:, list(study.priors).index("eps")]
    assert eps.std() < 0.03
    assert abs(eps.mean() + 0.6) < 3 * eps.std()
    drinkfit.save_run(run, tmp_path / "run", report=False)
    assert drinkfit.load_run(tmp_path / "run").study.model == study.model


def test_the_compiled_density_equals_the_pymc_model(study):
    density, model = Density(Design(study)), drinkfit.pymc_model(study)
    logp, points = model.compile_logp(mode="FAST_COMPILE"), np.array([[-0.7, -0.6, -3], [-0.6, -0.4, -3]])
    theirs = [logp({"beta_log__": beta, "eps": eps, "extra_error_y_log__": error}) for beta, eps, error in points]
    assert np.diff(density.many(points)) == pytest.approx(np.diff(theirs), rel=1e-4)


def test_a_scenario_changes_an_input(study):
    with pytest.warns(DrinkfitWarning, match="held at 1.2 after"):
        found = drinkfit.project(study, {"tax": "price*1.5", "floor": "price=1.8 over 2"}, until=2150).curves
    ends = found.groupby("scenario")["median"].last()
    assert ends[["tax", "floor"]].tolist() == pytest.approx([1 - 0.3 / (0.5 * 1.8**-0.6)] * 2, rel=1e-3)


def test_an_input_is_a_lever(study):
    threshold = (0.3 / 0.5) ** (1 / -0.6)
    assert drinkfit.smallest_change(study, "price", "end").factor == pytest.approx(threshold / 1.2, rel=5e-3)


def test_dates_are_put_on_the_studys_clock():
    daily = drinkfit.Model(**PLAIN.to_dict() | {"time_unit": "day"})
    price = {"times": ["2019-12-22", "2020-03-01"], "values": [1, 2]}
    dated = study_of(waves(["2020-01-01", "2020-02-01"]), daily, price)
    assert dated.model.inputs["price"].times.tolist() == [-10, 60]
    assert drinkfit.Study.from_dict(dated.to_dict()).model == dated.model
    with pytest.raises(InputError, match="has dates, but the data have none"):
        study_of(waves([0, 30]), daily, price)
    with pytest.raises(InputError, match="from no known date"):
        drinkfit.simulate(dated.entries()["model"], "0:10")


def test_a_study_cautions_where_the_times_do_not_match():
    assert not any("input" in note for note in study_of(waves([2000, 2020])).cautions)
    assert any("held at 1 before" in note for note in study_of(waves([1995, 2020])).cautions)
    assert any("count time in the same way" in note for note in study_of(waves([0, 20])).cautions)
