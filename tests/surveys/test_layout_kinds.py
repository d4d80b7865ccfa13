"""The same few numbers, set out in each way that agencies and programs have. All are invented."""

import math

import numpy as np
import pytest


def pick(survey, *names):
    return sorted(map(tuple, survey.table[list(names)].to_numpy().tolist()))


def cases(**texts):
    return pytest.mark.parametrize("text", list(texts.values()), ids=list(texts))


@cases(
    once="sex,year,percent\nMen,2005,31\n,2010,28\nWomen,2005,18\n,2010,17",
    ditto="sex;year;percent\nMen;2005;31\n〃;2010;28\nWomen;2005;18\n〃;2010;17",
    year_once="Year,Sex,%\n2005,Men,31\n,Women,18\n2010,Men,28\n,Women,17",
    year_alone="Year,Sex,%\n2005,,\n,Men,31\n,Women,18\n2010,,\n,Men,28\n,Women,17",
    unknown_header="Cohort,Year,Estimate (%)\nMen,2005,31\n,2010,28\nWomen,2005,18\n,2010,17",
    unnamed=",year,percent\nMen,2005,31\nMen,2010,28\nWomen,2005,18\nWomen,2010,17",
    headings="Year,Percent\nMen,\n2005,31\n2010,28\n\nWomen,\n2005,18\n2010,17\nSource: invented,",
    headings_with_index=",Year,Percent,Remark\n0,Men,,a\n1,2005,31,b\n2,2010,28,c\n3,Women,,d\n4,2005,18,e\n5,2010,17,f",
    short_headings="Year,Percent\nMen\n2005,31\n2010,28\nWomen\n2005,18\n2010,17",
    headings_in_own_column="Sex,Year,Percent\nMen,,\n,2005,31\n,2010,28\nWomen,,\n,2005,18\n,2010,17",
    years_as_headings="Sex,Percent\n2005,\nMen,31\nWomen,18\n2010,\nMen,28\nWomen,17",
    centred_headings="Table 1 (%)\n,2005,2010\n,Men,\nDrinks,31,28\n,Women,\nDrinks,18,17",
    header_again="Men,2005,2010\nDrinks,31%,28%\nWomen,2005,2010\nDrinks,18%,17%",
    stacked_tables="Men\nYear,Percent\n2005,31\n2010,28\n\nWomen\nYear,Percent\n2005,18\n2010,17",
    idle_heading="Group,2005,2010\nSex,,\nMen,31%,28%\nWomen,18%,17%",
    short_years="sex,pct05,pct10\nMen,31,28\nWomen,18,17",
    bare_short_years="Percent who drink\nsex,05,10\nMen,31,28\nWomen,18,17",
    apostrophes="Sex (%),'05,'10\nMen,31,28\nWomen,18,17",
    float_years="Sex,2005.0,2010.0\nMen,31%,28%\nWomen,18%,17%",
    scale_in_indicator="Sex,Indicator Name,2005,2010\nMen,Drinks (% of adults),31,28\nWomen,Drinks (% of adults),18,17",
    from_r="sex,percent.2005,percent.2010\nMen,31,28\nWomen,18,17",
    footnotes="Sex,2005¹,2010 (a)\nMen,31%,28%\nWomen,18%,17%",
    one_footnote="Sex,2005,2010 [note 2]\nMen,31%,28%\nWomen,18%,17%",
    numbered_footnote="Sex,2005,2010 3,Footnotes\nMen,31%,28%,1\nWomen,18%,17%\n:,not available",
    unit_in_words="Year,Sex,Measure,Value\n2005,Men,% of adults,31\n2010,Men,% of adults,28\n"
    "2005,Women,% of adults,18\n2010,Women,% of adults,17",
    flat_footnote="Sex,2005,20101\nMen,31%,28%\nWomen,18%,17%",
    with_change="Sex,2005,2010,Change 2005-2010,p value\nMen,31%,28%,-3,0.1\nWomen,18%,17%,-1,0.2",
    units_row="Sex,2005,2010\n,%,%\nMen,31,28\nWomen,18,17",
    bracketed="Sex,2005,2010\nMen,[31%],28%\nWomen,(18%),17%*",
    value_and_unit="Year,Sex,Unit,Value\n2005,Men,%,31\n2010,Men,%,28\n2005,Women,%,18\n2010,Women,%,17",
    unit_by_cells="Year,Sex,DataFormat,Value\n2005,Men,Percent,31\n2010,Men,Percent,28\n2005,Women,Percent,18\n"
    "2010,Women,Percent,17",
    cut_off="year,sex,percent,comment,by\n2005,Men,31,new,x\n2010,Men,28\n2005,Women,18,\n2010,Women,17",
    copies="year,sex,x,percent,x,,sex,year\n2005,Men,a,31,b,,Men,2005\n2010,Men,a,28,b,,Men,2010\n"
    "2005,Women,a,18,b,,Women,2005\n2010,Women,a,17,b,,Women,2010",
    empty_columns="year,group,sex,category,percent,se\n2005,,Men,,31,\n2010,,Men,,28,\n2005,,Women,,18,\n2010,,Women,,17,",
    row_names='"year"\t"sex"\t"percent"\n"1"\t2005\t"Men"\t31\n"2"\t2010\t"Men"\t28\n"3"\t2005\t"Women"\t18\n'
    '"4"\t2010\t"Women"\t17',
)
def test_labels_and_times_wherever_they_stand(trusted, text):
    expected = [(2005, "Men", 0.31), (2005, "Women", 0.18), (2010, "Men", 0.28), (2010, "Women", 0.17)]
    assert pick(trusted(text), "time", "group", "value") == expected


