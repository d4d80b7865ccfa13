"""Calibrate the example study on 200 synthetic surveys, then show that a wrong likelihood fails the same test."""

from pathlib import Path

import drinkfit

study = drinkfit.load_study(Path(__file__).parent / "examples" / "relapse_study.toml")
# Respondents who come in clusters vary about three times as much as the study's binomial likelihood allows.
clustered = {"likelihood": "beta_binomial", "concentration": float(study.survey.table["n"].median()) / 2}
truth = study.replace(observe={name: entry | clustered for name, entry in study.entries()["observe"].items()})

for name, source in (("right", None), ("wrong", truth)):
    result = drinkfit.calibrate(study, truth=source, seed=1, executor=drinkfit.Executor(checkpoint="calibration"))
    print(f"The {name} likelihood:", result, sep="\n", end="\n\n")
    drinkfit.plot_calibration(result).savefig(f"calibration/{name}.png")
