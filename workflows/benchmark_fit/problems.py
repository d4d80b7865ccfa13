"""The benchmark's studies, on synthetic surveys of 25 waves of 2,000 people."""

from pathlib import Path

import numpy as np
import pandas as pd

import drinkfit

EXAMPLES = Path(__file__).parent.parent / "examples"
RELAPSE = {"problem": "D/N", "recovered": "R/N"}
SANDOW = {
    "beta1": 0.3,
    "beta2": 0.05,
    "theta": 0.1,
    "alpha1": 0.02,
    "alpha2": 0.005,
    "m0": 0.05,
    "h0": 0.02,
    "c0": 0.01,
}


def relapse_survey(seed, times="1:25", **values):
    return drinkfit.synth(EXAMPLES / "relapse.toml", times, start=0, observe=RELAPSE, values=values, seed=seed)


def group_surveys(count):
    betas = 0.65 * np.exp(0.2 * np.random.default_rng(0).standard_normal(count))
    return pd.concat(relapse_survey(k, beta=beta).assign(group=f"g{k}") for k, beta in enumerate(betas))


def write(folder):
    """Write PROBLEM.toml and PROBLEM.csv for each problem."""
    text = (EXAMPLES / "relapse_study.toml").read_text()
    (folder / "relapse.toml").write_text((EXAMPLES / "relapse.toml").read_text())
    pd.read_csv(EXAMPLES / "relapse_survey.csv").sort_values(["series", "time"]).to_csv(
        folder / "example.csv", index=False
    )
    (folder / "example.toml").write_text(text.replace("relapse_survey", "example"))
    group_surveys(20).to_csv(folder / "pooled.csv", index=False)
    (folder / "pooled.toml").write_text(text.replace("relapse_survey", "pooled") + '[groups]\npooled = ["beta"]\n')

    series, fixed = ["moderate", "heavy", "complications"], {"N0": 1, "b": 0.065}
    survey = drinkfit.synth("sandow2023", "1:25", start=0, observe=series, values=SANDOW | fixed, seed=0)
    survey.to_csv(folder / "eight.csv", index=False)
    lines = ['model = "sandow2023"', 'data = "eight.csv"', "start = 0", "[observe]", *(f'{x} = "{x}"' for x in series)]
    lines += ["[priors]", *(f'{name} = "LogNormal(log({median}), 0.5)"' for name, median in SANDOW.items())]
    (folder / "eight.toml").write_text("\n".join([*lines, "[fixed]", *(f"{k} = {v}" for k, v in fixed.items())]))
