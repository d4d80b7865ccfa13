"""A rate that prevalence leaves to its prior is learned once admissions are added. All the data are synthetic.

People stop drinking heavily on their own or through treatment. A survey sees only how many drink, so it cannot tell the
two ways apart. The yearly number admitted to treatment can.
"""

import pandas as pd

import drinkfit

model = drinkfit.Model(
    name="treatment",
    time_unit="year",
    flows=["S -> H: beta*S*H/N", "H -> S: gamma*H", "H -> T: phi*H", "T -> S: rho*T"],
    states={"S": "N*(1 - h0)", "H": "N*h0", "T": 0},
    parameters={"N": 200_000, "h0": 0.08, "beta": 0.45, "gamma": 0.25, "phi": 0.04, "rho": 1},
    drinkers=["H"],
)
survey = drinkfit.synth(model, "2005:2023:2", observe="heavy=H/N", n=4000, seed=1)
records = drinkfit.synth(
    model, "2006:2023:1", observe="admitted=H -> T", period=1, likelihood="negative_binomial(alpha=100)", seed=2
)
priors = {
    "beta": "LogNormal(interval=(0.1, 1))",
    "gamma": "LogNormal(interval=(0.1, 0.6))",
    "phi": "LogNormal(interval=(0.005, 0.15))",
    "h0": "Beta(interval=(0.02, 0.2))",
}
alone = drinkfit.Study(model=model, data=survey, observe={"heavy": "H/N"}, priors=priors)
admitted = {"flow": "H -> T", "period": 1, "likelihood": "negative_binomial"}
both = alone.replace(data=pd.concat([survey, records]), observe={"heavy": "H/N", "admitted": admitted})

rows = []
for data, study in {"prevalence": alone, "prevalence and admissions": both}.items():
    run = drinkfit.fit(study, seed=1, progress=False)
    found = run.summary.merge(drinkfit.check(run).verdicts).set_index("parameter").loc["phi"]
    rows.append({"data": data, "true": model.parameters["phi"], **found[["mean", "lower", "upper", "verdict"]]})
print("The rate of admission, phi, from synthetic data:")
print(drinkfit.format_table(pd.DataFrame(rows)))
drinkfit.plot_fit(run).savefig("admissions.png")
