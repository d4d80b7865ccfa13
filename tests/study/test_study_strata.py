"""Studies of stratified models. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit import InputError, Study
from drinkfit.model.strata.levels import Strata
from drinkfit.study.strata.matching import Matcher

SIS = drinkfit.Model(
    flows=["S -> D: beta*S*D/N", "D -> S: phi*D"],
    define={"N": "S + D"},
    states={"S": "1 - d0", "D": "d0"},
    parameters={"beta": 0.5, "phi": 0.2, "d0": 0.1},
    drinkers=["D"],
)
SEX = {"levels": ["f", "m"], "population": [1, 3], "contact": [[0.7, 0.3], [0.2, 0.8]]}
AGE = {"levels": ["12-17", "18-25", "26+"], "ageing": [6, 8], "population": [0.1, 0.1, 0.8]}
RATE = "LogNormal(mu=0, sigma=1)"


def rows(*groups, series="use", times=(0, 1, 2)):
    return pd.DataFrame(
        [{"time": t, "series": series, "group": group, "cases": 20 + t, "n": 100} for group in groups for t in times]
    )


def study(data, **entries):
    defaults = {"model": SIS, "strata": {"sex": SEX}, "observe": {"use": "D/N"}, "priors": {"beta": RATE}}
    return Study(data=data, **defaults | entries)


def at(model, expression, y, **values):
    return model.function([expression])(1.0, np.asarray(y, float), model.vector(values))[0]


@pytest.mark.parametrize(
    ("label", "levels", "rest"),
    [
        ("Women", ("f",), ""),
        ("Male / Aged 18 to 25 years", ("m", "18-25"), ""),
        ("26 and over, FEMALES", ("f", "26+"), ""),
        ("Men 12–25", ("m", "12-17", "18-25"), ""),
        ("F_18_25", ("f", "18-25"), ""),
        ("Ohio / 18+ / Both sexes", ("18-25", "26+"), "Ohio"),
        ("12+", (), ""),
        ("All ages", (), ""),
        ("New Mexico", (), "New Mexico"),
        ("Isle of Man", (), "Isle of Man"),
    ],
)
def test_labels_are_matched_to_levels(label, levels, rest):
    matcher = Matcher(Strata({"sex": SEX["levels"], "age": AGE["levels"]}), {})
    assert matcher.group(label)[:2] == (levels, rest)


def test_a_total_is_weighted_and_fitted_only_where_its_parts_are_missing():
    found = study(pd.concat([rows("Women", "Men", "All"), rows("All", times=[3])]))
    assert {s.name: list(s.rows["time"]) for s in found.series} == {
        "use[f]": [0, 1, 2],
        "use[m]": [0, 1, 2],
        "use": [3],
    }
    y = [0.9, 2.1, 0.1, 0.9]
    assert [at(found.model, s.truth, y) for s in found.series] == pytest.approx([0.1, 0.3, 0.25])
    assert any("3 rows are totals" in note for note in found.notes)
    assert not found.cautions
    assert Study.from_dict(found.to_dict()).to_dict() == found.to_dict()


def test_a_total_beside_one_of_its_parts_draws_a_caution():
    assert "use[f] and use" in study(rows("Women", "All")).cautions[0]
    assert [s.name for s in study(rows("Women", "All"), observe={"use": {"model": "D/N", "group": "all"}}).series] == [
        "use"
    ]


def test_levels_in_the_names_of_series_and_a_band_over_several():
    data = pd.concat([rows("Ohio", series=name) for name in ("Past month.12-17", "Past month.18+", "Past year.18+")])
    found = study(data, strata={"age": AGE}, observe={"Past month": "D/N"})
    assert [s.name for s in found.series] == ["Past month[12-17]", "Past month[18-25,26+]"]
    assert at(found.model, found.series[1].truth, [1, 1, 5, 0, 1, 3]) == pytest.approx(0.4)
    assert [s.name for s in study(data, strata={"age": AGE}, observe={"Past year.18+": "D/N"}).series] == [
        "Past year[18-25,26+]"
    ]


def test_groups_may_be_matched_by_hand_or_left_out():
    sex = SEX | {"groups": {"Frauen": "f", "Männer": "m", "Unknown": []}}
    assert [s.name for s in study(rows("Frauen", "Männer", "Unknown"), strata={"sex": sex}).series] == [
        "use[f]",
        "use[m]",
    ]


def test_a_state_that_is_a_share_is_averaged_and_not_summed():
    found = study(rows("All"), observe={"use": "D"})
    assert at(found.model, found.series[0].truth, [0.9, 2.1, 0.1, 0.9]) == pytest.approx(0.25)


def test_categories_are_a_set_in_each_stratum():
    data = pd.concat(
        [rows("f", "m", "All"), rows("f", "m", "All", series="none").assign(cases=lambda x: 100 - x.cases)]
    )
    joint = {"likelihood": "dirichlet_multinomial"}
    found = study(data, observe={"use": {"model": "D/N", **joint}, "none": {"model": "S/N", **joint}})
    assert [list(s.rows["wave"]) for s in found.series] == [[0, 1, 2], [3, 4, 5]] * 2
    assert Study.from_dict(found.to_dict()).to_dict() == found.to_dict()


def test_a_flow_for_each_person_is_that_of_its_own_strata():
    data = rows("f", "m").rename(columns={"cases": "value"})
    entry = {"flow": "D -> S", "period": 1, "exposure": True, "likelihood": "poisson"}
    found = study(data, observe={"use": entry}, start=-1)
    assert [at(found.model, s.truth, [0.9, 2.1, 0.1, 0.9]) for s in found.series] == pytest.approx([0.02, 0.06])
    assert Study.from_dict(found.to_dict()).to_dict() == found.to_dict()


def test_priors_and_fixed_values_by_level():
    found = study(
        rows("12-17", "26+"),
        strata={"age": AGE | {"separate": ["d0"], "contact": {"assortativity": "eps"}}},
        priors={"beta": RATE, "beta[26+]": "Gamma(2, 5)", "d0": "Beta(2, 8)", "eps": "Beta(2, 2)"},
        fixed={"phi": {"12-17": 0.4}, "beta[18-25]": 0.7},
    )
    assert {name: prior.family for name, prior in found.priors.items()} == {
        "beta[12-17]": "LogNormal",
        "beta[26+]": "Gamma",
        **{f"d0[{level}]": "Beta" for level in AGE["levels"]},
        "eps": "Beta",
    }
    assert [found.model.parameters[x] for x in ("phi[12-17]", "phi[26+]", "beta[18-25]")] == [0.4, 0.2, 0.7]


def test_pooled_and_smooth_parameters():
    found = study(
        rows("f / 12-17", "m / 26+"),
        strata={"sex": SEX | {"pooled": ["d0"], "separate": ["beta"]}, "age": AGE | {"smooth": ["beta"]}},
        priors={"beta": RATE, "d0": "Beta(2, 8)", "beta_age_sd": "HalfNormal(0.2)"},
    )
    assert set(found.priors) == {
        *("beta[f]", "beta[m]", "beta_age_sd", "beta_age_z[12-17]", "beta_age_z[26+]"),
        *("d0", "d0_sex_sd", "d0_sex_z[f]", "d0_sex_z[m]"),
    }
    model = found.model
    values = {"beta[m]": 0.3, "beta_age_sd": 0.5, "beta_age_z[26+]": -2, "d0_sex_sd": 1, "d0_sex_z[f]": np.log(9)}
    names = ("beta[m,18-25]", "beta[m,26+]", "beta[f,26+]", "d0[f]", "d0[m]")
    assert [at(model, model.expression(x), np.ones(12), **values) for x in names] == pytest.approx(
        [0.3, 0.3 / np.e, 0.5 / np.e, 0.5, 0.1]
    )
    assert Study.from_dict(found.to_dict()).to_dict() == found.to_dict()


def test_strata_combine_with_independent_groups():
    found = study(
        rows("Ohio / f", "Ohio / m", "Ohio / All", "Utah / f", "Utah / m"),
        strata={"sex": SEX | {"separate": ["beta"]}},
        groups={"pooled": ["beta"]},
        priors={"beta": RATE, "beta_group_sd": "HalfNormal(0.1)"},
    )
    assert (found.groups.names, found.groups.pooled) == (("Ohio", "Utah"), ("beta[f]", "beta[m]"))
    assert found.priors["beta_group_sd[m]"].text == "HalfNormal(0.1)"
    assert [len(s.rows) for s in found.for_group("utah").series] == [3, 3]


def test_a_step_in_time_in_all_levels_or_in_one():
    sex = SEX | {"separate": ["beta"]}
    model = study(
        rows("f", "m"), strata={"sex": sex}, time_varying={"beta": {"steps": [0.5]}, "phi[m]": {"steps": [0.5]}}
    ).model
    plain, y = study(rows("f", "m"), strata={"sex": sex}).model, [0.9, 2.1, 0.1, 0.9]
    doubled = plain.with_values({"beta": 1.0, "phi[m]": 0.6})
    steps = {"beta_step_0_5": np.log(2), "phi_step_0_5[m]": np.log(3)}
    assert [at(model, e, y, **steps) for e in model.rhs] == pytest.approx([at(doubled, e, y) for e in doubled.rhs])


@pytest.mark.parametrize(
    ("groups", "entries", "message"),
    [
        (["f", "m", "Unknown"], {}, "no levels of the model: Unknown"),
        (["16-24"], {"strata": {"age": AGE}}, "ages '16-24' are not one or several"),
        (["12-17"], {"strata": {"age": AGE}, "observe": {"use": "D"}}, "Divide by it"),
        (["f"], {"observe": {"usage": "D/N"}}, "Did you mean 'use'"),
        (["f"], {"observe": {"use[m]": "D/N"}}, "no rows of it for 'm'"),
        (["f"], {"strata": {"sex": SEX | {"separate": ["phi"]}}}, "'phi' is not estimated"),
        (["f"], {"strata": {"sex": SEX | {"pooled": ["bta"]}}}, "Did you mean 'beta'"),
        (["f"], {"strata": {"sex": SEX | {"pooled": ["beta"]}}, "fixed": {"beta[f]": 1}}, "cannot be pooled"),
        (["f"], {"fixed": {"phi[x]": 1}}, "no level 'x'"),
        (["f"], {"strata": {"sex": SEX | {"contact": {"assortativity": "Normal(0.5, 1)"}}}}, "from 0 to 1"),
        (["f"], {"time_varying": {"phi": {"trend": 1}, "phi[f]": {"steps": [1]}}}, "Name each level once"),
    ],
)
def test_faults_are_named(groups, entries, message):
    with pytest.raises(InputError, match=message):
        study(rows(*groups), **entries)


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore:.*R0 is not defined")  # without births the young levels empty
def test_a_fit_recovers_smooth_rates_in_two_groups_and_is_saved(tmp_path):
    age, true = AGE | {"contact": {"assortativity": 0.8}}, {"12-17": 0.7, "18-25": 0.5, "26+": 0.3}
    model = drinkfit.Model(model=SIS, strata={"age": age}, parameters={"beta": true})
    observe = {f"use.{level}": f"(D/N)[{level}]" for level in true}
    data = [
        drinkfit.synth(model, "0:8:1", observe=observe, n=20_000, values={"d0": d0}, seed=seed).assign(group=group)
        for seed, (group, d0) in enumerate({"Ohio": 0.1, "Utah": 0.03}.items())
    ]
    entries = {"groups": {"separate": ["d0"]}, "priors": {"beta": RATE, "d0": "Beta(2, 8)"}}
    found = study(
        pd.concat(data), strata={"age": age | {"smooth": ["beta"]}}, scenarios={"a": "beta[12-17]*0.5"}, **entries
    )
    drinkfit.save_run(drinkfit.fit(found, seed=1, progress=False), tmp_path / "run")
    table = drinkfit.estimates_by_level(tmp_path / "run").query("group == 'Utah'")
    assert dict(zip(table["level"], table["median"], strict=True)) == pytest.approx(true, rel=0.05)
    page = drinkfit.report(tmp_path / "run").read_text("utf-8")
    assert "The scenarios in each stratum" in page
    assert "Not available" not in page
