"""Time drinkfit's solve with sensitivities against one gradient of pymc.ode, on the example study."""

import platform
import time
import timeit
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import drinkfit

NAMES = ("beta", "rho", "phi", "d0")
TIMES = np.arange(1.0, 26.0)


def equations(y, t, p):
    (s, d, r), (beta, rho, phi), mu = (y[0], y[1], y[2]), (p[0], p[1], p[2]), 0.1
    n = s + d + r
    start, relapse = beta * s * d / n, rho * r * d / n
    return [mu * n - start - mu * s, start + relapse - (mu + phi) * d, phi * d - relapse - mu * r]


def best_time(function, calls):
    return min(timeit.repeat(function, timer=time.process_time, number=calls, repeat=9)) / calls


def main():
    model = drinkfit.load_model(Path(__file__).parent / "examples" / "relapse.toml")
    solver, vector = drinkfit.Solver(model, TIMES, wrt=NAMES, start=0, rtol=1e-6), model.vector()

    x, point = pt.dvector(), np.array([model.parameters[name] for name in NAMES])
    baseline = pm.ode.DifferentialEquation(equations, TIMES, n_states=3, n_theta=3, t0=0)
    states = baseline(y0=[1 - x[3], x[3], pt.constant(0.0, dtype="float64")], theta=[x[0], x[1], x[2]])
    gradient = pytensor.function([x], pt.grad(states[:, 1].sum(), x))
    np.testing.assert_allclose(solver.solve(vector).sensitivities[:, 1].sum(0), gradient(point), rtol=1e-4)

    # pymc.ode has no tolerance setting; it uses odeint's 1.5e-8, so drinkfit is timed there as well.
    tight = drinkfit.Solver(model, TIMES, wrt=NAMES, start=0, rtol=1.5e-8)
    slow = best_time(lambda: gradient(point), 5)
    print(f"Python {platform.python_version()}, PyMC {pm.__version__}. The gradients agree to 1e-4.")
    print(f"pymc.ode gradient: {slow * 1e3:.1f} ms")
    for label, candidate in (("1e-6, as in a fit", solver), ("1.5e-8", tight)):
        fast = best_time(lambda candidate=candidate: candidate.solve(vector), 2000)
        print(f"drinkfit at rtol {label}: {fast * 1e6:.1f} us, 1/{slow / fast:.0f}")


if __name__ == "__main__":
    main()
