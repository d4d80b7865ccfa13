"""Prevention among the young reaches adults later. The survey is synthetic.

A built-in model is put into three age bands, with ageing and mixing. Its rates by age are estimated from a survey of
each band, and then the uptake of the youngest is halved.
"""

import drinkfit

age = {
    "levels": ["12-17", "18-25", "26+"],
    "ageing": [6, 8],
    "population": [1000, 1200, 7800],
    "contact": {"assortativity": 0.7},
}
known = {"mu": 0.017, "rho": 0.1}
true = {
    "beta": {"12-17": 0.5, "18-25": 0.45, "26+": 0.08},
    "phi": 0.1,
    "d0": {"12-17": 0.25, "18-25": 0.3, "26+": 0.1},
}
model = drinkfit.Model(model="sanchez2007", strata={"age": age}, parameters=known | true)
survey = drinkfit.synth(model, "2002:2020:2", observe=[f"prevalence[{level}]" for level in age["levels"]], seed=1)

study = drinkfit.Study(
    model="sanchez2007",
    data=survey,
    strata={"age": age | {"separate": ["beta", "d0"]}},
    observe={"prevalence": "D/N"},
    priors={"beta": "LogNormal(interval=(0.03, 1))", "phi": "default", "d0": "Beta(alpha=2, beta=6)"},
    fixed=known,
)
run = drinkfit.fit(study, seed=1, progress=False)
estimates = drinkfit.estimates_by_level(run)
estimates["true"] = [true[row.parameter][row.level] for row in estimates.itertuples()]
print("Estimates from synthetic data:")
print(drinkfit.format_table(estimates))

projection = drinkfit.project(run, "prevention: beta[12-17]*0.5 from 2020", until=2052, draws=200)
averted = projection.strata.query("scenario == 'prevention' and time in (2022, 2030, 2040, 2052)")
print("Points of prevalence averted, by age:")
print((100 * averted.pivot_table("averted", index="time", columns="stratum")).round(1))
drinkfit.plot_fit(run).savefig("age_fit.png")
drinkfit.plot_projection_by_stratum(projection).savefig("age_scenario.png")
