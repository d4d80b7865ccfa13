"""Three accounts of the fall in alcohol use disorder in the bundled survey: which one predicts it best?"""

import drinkfit

demo = drinkfit.demo_study()
constant = drinkfit.Study(
    model="sanchez2007",
    data=demo.survey,
    observe={"disorder": "D/N"},
    priors={"beta": "LogNormal(log(0.15), 0.3)", "d0": "Beta(2, 20)"},
    fixed={"mu": 0.018, "phi": 0.15},  # round assumptions: one series cannot tell recovery from uptake
)
studies = {
    "constant rates": constant,
    "uptake steps in 2009": constant.replace(time_varying={"beta": {"steps": [2009]}}),
    "bhunu2012": drinkfit.Study(
        model="bhunu2012",
        data=demo.survey,
        observe={"disorder": "A/N"},
        priors={"delta": "default", "a0": "default"},
        fixed={"N0": 1, "Lambda": 0.018, "mu": 0.009, "nu": 0.01, "rho": 0.003, "d0": 0.42},
    ),
}
runs = {name: drinkfit.fit(study, seed=1, progress=False) for name, study in studies.items()}
print(drinkfit.format_table(drinkfit.compare(runs)))

# The date of the step was chosen after seeing the data, which flatters that model in both tests.
for name, study in studies.items():
    print(name, drinkfit.backtest(study, seed=1).notes[1], sep="\n")
