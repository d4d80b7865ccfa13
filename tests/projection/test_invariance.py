"""How a model is written changes no result. The models are generated from seeds."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import drinkfit
from drinkfit.model.parser import substitute
from drinkfit.projection.outcomes import Departures, default_prevalence

TIME, SIZE = 12.0, 1000.0


@dataclass(frozen=True)
class Draft:
    """A model's parts, and what undoes each change made to them."""

    flows: list  # (source, target, rate)
    states: dict
    parameters: dict  # name: (value, its power of time, its power of people)
    drinkers: list
    define: dict
    names: dict = field(default_factory=dict)
    as_equations: bool = False
    time: float = 1.0
    size: float = 1.0

    def name(self, text):
        return substitute(text, self.names)

    def model(self):
        name = self.name
        if self.as_equations:
            terms = {
                s: "".join(f" {'+' if b == s else '-'} {x}" for a, b, x in self.flows if s in (a, b))
                for s in self.states
            }
            dynamics = {"equations": {name(state): name(text) for state, text in terms.items()}}
        else:
            dynamics = {"flows": [name(f"{a} -> {b}: {rate}") for a, b, rate in self.flows]}
        return drinkfit.Model(
            states={name(s): x * (1 if s == "M" else self.size) for s, x in self.states.items()},
            parameters={name(k): x * self.time**i * self.size**j for k, (x, i, j) in self.parameters.items()},
            define={name(key): name(text) for key, text in self.define.items()},
            drinkers=list(map(name, self.drinkers)),
            **dynamics,
        )


def generate(seed):
    rng, parameters = np.random.default_rng(seed), {}
    draws = rng.random(6) < [0.7, 0.5, 0.5, 0.5, 0.5, 0.3]
    is_open, has_total, has_media, has_stages, relapses, is_split = draws.tolist()

    def rate(name, typical=0.3, people=0):
        parameters.setdefault(name, (typical * rng.uniform(0.5, 1.5), -1, people))
        return name

    drinkers = ["D", "H"] if has_stages else ["D"]
    states = {name: rng.uniform(0.1, 0.3) for name in ["S", *drinkers, "R"]}
    define = {"N": " + ".join(states)} if has_total else {}
    contact = f"{rate('b', 0.9, 0 if has_total else -1)}*S*({' + '.join(drinkers)})"
    last = drinkers[-1]
    flows = [("S", "D", contact + "/N" * has_total + "*exp(-M)" * has_media), ("R", "S", f"{rate('w')}*R")]
    flows += [("D", "H", f"{rate('k')}*D")] * has_stages + [("R", last, f"{rate('r')}*R")] * relapses
    if is_split:
        parameters["p"] = (rng.uniform(0.2, 0.8), 0, 0)
        flows += [(last, "R", f"p*{rate('g')}*{last}"), (last, "S", f"(1 - p)*g*{last}")]
    else:
        flows += [(last, "R", f"{rate('g')}*{last}")]
    flows += [(last, "", f"{rate('d', 0.05)}*{last}")]
    if is_open:
        births = f"mu*({' + '.join(states)})" if rng.random() < 0.5 else rate("L", 0.03, 1)
        flows += [("", "S", births), *((name, "", f"{rate('mu', 0.03)}*{name}") for name in states)]
    if has_media:
        states["M"] = rng.uniform(0, 2)
        flows += [("", "M", f"{rate('m', 0.5, -1)}*{last}"), ("M", "", f"{rate('f')}*M")]
    return Draft(flows, states, parameters, drinkers, define)


def with_tallies(draft, _):
    last = draft.drinkers[-1]
    rates = {"Cases": draft.flows[0][2], "Exits": f"g*{last}", "Z": f"d*{last}", "K": f"900*g*{last} + 40*w*R"}
    flows = [*(("", name, rate) for name, rate in rates.items()), *draft.flows]
    return replace(draft, flows=flows, states={"Cases": 7, "Exits": 0, "Z": 0, "K": 0} | draft.states)


def renamed(draft, rng):
    names = [*draft.states, *draft.parameters, *draft.define]
    return replace(draft, names={name: f"x{k}" for name, k in zip(names, rng.permutation(len(names)), strict=True)})


def reordered(draft, rng):
    def shuffled(items):
        return [list(items)[k] for k in rng.permutation(len(items))]

    states, parameters = dict(shuffled(draft.states.items())), dict(shuffled(draft.parameters.items()))
    return replace(draft, flows=shuffled(draft.flows), states=states, parameters=parameters)


CHANGES = {
    "tallies": with_tallies,
    "equations": lambda draft, _: replace(draft, as_equations=True),
    "order": reordered,
    "names": renamed,
    "time": lambda draft, _: replace(draft, time=TIME),
    "population": lambda draft, _: replace(draft, size=SIZE),
}


def changed(draft, names, seed):
    rng = np.random.default_rng(seed)
    for name in names:
        draft = CHANGES[name](draft, rng)
    return draft


def counted_at_the_start(draft):
    model = draft.model()
    rates = Departures(model, model.flows).rates
    expressions = [model.expression(default_prevalence(model)), model.people, *rates.values()]
    values = model.function(expressions)(0, model.initial_state(), model.vector())
    units = [1, draft.size, *[draft.size / draft.time] * len(rates)]
    return dict(zip(["prevalence", "people", *rates], values / units, strict=True))


def results(draft, states):
    model, time = draft.model(), draft.time
    paths = drinkfit.simulate(model, np.arange(5) * 5 * time)[list(map(draft.name, states))].to_numpy()
    scenario = draft.name("g*1.5; d=") + f"{0.01 / time} from {5 * time}"
    table = drinkfit.project(model, {"x": scenario}, until=20 * time).table
    units = np.repeat([1, draft.size * time, draft.size, draft.size], 2)
    return paths / [1 if s == "M" else draft.size for s in states], table["median"].to_numpy() / units


@pytest.mark.parametrize("seed", range(16))
def test_who_is_counted(seed):
    draft = generate(seed)
    expected, last = counted_at_the_start(draft), draft.drinkers[-1]
    assert expected["people"] == pytest.approx(sum(x for name, x in draft.states.items() if name != "M"))
    assert expected["excess deaths"] == pytest.approx(draft.parameters["d"][0] * draft.states[last])
    for names in (["tallies"], ["equations"], CHANGES):
        assert counted_at_the_start(changed(draft, names, seed)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("seed", "names"),
    [
        (2, list(CHANGES)),
        *(pytest.param(3, [name], marks=pytest.mark.examples) for name in CHANGES),
        *(pytest.param(seed, list(CHANGES), marks=pytest.mark.examples) for seed in (4, 5, 8)),
    ],
)
def test_simulate_and_project(seed, names):
    draft = generate(seed)
    for found, expected in zip(*(results(x, draft.states) for x in (changed(draft, names, seed), draft)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6)
