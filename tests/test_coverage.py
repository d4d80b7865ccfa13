"""Every 95% interval holds a known truth about 95% of the time.

The tests make few trials. `python tests/test_coverage.py [WORD]` makes many, for the table in the manual.
"""

import sys
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.special import ndtri

import drinkfit
from drinkfit.assessment.compare import error_of_sum, margin
from drinkfit.assessment.marginal import bridge
from drinkfit.sampling.convergence import ess
from drinkfit.sensitivity import sobol
from drinkfit.sensitivity.designs import DESIGNS, MORRIS_LEVELS
from drinkfit.sensitivity.given_data import first_order, pawn
from drinkfit.sensitivity.posterior import share_of_draws
from drinkfit.sensitivity.prcc import prcc
from drinkfit.sensitivity.stochastic import SCRAMBLINGS, indices_with_chance
from drinkfit.stochastic import intervals
from drinkfit.stochastic.result import Ensemble

SIZES = np.array([0.5, 0.4, 0.2])
PAIRS = np.triu_indices(3, 1)


def holds(found, truth):
    """Return whether each half-width reaches the truth, for the one target."""
    return {name: abs(found[name][0] - exact) <= found[f"{name}_conf"][0] for name, exact in truth.items()}


def hypercube(rng, n, k):
    return (rng.permuted(np.tile(np.arange(n), (k, 1)), axis=1).T + rng.random((n, k))) / n


def chains(rng, k, draws=1000, memory=0.8):
    """Return four standard normal chains, one after another. They hold a ninth as many effective draws."""
    noise = rng.standard_normal((4, draws + 50, k)) * np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=1)[:, 50:].reshape(-1, k)


def of_product(spreads):
    """Return the indices of a product, given each factor's variance over its squared mean."""
    total = np.prod(1 + spreads) - 1
    each = spreads / total
    return {"S1": each, "ST": each * (total + 1) / (1 + spreads), "S2": np.outer(each, spreads)}


def ishigami(u):
    x = np.pi * (2 * u - 1)
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


V1, V2, V13 = (parts := np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])) / parts.sum()
FUNCTIONS = {
    "smooth product": (lambda u: (1 + SIZES * (u - 0.5)).prod(1), of_product(SIZES**2 / 12)),
    "lognormal product": (lambda u: np.exp(ndtri(u.clip(1e-12)) @ SIZES), of_product(np.expm1(SIZES**2))),
    "Ishigami": (ishigami, {"S1": [V1, V2, 0], "ST": [V1 + V13, V2, V13], "S2": V13 * np.eye(3, k=2)}),
}


def sobol_indices(name, rng):
    function, truth = FUNCTIONS[name]
    y = function(sobol.sample(3, 4096, int(rng.integers(2**31)), second_order=True))
    found = holds(sobol.indices(y[:, None], 3, second_order=True), truth | {"floor": 0})
    return found | {"S2": found["S2"][PAIRS]}


def sobol_to_a_tolerance(rng):
    """Stopping when the intervals are narrow favours those that are narrow by chance."""
    (function, truth), seed, n = FUNCTIONS["Ishigami"], int(rng.integers(2**31)), 256
    while True:
        found = sobol.indices(function(sobol.sample(3, n, seed))[:, None], 3)
        if max(found["S1_conf"].max(), found["ST_conf"].max()) <= 0.05:
            return holds(found, {name: truth[name] for name in ("S1", "ST")})
        n *= 2


def partial_ranks(x, y):
    inverse = np.linalg.inv(stats.spearmanr(x, y).statistic)
    return -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * np.diag(inverse)[:-1])


def strong(u):
    return np.exp(10 * u[:, 0] + u[:, 1])


def ratio(u):
    return (0.75 + 0.5 * u[:, 0]) / (1.5 + 0.7 * u[:, 1] + 0.3 * u[:, 2])


@cache
def prcc_truth(function):
    u = stats.qmc.Sobol(3, seed=0).random(2**18)
    return partial_ranks(u, function(u))


def within(found, truth):
    return (found["lower"][0] <= truth) & (truth <= found["upper"][0])


def prcc_of(u):
    """The first two correlations of `strong` are 0.9999 and 0.99, and those of `ratio` are 0.98 to 0.84 in size."""
    return {f.__name__: within(prcc(u, f(u)[:, None]), prcc_truth(f)) for f in (strong, ratio)}


def morris(rng):
    """An effect of exp(x·s) is the function at the other inputs, times the slope between two levels."""
    levels, sizes = (np.arange(MORRIS_LEVELS) + 0.5) / MORRIS_LEVELS, 4 * SIZES
    heights = np.exp(np.outer(levels, sizes))
    slopes = np.diff(heights.reshape(2, -1, 3).mean(1), axis=0)[0] / 0.5
    unit = DESIGNS["morris"].sample(3, 64, int(rng.integers(1, 2**31)))
    y = np.exp((unit * (MORRIS_LEVELS - 1) + 0.5) / MORRIS_LEVELS @ sizes)
    truth = slopes * heights.mean(0).prod() / heights.mean(0)
    return holds(DESIGNS["morris"].analyse(unit, y[:, None]), {"mu_star": truth})


