import pandas as pd

from drinkfit.surveys.read import read_survey
from drinkfit.surveys.survey import Survey


def test_bounds_are_kept_beside_the_table_and_survive_saving():
    survey = read_survey(pd.DataFrame({"time": range(5), "value": ["<5", "7", "≤ 3", ">=100", "9"], "n": 50}))
    assert survey.table["value"].tolist() == [7, 9]
    for one in (survey, Survey.from_dict(survey.to_dict())):
        found = one.censored[["time", "bound", "value", "n"]].to_numpy().tolist()
        assert found == [[0, "<", 5, 50], [2, "<=", 3, 50], [3, ">=", 100, 50]]


def test_a_bound_has_the_scale_and_the_labels_of_its_column():
    wide = pd.DataFrame({"year": [2010, 2011], "Men": ["2.5", "3.0"], "Women": ["<0.5", "1.0"]})
    found = read_survey(wide, scale="percent").censored
    assert found[["time", "group", "value"]].to_numpy().tolist() == [[2010, "Women", 0.005]]
