import numpy as np
import pandas as pd
import pytest

import drinkfit

MODEL = drinkfit.Model(
    time_unit="day", drinkers=["D"], flows=["D -> S: g*D"], states={"S": 0.5, "D": 0.5}, parameters={"g": 0.001}
)


@pytest.fixture(scope="module")
def study():
    data = pd.DataFrame({"date": ["2021-01-01", "2021-01-11"], "prevalence": [0.5, 0.49], "n": 1000})
    return drinkfit.Study(model=MODEL, data=data, observe={"prevalence": "D"}, priors={"g": "LogNormal(-7, 1)"})


@pytest.mark.parametrize("until", ["2022-01-01", 2022, "365"])
def test_dates_and_calendar_years_are_counted_in_the_models_days(study, until):
    result = drinkfit.project(study, "more: g*2 from 2021-01-21", until=until)
    expected = 0.5 * np.exp([-0.365, -0.020 - 2 * 0.345])
    np.testing.assert_allclose(result.table["median"][:2], expected, rtol=1e-6)
    assert drinkfit.plot_projection(result).axes[0].get_xlabel() == "days since 2021-01-01"
    remedy = drinkfit.smallest_change(study, "g", expected[1], begin="2021-01-21", until=until)
    assert remedy.factor == pytest.approx(2, rel=1e-4)


def test_a_date_without_dated_data_is_refused_and_never_a_subtraction():
    for arguments in ({"scenarios": "g*2 from 2021-01-21"}, {"until": "2021-01-21"}):
        with pytest.raises(drinkfit.InputError, match="a date needs data with dates"):
            drinkfit.project(MODEL, **arguments)
