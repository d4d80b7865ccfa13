"""From the bundled survey file to a fit, its checks, and what two interventions might do. Writes survey-run/."""

import drinkfit

study = drinkfit.demo_study()  # for a file of your own, start with: drinkfit init MODEL FILE
print(*study.survey.reading, drinkfit.identify(study), sep="\n")

run = drinkfit.fit(study, "survey-run", seed=1, overwrite=True)
print(drinkfit.check(run))

scenarios = {"treatment": "delta*2 from 2020 over 3", "campaign": "beta*0.5 from 2020 to 2025"}
projection = drinkfit.project(run, scenarios, population=235e6)  # about the number aged 12 and over in 2002
print(drinkfit.format_table(projection.table))
drinkfit.plot_projection(projection).savefig("survey-run/scenarios.pdf")
print(drinkfit.smallest_change(run, "delta", 0.03, begin=2020))