def test_labels_and_headings_nest(trusted):
    filled = (
        "Drug,Period,Sex,2015\nAlcohol,Lifetime,Men,1%\n,,Women,2%\n,Daily,Men,3%\nTobacco,Daily,Men,4%\n,,Women,5%"
    )
    assert list(trusted(filled).table["series"] + " / " + trusted(filled).table["group"])[1::3] == [
        "Alcohol / Lifetime / Women",
        "Tobacco / Daily / Women",
    ]
    headed = "Age,2015\nBinge drinking,\nMen,\n16-24,1%\nWomen,\n16-24,2%\nAbstains,\nMen,\n16-24,3%\n25+,\n"
    assert pick(trusted(headed), "series", "group", "value") == [
        ("Abstains", "Men", 0.03),
        ("Binge drinking", "Men", 0.01),
        ("Binge drinking", "Women", 0.02),
    ]
    for filters in ({"group": "Women"}, {"Age": "Women"}):
        assert pick(trusted(headed, filters=filters), "value") == [(0.02,)]


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("year,sex,percent\n2005,Men,3\n2005,Women,1\n2005,,2\n2010,Men,3", ["Men", "Women", "", "Men"]),
        ("year,sex,percent\n2005,,2\n2005,Men,3\n2010,,2", ["", "Men", ""]),
        ("year,age,percent\n2005,16-24,3\n,25-34,2\n2010,16-24,1", ["16-24", "25-34", "16-24"]),
        ("year,percent\n2005,3\nNew questions from here\n2010,2", ["", ""]),
        ("Area,2005\nNorth,3%\nIsles,\nSouth,2%", ["North", "South"]),
        ("Area,2005\nA,\nx,1%\ny,\nB,\nx,3%\ny,4%", ["A / x", "B / x", "B / y"]),
    ],
)
def test_a_total_a_remark_or_an_empty_row_is_no_block(trusted, text, groups):
    assert list(trusted(text).table["group"]) == groups


