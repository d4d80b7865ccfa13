"""The cost of a gradient and of a whole fit at ten times the waves, the groups and the states."""

import time
import timeit

import numpy as np
import problems

import drinkfit
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design

EXAMPLE = drinkfit.load_study(problems.EXAMPLES / "relapse_study.toml")


def stages(count):
    """Return a study of drinking that passes through many stages, with three parameters."""
    names = [f"D{k}" for k in range(count - 1)]
    flows = [f"{a} -> {b}: {len(names)}*phi*{a}" for a, b in zip(names, [*names[1:], "S"], strict=True)]
    model = drinkfit.Model(
        flows=["S -> D0: beta*S*D", *flows],
        states={"S": "1 - d0", **dict.fromkeys(names, f"d0/{len(names)}")},
        parameters={"beta": 0.65, "phi": 0.1, "d0": 0.02},
        define={"D": " + ".join(names)},
    )
    data = drinkfit.synth(model, "1:25", start=0, observe={"problem": "D"}, seed=0)
    priors = {name: EXAMPLE.priors[name].text for name in model.parameters}
    return drinkfit.Study(model=model, data=data, start=0, observe={"problem": "D"}, priors=priors)


def cost(study):
    Density(Design(study))  # compiles
    began = time.perf_counter()
    run = drinkfit.fit(study, seed=1, progress=False)
    whole = time.perf_counter() - began
    density, points = Density(run.design), run.design.space.unconstrain(run.values(200))
    return 1e6 * min(timeit.repeat(lambda: density.many(points), number=1)) / len(points), whole


PAIRS = {
    "waves, 25 and 250": [EXAMPLE.replace(data=problems.relapse_survey(0, np.linspace(1, 25, n))) for n in (25, 250)],
    "groups, 5 and 50": [EXAMPLE.replace(data=problems.group_surveys(n), groups={"pooled": ["beta"]}) for n in (5, 50)],
    "states, 3 and 30": [stages(n) for n in (3, 30)],
}
for label, pair in PAIRS.items():
    (gradient, whole), (larger, longer) = map(cost, pair)
    print(f"{label}: a gradient {gradient:.0f} and {larger:.0f} us ({larger / gradient:.1f}x); ", end="")
    print(f"a fit {whole:.1f} and {longer:.1f} s ({longer / whole:.1f}x)", flush=True)