def given_data(name, rng):
    """The second input has a correlation of 0.6 with the first, and the third is idle."""
    z = chains(rng, 3) @ np.array([[1, 0.6, 0], [0, 0.8, 0], [0, 0, 1]])
    x, y, truth = {
        "sum": (z, z[:, 0] + z[:, 1], [0.8, 0.8, 0]),
        "lognormal product": (
            np.exp(z),
            np.exp(0.3 * (z[:, 0] + z[:, 1])),
            [*[np.expm1(0.2304) / np.expm1(0.288)] * 2, 0],
        ),
        "one skewed input": (np.exp(z[:, :1]), np.exp(-z[:, 0]), [1]),
        "threshold": (z[:, :1], 1.0 * (z[:, 0] > 0.3), [1]),
    }[name]
    return holds(first_order(x, y[:, None]), {"S1": truth})


def pawn_floor(rng):
    z = chains(rng, 3, draws=250)
    found = pawn(z[:, 1:], np.exp(z[:, :1]))
    return {"idle": found["pawn"] <= found["pawn_floor"]}


def with_chance(method, rng):
    """A Poisson count with mean 12 a + 6 b has a variance of 12 + 3 from a and b, and 9 from chance."""
    if method == "sobol":
        unit = sobol.sample(3, 256, int(rng.integers(2**31)), scramblings=SCRAMBLINGS)
    else:
        unit = hypercube(rng, 256, 3)
    runs = rng.poisson(unit @ [[12], [6], [0]], (4, len(unit), 1))
    found = indices_with_chance(method, unit, runs.mean(0), runs.var(0, ddof=1), 4)
    if method == "sobol":
        return holds(found, {"S1": [1 / 2, 1 / 8, 0], "ST": [1 / 2, 1 / 8, 0], "chance": 3 / 8})
    return holds(found, {"chance": 3 / 8}) | {"prcc": within(found, counts_truth())}


@cache
def counts_truth():
    u = stats.qmc.Sobol(3, seed=0).random(2**18)
    return partial_ranks(u, np.random.default_rng(0).poisson(4 * u @ [12, 6, 0]))


def probability(rng):
    z, found = chains(rng, 1).reshape(4, -1), {}
    for truth in (0.3, 0.002):
        _, lower, upper = share_of_draws(z < ndtri(truth), ess(z))
        found[f"of {truth}"] = lower <= truth <= upper
    return found


def marginal_likelihood(rng):
    """Bridge a standard normal, whose integral has the logarithm 0, to a wider one."""

    def log_ratio(z):
        return stats.norm.logpdf(z).sum(-1) - stats.norm.logpdf(z, 0.2, 1.3).sum(-1)

    found = bridge(log_ratio(chains(rng, 3)).reshape(4, -1), log_ratio(rng.normal(0.2, 1.3, (4000, 3))))
    return {"marginal_se": abs(found.value) <= 1.96 * found.se}


def scores(n, rng):
    """Score normal data under a mean that is estimated, and under one that is fixed half a deviation too high.

    The truth is the expected score on n new observations, averaged over samples.
    """
    y, variance = rng.standard_normal(n), n / (n - 1)
    free, fixed = stats.norm.logpdf(y, (y.sum() - y) / (n - 1), np.sqrt(variance)), stats.norm.logpdf(y, 0.5)
    elpd, rival = -n * (np.log(2 * np.pi * variance) + 1) / 2, -n * (np.log(2 * np.pi) + 1.25) / 2
    tied = free - stats.norm.logpdf(y, np.sqrt(np.log(variance)))  # a fixed mean that predicts equally well
    return {
        "se": abs(free.sum() - elpd) <= 2 * error_of_sum(free),
        "diff_se": abs((free - fixed).sum() - (elpd - rival)) <= 2 * error_of_sum(free - fixed),
        "tie": abs(tied.sum()) <= margin(error_of_sum(tied)),
    }


DECAY = drinkfit.Model(equations={"x": "c - b*x"}, states={"x": "a"}, parameters={"a": 10, "b": 0.3, "c": 0})


