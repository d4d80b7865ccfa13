"""Time 10,000 trajectories in vector lanes against the same one at a time, and check that their numbers are equal."""

import time
from unittest import mock

import numpy as np
from scipy.integrate import solve_ivp

import drinkfit

RUNS, REPEATS, SCIPY_RUNS, TIMES = 10_000, 3, 50, np.arange(26.0)


def stages(count, **inputs):
    """Return a model of drinking in many stages, which all depend on the total. Any inputs scale the uptake."""
    names = [f"D{k}" for k in range(count - 2)]
    flows = ["-> S: mu*N", f"S -> D0: {'*'.join(['beta', *inputs])}*S*D/N", "R -> D0: rho*R*D/N"]
    flows += [f"{name} ->: mu*{name}" for name in ("S", *names, "R")]
    flows += [f"{name} -> {after}: go*{name}" for name, after in zip(names, [*names[1:], "R"], strict=True)]
    return drinkfit.Model(
        flows=flows,
        states={"S": 0.98, **dict.fromkeys(names, 0.02 / len(names)), "R": 0},
        parameters={"beta": 0.65, "rho": 0.1, "mu": 0.1, "go": 0.1 * len(names) ** 0.5},
        define={"D": " + ".join(names), "N": "S + D + R"},
        inputs=inputs,
    )


def best(work, clock=time.process_time):
    """Return the result, and the least time of a few repeats."""
    seconds = []
    for _ in range(REPEATS):
        begun, result = clock(), work()
        seconds.append(clock() - begun)
    return result, min(seconds)


def by_scipy(model, p):
    slopes = model.function(model.rhs)
    for row in p:
        options = {"t_eval": TIMES, "args": (row,), "rtol": 1e-8, "atol": 1e-12}
        solve_ivp(slopes, TIMES[[0, -1]], model.initial_state(row), **options)


def compare(name, model):
    solver = drinkfit.Solver(model, TIMES)
    p = model.vector() * np.random.default_rng(0).uniform(0.8, 1.2, (RUNS, len(model.parameters)))
    with mock.patch("drinkfit.solve.solver.slopes_for_lanes", return_value=None):
        plain, slow = best(lambda: solver.solve_many(p, threads=1))
    found, fast = best(lambda: solver.solve_many(p, threads=1))
    assert np.array_equal(found.states, plain.states)
    on_all = best(lambda: solver.solve_many(p), time.perf_counter)[1]
    print(f"{name:14}{1e3 * slow:14.0f}{1e3 * fast:10.1f}{slow / fast:7.1f}{1e3 * on_all:11.1f}")
    return p, fast


def main():
    print(f"Milliseconds for {RUNS:,} runs\n{'':14} one at a time  in lanes  ratio  all cores")
    model = drinkfit.load_model("sanchez2007")
    p, fast = compare(model.name, model)
    for name in ("bhunu2012", "sandow2023"):
        compare(name, drinkfit.load_model(name))
    compare("60 states", stages(60))
    compare("an input", stages(4, price={"times": [0, 8, 16, 25], "values": [1, 1.2, 0.9, 1]}))
    each = best(lambda: by_scipy(model, p[:SCIPY_RUNS]))[1] / SCIPY_RUNS
    print(f"SciPy's RK45 takes {1e3 * each:.1f} ms a run of {model.name}: {each * RUNS / fast:,.0f} times as long.")


if __name__ == "__main__":
    main()