@cases(
    margin="Year,Percent,Margin of error (±)\n2004,30,±2.94\n2008,20,±1.96",
    moe="year,pct,pct_moe\n2004,30,2.94\n2008,20,1.96",
    half_interval="Year,%,95% CI\n2004,30,+/-2.94\n2008,20,+/-1.96",
    rse="Year,Per cent,RSE (%)\n2004,30,5\n2008,20,5",
    relative_margin="Year,Per cent,Relative margin of error\n2004,30,9.8\n2008,20,9.8",
    cv_percent="Year,Proportion,Coefficient of variation\n2004,0.3,5\n2008,0.2,5",
    cv_fraction="year,prop,prop_cv\n2004,0.3,0.05\n2008,0.2,0.05",
    variance="year,prop,prop_var\n2004,0.3,0.000225\n2008,0.2,0.0001",
    percent_variance="year,percent,variance\n2004,30,2.25\n2008,20,1",
    deff="year,percent,n,deff\n2004,30,1400,1.5\n2008,20,3200,2",
    named_se="Year,Drinks % (SE)\n2004,30.0 (1.5)\n2008,20.0* (1.0)",
    named_margin="Year,Percent ± margin of error\n2004,30 ± 2.94\n2008,20±1.96",
    named_interval="Year,% (± 95% CI)\n2004,30 (±2.94)\n2008,20 (±1.96)",
    named_rse="Year;Prevalence % [RSE];x\n2004;30,0 [5,0];a\n2008;20,0 [5,0];a",
    se_by_title='"Drinking, % (SE)"\nGroup,2004,2008\nAll,30 (1.5),20 (1.0)',
    se_by_note="Group,2004,2008\nAll,30% (1.5),20% (1.0)\nNote: Standard errors are in parentheses.",
    se_by_row='Outcome,2004,2008\n"Drinks, % (SE)",30 (1.5),20 (1.0)',
    se_second_row="Group,2004,2008\n,% (SE),% (SE)\nAll,30 (1.5),20 (1.0)",
    se_beneath="Group,2004,2008\nAll,30%,20%\n,(1.5),(1.0)\nStandard errors in parentheses",
    se_beside="Year,% (SE),\n2004,30,(1.5)\n2008,20,(1.0)",
    se_in_brackets="Year,%,(SE)\n2004,30,(1.5)\n2008,20,(1.0)",
    interval_beneath="Group,2004,2008\nAll,30%,20%\n,(27.06-32.94),(18.04-21.96)",
    raised_points="Year,Percent (95% CI)\n2004,30·0 (27·06 to 32·94)\n2008,20·0% (18·04–21·96)",
    to="Year,Percent,95% CI\n2004,30,27.06 to 32.94\n2008,20,(18.04% to 21.96%)",
    unbracketed="Year;Percent\n2004;30, 95% CI 27.06 to 32.94\n2008;20 95% CI: 18.04-21.96",
    two_columns="Year,Percent,95% CI,\n2004,30,27.06,32.94\n2008,20,18.04,21.96",
    row_of_se="Outcome,2004,2008\nDrinks,30%,20%\nStandard error,1.5,1",
    row_of_margins="Outcome,2004,2008\nDrinks,30%,20%\n95% margin of error,±2.94,±1.96",
    rows_of_limits="Outcome,2004,2008\nDrinks,30%,20%\nLower,27.06,18.04\nUpper,32.94,21.96",
    low_and_high="Outcome,2004,2008\nDrinks,30%,20%\nLow,27.06,18.04\nHigh,32.94,21.96",
    long_margins="Year,Variable,Type,Value\n2004,Use,Percent,30\n2008,Use,Percent,20\n"
    "2008,Margins of Error,Percent,1.96\n2004,Margins of Error,Percent,2.94",
    long_cv="Year,Statistic,Value\n2004,Percent,30\n2004,CV,5\n2008,Percent,20\n2008,CV,5",
    blocks_of_statistics="Group,2004,2008\n,Estimate ('000),\nAll,3000,2100\n,RSE of estimate (%),\nAll,7,7\n"
    ",Proportion (%),\nAll,30,20\n,RSE of proportion (%),\nAll,5,5",
    short_years="group,pct04,se04,pct08,se08\nAll,30,1.5,20,1",
    short_limits="group,pct_04,low_04,high_04,pct_08,low_08,high_08\nAll,30,27.06,32.94,20,18.04,21.96",
    role_in_the_middle="area,Men % 2004,Men SE 2004,Men % 2008,Men SE 2008\nA,30,1.5,20,1",
    three_rows="Area,Men,,,,Women,,,\n,2004,,2008,,2004,,2008,\n,%,SE,%,SE,%,SE,%,SE\nA,30,1.5,20,1,..,..,..,..",
    srvyr="year,proportion,proportion_se,n\n2004,0.3,0.015,1500\n2008,0.2,0.01,2000",
    srvyr_limits="year,prevalence,prevalence_low95,prevalence_upp95\n2004,.3,.2706,.3294\n2008,.2,.1804,.2196",
    confint="year,proportion,2.5 %,97.5 %\n2004,.3,.2706,.3294\n2008,.2,.1804,.2196",
    stata="year,Proportion,Linearized Std. Err.,[95% Conf.,Interval]\n2004,.3,.015,.27,.33\n2008,.2,.01,.18,.22",
    stata_limits="year,Proportion,[95% conf.,interval]\n2004,.3,.2706,.3294\n2008,.2,.1804,.2196",
    sas="Table,year,Frequency,WgtFreq,StdDev,Percent,StdErr\nT,2004,410,52000,900,30,1.5\nT,2008,380,41000,800,20,1",
    sas_labels="year,Percent,Std Err of Percent\n2004,30,1.5\n2008,20,1",
    sas_limits="year,Percent,95% Confidence Limits for Percent,\n2004,30,27.06,32.94\n2008,20,18.04,21.96",
    two_levels="Time period,Percent,Lower CI 99.8 limit,Upper CI 99.8 limit,Lower CI 95.0 limit,Upper CI 95.0 limit\n"
    "2004,30,25,35,27.06,32.94\n2008,20,15,25,18.04,21.96",
    german="Jahr;Anteil in %;95%-KI untere Grenze;95%-KI obere Grenze\n2004;30,0;27,06;32,94\n2008;20,0;18,04;21,96",
    german_cells="Erhebungsjahr;Prävalenz in Prozent (95%-KI)\n2004;30,0 (27,06 bis 32,94)\n2008;20,0 (18,04-21,96)",
    french="Année;Pourcentage;Borne inférieure de l'IC à 95 %;Borne supérieure de l'IC à 95 %\n2004;30;27,06;32,94\n"
    "2008;20;18,04;21,96",
    french_interval="Annee;Part (en %);IC95%\n2004;30;[27,06-32,94]\n2008;20;[18,04 à 21,96]",
    spanish="Año;Porcentaje;Error estándar\n2004;30;1,5\n2008;20;1",
    spanish_limits="Periodo;Prevalencia (%);Límite inferior;Límite superior\n2004;30;27,06;32,94\n2008;20;18,04;21,96",
    dutch="Marges;Perioden;Zware drinkers (%)\nWaarde;2004JJ00;30\nOndergrens 95%-interval;2004JJ00;27,06\n"
    "Bovengrens 95%-interval;2004JJ00;32,94\nWaarde;2008JJ00;20\nOndergrens 95%-interval;2008JJ00;18,04\n"
    "Bovengrens 95%-interval;2008JJ00;21,96",
    swedish="År;Andel (procent);Felmarginal ±\n2004;30;2,94\n2008;20;1,96",
    swedish_rows="Andel och konfidensintervall (%);2004;2008\nAndel;30;20\nKonfidensintervall nedre gräns;27,06;18,04\n"
    "Konfidensintervall övre gräns;32,94;21,96",
    norwegian="År;Prosent;Standardfeil\n2004;30;1,5\n2008;20;1",
    danish="År;Andel i pct.;Nedre grænse;Øvre grænse\n2004;30;27,06;32,94\n2008;20;18,04;21,96",
    finnish="Vuosi;Osuus (%);Luottamusvälin alaraja;Luottamusvälin yläraja\n2004;30;27,06;32,94\n2008;20;18,04;21,96",
)
def test_each_statement_of_uncertainty_gives_the_same_errors(trusted, text):
    found = pick(trusted(text), "time", "value", "se")
    np.testing.assert_allclose(found, [(2004, 0.3, 0.015), (2008, 0.2, 0.01)], rtol=1e-4)


