"""Time the equilibria of a Sobol design for sandow2023 against a loop over SciPy's solve_ivp, and SALib."""

import time

import numpy as np
from SALib.analyze.sobol import analyze as salib_analyse
from SALib.sample.sobol import sample as salib_sample
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit.sensitivity.evaluate import Evaluator
from drinkfit.sensitivity.targets import parse_targets

SAMPLES, SUBSAMPLE = 16_384, 100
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
    """Return the result, and the processor's seconds on all threads."""
    begun = time.process_time()
    return function(), time.process_time() - begun


def by_salib(names, points, outputs):
    """Make a design of the same size, and analyse the outputs. The model is not run."""
    problem = {"num_vars": len(names), "names": names, "bounds": np.c_[points.min(0), points.max(0)]}
    salib_sample(problem, SAMPLES, calc_second_order=False, seed=1)
    return [salib_analyse(problem, y, calc_second_order=False, seed=1) for y in outputs.T]


def main():
    model = drinkfit.load_model("sandow2023", preset="table2")
    targets, names = [f"{state}*" for state in model.states], NAMES.split()
    evaluate = Evaluator(model, names, parse_targets(model, targets), 0.0)
    evaluate(model.vector()[None, [list(model.parameters).index(name) for name in names]])  # which may compile
    result, whole = timed(lambda: drinkfit.global_sensitivity(model, targets, percent=50, samples=SAMPLES, seed=0))
    points = result.inputs[names].to_numpy()
    outputs, fast = timed(lambda: evaluate(points))
    tenth = timed(lambda: evaluate(points[: len(points) // 10]))[1]
    print(*result.notes[:2], f"The whole analysis takes {whole:.1f} s of the processor.", sep="\n")
    print(
        f"Evaluation {fast:.2f} s, {1e6 * fast / len(points):.1f} us a run: {fast / tenth:.1f} times a tenth of them."
    )

    found, peer = timed(lambda: by_salib(names, points, outputs.values))
    totals = result.table.pivot(index="target", columns="parameter", values="ST").loc[targets, names]
    gap = abs(totals.to_numpy() - [indices["ST"] for indices in found]).max()
    print(f"SALib takes {peer:.1f} s for its design and analysis alone. Total indices differ by at most {gap:.1e}.")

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
