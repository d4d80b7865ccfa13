"""Time the equilibria of a Sobol design for sandow2023 against a loop over SciPy's solve_ivp."""

import resource
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit.sensitivity.evaluate import Evaluator
from drinkfit.sensitivity.targets import parse_targets

SAMPLES, SUBSAMPLE = 16_384, 200
NAMES = "b mu beta1 beta2 theta alpha1 alpha2 alpha3 gamma1 gamma2 delta1 delta2"


def equations(t, y, b, mu, beta1, beta2, theta, alpha1, alpha2, alpha3, gamma1, gamma2, delta1, delta2):
    p, m, h, c, r = y.tolist()
    starting = (beta1 * m + beta2 * h) * p / (p + m + h + c + r)
    return [
        b + gamma2 * r - starting - mu * p,
        starting - (mu + theta + alpha3) * m,
        theta * m - (alpha1 + alpha2 + mu + delta1) * h,
        alpha1 * h - (gamma1 + mu + delta2) * c,
        alpha2 * h + alpha3 * m + gamma1 * c - (mu + gamma2) * r,
    ]


def timed(function):
    begun = time.perf_counter()
    return function(), time.perf_counter() - begun


def main():
    model = drinkfit.load_model("sandow2023", preset="table2")
    targets, names = [f"{state}*" for state in model.states], NAMES.split()
    result, whole = timed(lambda: drinkfit.global_sensitivity(model, targets, percent=50, samples=SAMPLES, seed=0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(*result.notes[:2], f"Whole analysis {whole:.1f} s, peak memory {peak:.0f} MB.", sep="\n")

    points = result.inputs[names].to_numpy()
    evaluate = Evaluator(model, names, parse_targets(model, targets), 0.0)
    outputs, fast = timed(lambda: evaluate(points))
    larger = np.tile(points, (10, 1))
    tenfold = timed(lambda: evaluate(larger))[1]
    print(
        f"Evaluation {fast:.2f} s, {1e6 * fast / len(points):.1f} us a run; "
        f"ten times the runs take {tenfold / fast:.1f} times as long."
    )

    rows, start = np.random.default_rng(0).choice(len(points), SUBSAMPLE, replace=False), model.initial_state()
    for rtol in (1e-4, 1e-6, 1e-8):

        def loop(rtol=rtol):
            options = {"method": "LSODA", "t_eval": [1e7], "rtol": rtol, "atol": rtol}
            return np.array(
                [solve_ivp(equations, (0, 1e7), start, args=points[i].tolist(), **options).y[:, 0] for i in rows]
            )

        found, slow = timed(loop)
        gap = (abs(found - outputs.values[rows]) / np.maximum(outputs.values[rows], 1)).max()
        ratio = slow / SUBSAMPLE / (fast / len(points))
        print(
            f"LSODA at rtol {rtol:g}: {1e3 * slow / SUBSAMPLE:.1f} ms a run, {ratio:.0f} times slower; "
            f"largest gap {gap:.1e}."
        )


if __name__ == "__main__":
    main()