@cases(
    svyby='"","year","drink","se"\n"2004",2004,0.3,0.015\n"2008",2008,0.2,0.01',
    svyby_limits="year,I(units > 14),ci_l,ci_u\n2004,.3,.2706,.3294\n2008,.2,.1804,.2196",
    svyby_prefix="year,as.numeric(drink),se.as.numeric(drink)\n2004,0.3,0.015\n2008,0.2,0.01",
    svyby_numbered="year,drinkYes,drinkNo,se1,se2\n2004,0.3,,0.015,\n2008,,0.2,,0.01",
    srvyr="year,drink,drink_se,drink_low,drink_upp,drink_deff\n2004,.3,.015,.27,.33,1.2\n2008,.2,.01,.18,.22,1.3",
    srvyr_unnamed="year,coef,_se\n2004,0.3,0.015\n2008,0.2,0.01",
    broom="year,estimate,std.error,statistic,p.value,conf.low,conf.high\n2004,.3,.015,20,0,.27,.33\n"
    "2008,.2,.01,20,0,.18,.22",
    stata_table="year,b,se,t,pvalue,ll,ul,df,crit,eform\n2004,.3,.015,20,0,.27,.33,31,2.04,0\n"
    "2008,.2,.01,20,0,.18,.22,31,2.04,0",
    parmest="year,estimate,dof,t,p,min95,max95\n2004,.3,31,20,0,.2706,.3294\n2008,.2,31,20,0,.1804,.2196",
    margins="year,_margin,_se,_ci_lb,_ci_ub\n2004,.3,.015,.27,.33\n2008,.2,.01,.18,.22",
    surveymeans="year,VarName,N,Mean,LowerCLMean,UpperCLMean\n2004,d,1500,.3,.2706,.3294\n2008,d,2000,.2,.1804,.2196",
    stacked="year,drink_Mean,drink_StdErr\n2004,0.3,0.015\n2008,0.2,0.01",
)
def test_the_output_of_statistical_programs(trusted, text):
    found = pick(trusted(text, scale="proportion"), "time", "value", "se")
    np.testing.assert_allclose(found, [(2004, 0.3, 0.015), (2008, 0.2, 0.01)], rtol=1e-4)


