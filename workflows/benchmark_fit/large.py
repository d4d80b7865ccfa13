"""Studies of any size, on synthetic surveys: a model that is written out, and one that is made by strata."""

import numpy as np

import drinkfit

TIMES = "1:25"


def written_out(states, free):
    """Return drinking in many stages, which all depend on the total N. The first `free` rates are estimated."""
    stages = [f"D{k}" for k in range(states - 2)]
    flows = ["-> S: mu*N", "S -> D0: beta*S*D/N", "R -> D0: rho*R*D/N"]
    flows += [f"{name} ->: mu*{name}" for name in ("S", *stages, "R")]
    rates = {"beta": 0.65, "rho": 0.1}
    for k, (stage, following) in enumerate(zip(stages, [*stages[1:], "R"], strict=True)):
        flows.append(f"{stage} -> {following}: go{k}*{stage}")
        rates[f"go{k}"] = 0.1 * len(stages) ** 0.5 * (1 + k % 3 / 4)
    model = drinkfit.Model(
        flows=flows,
        states={"S": 0.98, **dict.fromkeys(stages, 0.02 / len(stages)), "R": 0},
        parameters=rates | {"mu": 0.1},
        define={"D": " + ".join(stages), "N": "S + D + R"},
        drinkers=stages,
    )
    observe = {"problem": "D/N", "recovered": "R/N", "first": "D0/N"}
    priors = {name: f"LogNormal(mu=log({rates[name]}), sigma=0.3)" for name in list(rates)[:free]}
    data = drinkfit.synth(model, TIMES, start=0, observe=observe, seed=0)
    return drinkfit.Study(model=model, data=data, start=0, observe=observe, priors=priors)


def contacts(count):
    """Return a full matrix in which neighbouring levels meet most."""
    weights = 0.6 ** abs(np.subtract.outer(range(count), range(count))) + 0.02
    return (weights / weights.sum(1, keepdims=True)).round(4)


def stratified(strata, separate):
    """Return the relapse model in strata, each of which is surveyed. The rates in `separate` differ between them."""
    size = np.prod([len(dimension["levels"]) for dimension in strata.values()])
    rates = {"beta": 0.65, "rho": 0.1, "phi": 0.1}
    flows = ["-> S: mu*N", "S -> D: beta*S*mix(D/N)", "D -> R: phi*D", "R -> D: rho*R*mix(D/N)"]
    model = drinkfit.Model(
        flows=[*flows, "S ->: mu*S", "D ->: mu*D", "R ->: mu*R"],
        states={"S": 0.98 / size, "D": 0.02 / size, "R": 0},
        parameters=rates | {"mu": 0.1},
        define={"N": "S + D + R"},
        observables={"problem": "D/N", "recovered": "R/N"},
        drinkers=["D"],
        strata=strata,
    )
    series = [name for name in model.observables if name.count(",") == len(strata) - 1 and "[" in name]
    return drinkfit.Study(
        model=model,
        data=drinkfit.synth(model, TIMES, start=0, observe=series, seed=0),
        start=0,
        strata={dimension: {"separate": names} for dimension, names in separate.items()},
        observe={"problem": "D/N", "recovered": "R/N"},
        priors={name: f"LogNormal(mu=log({rates[name]}), sigma=0.5)" for names in separate.values() for name in names},
    )


def by_age(count, separate=("beta",), contact=None):
    """Return three states in each of `count` ages."""
    age = {"levels": [f"a{k}" for k in range(count)], "contact": contact or contacts(count).tolist()}
    return stratified({"age": age}, {"age": list(separate)})