def fitted(c, sigma, rng):
    """Fit twelve points of a decay. With c free it is near its limit, and about half the fits end there."""
    times, truth = np.arange(12.0), pd.Series({"a": 10, "b": 0.3})
    values = c / 0.3 + (10 - c / 0.3) * np.exp(-0.3 * times) + rng.normal(0, 0.3, 12)
    study = drinkfit.Study(
        model=DECAY,
        data=pd.DataFrame({"time": times, "series": "x", "value": values}),
        observe={"x": {"model": "x", "likelihood": "normal", "sigma": sigma}},
        priors={"a": "LogNormal(2, 1)", "b": "LogNormal(-1, 1)"} | ({"c": "HalfNormal(1)"} if c else {}),
    )
    results = {method: drinkfit.estimate(study, method, starts=1) for method in ("mle", "map", "laplace")}
    results["profile"] = drinkfit.profile(study, list(truth.index), starts=1)
    tables = {name: result.table.set_index("parameter").loc[truth.index] for name, result in results.items()}
    return {name: truth.between(table["lower"], table["upper"]) for name, table in tables.items()}


def extinction(rng):
    """The band is the middle 95% of the runs, so it should hold a further run as often."""
    final = pd.DataFrame({"time": 1.0, "D": 1 * (rng.random(100) > 0.2), "S": rng.random(100), "run": range(100)})
    result = Ensemble(final, final, ("S",), ("S",), (), 0)
    band, row = result.summary().iloc[0], Ensemble(final, final, ("D",), ("D",), (), 0).extinction().iloc[0]
    return {"extinction": row["lower"] <= 0.2 <= row["upper"], "band": band["upper"] - band["lower"]}


CASES = {
    **{f"Sobol, {name}": partial(sobol_indices, name) for name in FUNCTIONS},
    "Sobol, to a tolerance": sobol_to_a_tolerance,
    **{f"PRCC, {n} samples": lambda rng, n=n: prcc_of(hypercube(rng, n, 3)) for n in (64, 512, 4096)},
    "PRCC, chains": lambda rng: prcc_of(stats.norm.cdf(chains(rng, 3))),
    "Morris": morris,
    **{
        f"given data, {name}": partial(given_data, name)
        for name in ("sum", "lognormal product", "one skewed input", "threshold")
    },
    "PAWN": pawn_floor,
    **{f"chance, {method}": partial(with_chance, method) for method in ("sobol", "prcc")},
    "probability": probability,
    "marginal likelihood": marginal_likelihood,
    **{f"compare, {n} observations": partial(scores, n) for n in (12, 100)},
    "ensemble": extinction,
}
SLOW = {
    "estimates, known noise": partial(fitted, 0, 0.3),
    "estimates, estimated noise": partial(fitted, 0, True),
    "estimates, beside a limit": partial(fitted, 0.02, 0.3),
}


def coverage(case, trials):
    rng = np.random.default_rng(0)
    found = [(CASES | SLOW)[case](rng) for _ in range(trials)]
    return {name: float(np.mean([one[name] for one in found])) for name in found[0]}


@pytest.mark.parametrize("case", [*CASES, *(pytest.param(case, marks=pytest.mark.examples) for case in SLOW)])
def test_intervals_hold_the_truth(case):
    """True 95% intervals would fail this less than one time in 1,000."""
    found = coverage(case, 60)
    if case.startswith("compare"):  # the usual errors fall short, so its verdict uses a margin
        found = {"tie": found["tie"]}
    assert min(found.values()) >= 51 / 60


@pytest.mark.parametrize(
    "text", ["a*sin(3*t) + cos(t)^2", "abs(t - 2)*exp(-a*t)", "max(t, 2)/(1 + t^2) - step(t - 1)", "a^t*log(1 + t)"]
)
def test_the_bounds_on_a_rate_enclose_it(text, monkeypatch):
    """Events are thinned against these, so they must always hold."""
    model = drinkfit.Model(equations={"x": "-a*x"}, states={"x": 1}, parameters={"a": 0.7})
    expression, bounds = model.expression(text), intervals.Bounds({model.expression("a"): "0.7"})
    name, rate = bounds.of(expression), model.function([expression])
    monkeypatch.setattr(intervals, "_times", intervals._times.py_func)  # compiled, these cannot be called from Python
    plain = {key: getattr(function, "py_func", function) for key, function in intervals.NAMESPACE.items()}
    for first, last in np.sort(np.random.default_rng(0).uniform(0, 5, (50, 2))):
        scope = plain | {"t": first, "until": last}
        exec("\n".join(bounds.lines), scope)
        values = [rate(t, model.initial_state(), model.vector())[0] for t in np.linspace(first, last, 20)]
        assert scope[name][0] - 1e-12 <= min(values) and max(values) <= scope[name][1] + 1e-12


if __name__ == "__main__":
    for case in CASES | SLOW:
        if all(word in case for word in sys.argv[1:]):
            print(
                f"{case}:",
                ", ".join(
                    f"{name} {share:.1%}" for name, share in coverage(case, 200 if case in SLOW else 500).items()
                ),
            )