@cases(
    n_beside_big_n="year,n,N\n2004,600,2000\n2008,300,1500",
    with_percent="year,N,n,%\n2004,2000,600,30\n2008,1500,300,20",
    total="year,n,total,percent\n2004,600,2000,30\n2008,300,1500,20",
    count="year,count,total\n2004,600,2000\n2008,300,1500",
    suffixed="year,n_drinkers,n_total\n2004,600,2000\n2008,300,1500",
    count_and_percent='Year,N,"Drinkers, n (%)"\n2004,2000,600 (30.0)\n2008,1500,300 (20.0)',
    number_and_percent="Year,No. (%),Respondents\n2004,600 (30%),2000\n2008,300 (20%),1500",
    percent_and_count="Year,% (n),N\n2004,30.0 (600),2000\n2008,20.0 (300),1500",
    fraction="Year,n/N (%)\n2004,600/2000 (30.0)\n2008,300/1500 (20.0)",
    fraction_last="Year,% (n/N)\n2004,30.0 (600/2000)\n2008,20.0 (300/1500)",
    percent_and_base='Year,% (N)\n2004,"30.0 (2,000)"\n2008,"20.0 (1,500)"',
    base_in_header='Outcome,2004 (n=2000),"2008 (N = 1,500)"\n"Drinks, n (%)",600 (30.0),300 (20.0)',
    base_in_label="Year,Percent\n2004 (n=2000),30\n2008 (n=1500),20",
    base_row='Outcome,2004,2008\nDrinks,30%,20%\nWeighted base,2100,1400\nUnweighted base,"2,000","1,500"',
    base_row_first="Outcome,2004,2008\nBase: all adults,2000,1500\nDrinks,30%,20%",
    base_row_bracketed="Outcome,2004,2008\nDrinks,30%,20%\nN,(2000),(1500)",
    sample_size_row=",2004,2008\nDrinks,30%,20%\nSample size,2000,1500",
    base_under_counts="Outcome,2004,2008\n,n (%),n (%)\nDrinks,600 (30),300 (20)\nBase,2000,1500",
    rows_of_counts="Statistic,2004,2008\nn,600,300\nN,2000,1500",
    sample_beside_population="year,n,N,percent\n2004,2000,4100000,30\n2008,1500,4200000,20",
    unweighted_total="What,2004,2008\nA,30%,20%\nUnweighted total,2000,1500\nWeighted total,2100,1400",
    cases_and_more="year,cases,n,count,total\n2004,600,2000,5,9000\n2008,300,1500,6,9000",
    total_row="Outcome,2004,2008\nDrinks,30%,20%\nTotal,2000,1500",
    total_column="Year,Drinkers n (%),Total\n2004,600 (30.0),2000\n2008,300 (20.0),1500",
    base_beside_statistics="Outcome,Statistic,2004,2008\nDrinks,Percent,30,20\nDrinks,SE,..,..\n,Base,2000,1500",
    german_base="Merkmal;2004;2008\nRauschtrinken;30%;20%\nAnzahl Befragte;2000;1500",
)
def test_each_statement_of_the_base_gives_the_same_errors(trusted, text):
    expected = [(2004, 0.3, 2000, math.sqrt(0.21 / 2000)), (2008, 0.2, 1500, math.sqrt(0.16 / 1500))]
    np.testing.assert_allclose(pick(trusted(text), "time", "value", "n", "se"), expected)


