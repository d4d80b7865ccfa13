"""Studies of any size, on synthetic surveys: a model that is written out, and one that is made by strata.

Each function returns a model's declaration and the other entries of a study, which `write` turns into files.
"""

from pathlib import Path

import numpy as np

import drinkfit
from drinkfit.exchange.toml import toml_text

RATES = {"beta": 0.65, "rho": 0.1, "phi": 0.1}


def written_out(states, free):
    """Return drinking in many stages, with the totals D and N as definitions. The first `free` rates are estimated."""
    stages = [f"D{k}" for k in range(states - 2)]
    flows = ["-> S: mu*N", "S -> D0: beta*S*D/N", "R -> D0: rho*R*D/N"]
    flows += [f"{name} ->: mu*{name}" for name in ("S", *stages, "R")]
    rates = {"beta": 0.65, "rho": 0.1}
    for k, (stage, following) in enumerate(zip(stages, [*stages[1:], "R"], strict=True)):
        flows.append(f"{stage} -> {following}: go{k}*{stage}")
        rates[f"go{k}"] = 0.1 * len(stages) ** 0.5 * (1 + k % 3 / 4)
    model = {
        "flows": flows,
        "drinkers": stages,
        "states": {"S": 0.98, **dict.fromkeys(stages, 0.02 / len(stages)), "R": 0},
        "parameters": rates | {"mu": 0.1},
        "define": {"D": " + ".join(stages), "N": "S + D + R"},
        "observables": {"problem": "D/N", "recovered": "R/N", "first": "D0/N"},
    }
    priors = {name: f"LogNormal(mu=log({rates[name]}), sigma=0.3)" for name in list(rates)[:free]}
    return model, {"observe": model["observables"], "priors": priors}


def contacts(count):
    """Return a full matrix in which neighbouring levels meet most."""
    weights = 0.6 ** abs(np.subtract.outer(range(count), range(count))) + 0.02
    return (weights / weights.sum(1, keepdims=True)).round(4).tolist()


def stratified(strata, separate, shared=(), entry="-> S: mu*N"):
    """Return the relapse model in strata, each of which is surveyed. The rates in `separate` differ between levels."""
    size = float(np.prod([len(dimension["levels"]) for dimension in strata.values()]))
    flows = [entry, "S -> D: beta*S*mix(D/N)", "D -> R: phi*D", "R -> D: rho*R*mix(D/N)"]
    model = {
        "flows": [*flows, "S ->: mu*S", "D ->: mu*D", "R ->: mu*R"],
        "drinkers": ["D"],
        "states": {"S": 0.98 / size, "D": 0.02 / size, "R": 0},
        "parameters": RATES | {"mu": 0.1},
        "define": {"N": "S + D + R"},
        "observables": {"problem": "D/N", "recovered": "R/N"},
        "strata": strata,
    }
    free = [*(name for names in separate.values() for name in names), *shared]
    return model, {
        "observe": model["observables"],
        "priors": {name: f"LogNormal(mu=log({RATES[name]}), sigma=0.5)" for name in free},
        "strata": {dimension: {"separate": list(names)} for dimension, names in separate.items()},
    }


def ages(count):
    return {"levels": [f"a{k}" for k in range(count)], "contact": contacts(count)}


def by_age(count, separate=("beta",)):
    """Return three states in each of `count` ages."""
    return stratified({"age": ages(count)}, {"age": separate})


def by_sex_and_age():
    """Return 2 sexes by 6 ages, with ageing: 36 states and 15 parameters. peer.py has the same."""
    strata = {"sex": {"levels": ["f", "m"], "contact": contacts(2)}, "age": ages(6) | {"ageing": [10] * 5}}
    return stratified(strata, {"sex": ["beta", "phi"], "age": ["beta"]}, ["rho"], "-> S[a0]: mu/2")


def write(name, problem):
    """Write NAME.toml with its model and a survey of 25 waves, and return its name."""
    declaration, entries = problem
    Path(f"{name}_model.toml").write_text(toml_text(declaration))
    model, dimensions = drinkfit.load_model(f"{name}_model.toml"), len(declaration.get("strata", ()))
    series = [name for name in model.observables if name.count(",") + name.count("[") == dimensions]
    drinkfit.synth(model, "1:25", start=0, observe=series, seed=0).to_csv(f"{name}.csv", index=False)
    files = {"model": f"{name}_model.toml", "data": f"{name}.csv", "start": 0}
    Path(f"{name}.toml").write_text(toml_text(files | entries))
    return f"{name}.toml"