@cases(
    under_each="Drinking,2004\nMen,\nNever,10%\nOften,30%\nBase,400\nWomen,\nNever,20%\nOften,15%\nBase,500",
    filled="Sex,Drinking,2004\nMen,Never,10%\n,Often,30%\n,Base,400\nWomen,Never,20%\n,Often,15%\n,Base,500",
    under_all="Drinking,2004\nMen,\nNever,10%\nOften,30%\nWomen,\nNever,20%\nOften,15%\nBases (unweighted),\nMen,400\n"
    "Women,500\nBases (weighted),\nMen,440\nWomen,460",
    labelled="Sex,Drinking,2004\nMen,Never,10%\nMen,Often,30%\nWomen,Never,20%\nWomen,Often,15%\nBase: women,,500\n"
    "Base: men,,400",
    across="Drinking in 2004\nCategory,Men,Women\nNever,10%,20%\nOften,30%,15%\nUnweighted bases,400,500",
    counted="year,sex,category,n,percent\n2004,Men,Never,40,10\n2004,Men,Often,120,30\n2004,Men,Other,240,60\n"
    "2004,Women,Never,100,20\n2004,Women,Often,75,15\n2004,Women,Other,325,65",
)
def test_each_group_gets_its_own_base(trusted, text):
    found = [row for row in pick(trusted(text), "value", "n") if row[0] < 0.5]
    assert found == [(0.1, 400), (0.15, 500), (0.2, 500), (0.3, 400)]


def test_a_mean_among_percents_is_a_measurement_with_its_own_error(trusted):
    text = "Drinking,2004\n,%\nNever,10\nOften,30\nMean number of units,17.2\nStandard error of mean,0.5\nBase,400"
    assert pick(trusted(text), "kind", "value", "se")[::2] == [
        ("estimate", 0.1, pytest.approx(0.015)),
        ("value", 17.2, 0.5),
    ]


def test_a_filter_keeps_the_base_of_its_rows(trusted):
    text = "Category,2004\nNever,10%\nOften,30%\nBase,400"
    assert pick(trusted(text, filters={"Category": "Never"}), "value", "n") == [(0.1, 400)]


@cases(
    categories="Category,2004\nNone,10%\nLow,50%\nHigh,40%",
    twice_high="year,category,Estimate (%)\n1,Some,20\n1,High,10\n2,High,30",
    countries="Country,2004\nDK,10%\nSE,50%\nNO,40%",
    regions="Region,2004\nN Ireland,10%\nSE England,50%\nWales,40%",
    towns="Area,2004\nSale,10%\nMoe,50%\nMoe South,40%",
    bases="Area (%),2004\nTown,10\nNaval base,50\nBase camp,40",
    compartments="time,series,value\n1,S,10\n1,N,50\n1,D,40",
    respondents="Category,2004\nAll,10%\nRespondents who drink,50%\nHigh risk,40%",
)
def test_a_label_that_looks_like_a_statistic_stays_a_label(trusted, text):
    table = trusted(text).table
    assert len(table) == 3
    assert table["se"].isna().all()


def day(year, number):
    return year + (number - 1) / (366 if year % 4 == 0 else 365)


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        *(("period", pair, [2015, day(2015, 91)]) for pair in [
            ("2015Q1", "2015Q2"), ("2015-Q1", "2015 q2"), ("Q1 2015", "2nd quarter 2015"), ("2015K1", "2015KW02"),
            ("1er trimestre 2015", "2. Quartal 2015"), ("Jan-Mar 2015", "Apr to Jun 2015"), ("2015-01", "2015-04"),
            ("2015M01", "2015-M04"), ("January 2015", "avril 2015"), ("Jan-15", "Apr-15"), ("01/2015", "04/2015"),
            ("201501", "201504"), ("20150101", "20150401"), ("1.1.2015", "01.04.2015"), ("1 Jan 2015", "1-Apr-2015"),
        ]),
        ("month", ("2011-11", "2011-12", "2012-01"), [day(2011, 305), day(2011, 335), 2012]),
        ("week", ("2020-W53", "2021W01", "Week 2 2021"), [day(2020, 363), day(2021, 4), day(2021, 11)]),
        ("date", ("01/02/2015", "13/02/2015"), [day(2015, 32), day(2015, 44)]),
        ("date", ("01/02/2015", "02/13/2015"), [day(2015, 2), day(2015, 44)]),
        ("year,quarter", ("2015,1", "2015,Q2"), [2015, day(2015, 91)]),
        ("year,month", ("2015,Jan", ",Apr"), [2015, day(2015, 91)]),
        ("year,quarter", ("2014,Q2", "2015,Q1"), [day(2014, 91), 2015]),
        ("Année de début,Année de fin", ("2011,2012",), [2011.5]),
        ("year,month,day", ("2015,1,2", "2015,1,9"), [day(2015, 2), day(2015, 9)]),
        ("Jahr,KW", ("2021,1", "2021,2"), [day(2021, 4), day(2021, 11)]),
        ("year", ("2014*", "2015 (a)", "2016¹", "2017r", "2018 [note 3]", "2019 1)", "20202"), range(2014, 2021)),
        ("year", ("FY2014", "Wave 2 (2015)", "2016 (revised)"), [2014, 2015, 2016]),
        ("period", ("Health Survey 2014", "Drink Survey 2017-18"), [2014, 2017.5]),
        ("year", ("99", "00", "01"), [1999, 2000, 2001]),
        ("year", ("2010-11", "2011-12*"), [2010.5, 2011.5]),
        ("year", ("2001-03", "2004-06"), [2002, 2005]),
        ("year", ("201112", "201213"), [2011.5, 2012.5]),
        ("year", ("20112012", "20122013"), [2011.5, 2012.5]),
        ("year", ("11/12", "12/13"), [2011.5, 2012.5]),
        ("period", ("April 2011 to March 2012", "2013 bis 2015"), [2011.5, 2014]),
        ("YearStart,YearEnd", ("2011,2011", "2012,2014"), [2011, 2013]),
        ("to,from", ("2012,2011", ",2013"), [2011.5, 2013]),
        ("First year,Last year", ("2011,2012",), [2011.5]),
        ("Jahr von,Jahr bis", ("2011,2012",), [2011.5]),
        ("start_date,end_date", ("2011-01-01,2012-12-31", "2015-01-01,2015-01-31"), [2011.5, day(2015, 16)]),
        ("time", ("0.5", "12", "201213"), [0.5, 12, 201213]),
    ],
    ids=lambda value: str(value)[:24],
)  # fmt: skip
def test_periods(trusted, header, cells, times):
    survey = trusted(f"{header},percent\n" + "".join(f"{cell},5\n" for cell in cells))
    np.testing.assert_allclose(survey.table["time"], list(times), rtol=0, atol=1e-9)


@cases(
    in_headers="Area,2015 Q1,2015 Q2,2015 Q3,2015 Q4\nA,1%,2%,3%,4%",
    in_two_rows="Area,2015,,,,2016\n,Q1,Q2,Q3,Q4,Q1\nA,1%,2%,3%,4%,..",
    across_years="Year,Q1,Q2,Q3,Q4\n2015,1%,2%,3%,4%",
    dates="Area,2015-01-01,2015-04-01,2015-07-01,2015-10-01\nA,1%,2%,3%,4%",
    months="Area,2015-01,2015-04,2015-07,2015-10\nA,1%,2%,3%,4%",
)
def test_quarters_across_the_columns_are_dates(trusted, text):
    survey = trusted(text)
    np.testing.assert_allclose(survey.table["time"], [day(2015, number) for number in (1, 91, 182, 274)], rtol=1e-12)
    assert (survey.time_unit, set(survey.table["series"])) == ("date", {"prevalence"})


@cases(
    from_r="area,X2011.12,X2012.13\nA,1%,2%",
    run_together="area,201112,201213\nA,1%,2%",
    overlapping="area,Pct 11-12,Pct 12-13\nA,1,2",
    short="area,11/12,12/13\nA,1%,2%",
)
def test_windows_across_the_columns(trusted, text):
    assert pick(trusted(text), "first", "last") == [(2011, 2012), (2012, 2013)]


def test_the_one_column_of_text_labels_the_rows_of_a_table_of_years(trusted):
    assert pick(trusted("Shire,2004,2008\nX,1%,2%\nY,3%,"), "group", "value") == [("X", 0.01), ("X", 0.02), ("Y", 0.03)]


def test_a_code_is_missing_only_among_numbers(trusted):
    text = "Region,2001,2002\nN,S,S\nS,-99.0,4%\nE,3%,s"
    assert pick(trusted(text, missing=["S", -99]), "time", "group", "value") == [(2001, "E", 0.03), (2002, "S", 0.04)]
    table = trusted("time,percent,se,n\n99,5,99,400\n100,99,1,99", missing=99).table
    assert table[["time", "n_eff"]].to_numpy().tolist() == [[99, pytest.approx(400)]]


@cases(
    plain="2001,Men,12.5,400\n2002,Men,NA,0\n2003,Men,14,500",
    semicolons="Drinking\n2001;Men;12,5;400\n2003;Men;14;500",
    with_header="a,b,c,d\n2001,Men,12.5,400\n2003,Men,14,500",
)
def test_columns_by_number(trusted, text):
    survey = trusted(text, columns={"time": 1, "group": "2", "percent": 3, "n": 4})
    assert pick(survey, "time", "group", "value", "n") == [(2001, "Men", 0.125, 400), (2003, "Men", 0.14, 500)]


def test_bounds_are_kept_through_the_reshaping(trusted):
    survey = trusted("Sex,Year,Value\nMen,2015Q1,<5\n,2015Q2,12\nWomen,2015Q1,S\n,2015Q2,<5", missing="S")
    assert survey.censored[["group", "value", "bound"]].to_numpy().tolist() == [["Men", 5, "<"], ["Women", 5, "<"]]
