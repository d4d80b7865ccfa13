"""The benchmark's posteriors in NumPyro and Diffrax: peer.py PROBLEM DATA.csv OUT.npz DRAWS [WARM_UP].

It has one device a chain, 64-bit floats, a dense mass matrix, no progress bar, forward-mode derivatives of the
solve, and JAX's compilation cache wherever JAX_COMPILATION_CACHE_DIR names a folder.
"""

import csv
import sys
import time
from statistics import NormalDist

import numpyro

numpyro.set_host_device_count(4)
numpyro.enable_x64()

import diffrax  # noqa: E402
import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402
import numpyro.distributions as dist  # noqa: E402
from jax.scipy.special import logit  # noqa: E402

jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
TIMES = np.arange(1.0, 26.0)


def solver(slopes, initial, times=TIMES):
    """Return parameters -> shares (times, states, ...). Its Jacobian is forward-mode, so groups cost in proportion."""

    def solve(p):
        y = diffrax.diffeqsolve(
            diffrax.ODETerm(slopes),
            diffrax.Dopri5(),
            0.0,
            times[-1],
            None,
            initial(p),
            args=p,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=2e-11),
            adjoint=diffrax.ForwardMode(),
            max_steps=20_000,
            throw=False,
        ).ys
        return y / y.sum(1, keepdims=True)

    shares = jax.custom_jvp(solve)

    @shares.defjvp
    def _(values, tangents):
        jacobian, y = jax.jacfwd(lambda p: (solve(p),) * 2, has_aux=True)(values[0])
        return y, jacobian @ tangents[0]

    return shares


def relapse_slopes(t, y, p):
    (s, d, r), (beta, rho, phi, _), n = y, p, y.sum()
    start, relapse = beta * s * d / n, rho * r * d / n
    return jnp.array([0.1 * (n - s) - start, start + relapse - (0.1 + phi) * d, phi * d - relapse - 0.1 * r])


def sandow_slopes(t, y, p):
    (s, m, h, c, r), (beta1, beta2, theta, alpha1, alpha2, *_), mu = y, p, 0.065
    start = (beta1 * m + beta2 * h) / y.sum() * s
    return jnp.array(
        [
            0.065 + 0.0002 * r - start - mu * s,
            start - (mu + theta + 0.0001) * m,
            theta * m - (alpha1 + alpha2 + mu + 0.002) * h,
            alpha1 * h - (0.001 + mu + 0.002) * c,
            alpha2 * h + 0.0001 * m + 0.001 * c - (mu + 0.0002) * r,
        ]
    )


def bhunu_slopes(t, y, p):
    (s, d, a, r), (beta, rho, gamma, delta, sigma, *_), mu = y, p, 0.009
    start = beta * (d + 1.0005 * a) / y.sum() * s
    return jnp.array(
        [
            0.018 - start - mu * s,
            start - (mu + rho + gamma) * d,
            rho * d + sigma * r - (mu + 0.01 + delta) * a,
            gamma * d + delta * a - (mu + sigma) * r,
        ]
    )


def contacts(count):
    weights = 0.6 ** abs(np.subtract.outer(range(count), range(count))) + 0.02
    return (weights / weights.sum(1, keepdims=True)).round(4)


def strata_slopes(t, y, p):
    """The states are (class, sex, age)."""
    (s, d, r), beta, phi, rho, mu = y, p[:12].reshape(2, 6), p[12:14, None], p[14], 0.1
    met = contacts(2) @ (d / y.sum(0)) @ contacts(6).T
    start, relapse, born = beta * s * met, rho * r * met, mu / 2 * np.eye(6)[0]
    ageing = (np.eye(6, k=1) - np.diag([1.0] * 5 + [0.0])) / 10
    return jnp.array([born - start, start + relapse - phi * d, phi * d - relapse]) - mu * y + y @ ageing


by_stratum = solver(strata_slopes, lambda p: jnp.array([0.98, 0.02, 0.0])[:, None, None] * jnp.full((2, 6), 1 / 12))
relapse = solver(relapse_slopes, lambda p: jnp.array([1 - p[3], p[3], 0.0]))
sandow = solver(sandow_slopes, lambda p: jnp.array([1 - p[5:].sum(), *p[5:], 0.0]))
bhunu = solver(bhunu_slopes, lambda p: jnp.array([1 - p[5:].sum(), *p[5:]]), np.arange(18.0))  # 2002 to 2019


def rate(name, median, sigma=0.7):
    return numpyro.sample(name, dist.LogNormal(np.log(median), sigma))


def observe(shares, cases):
    numpyro.sample("y", dist.Binomial(2000, jnp.clip(shares, 1e-14, 1 - 1e-14)), obs=cases.reshape(shares.shape))


def example(cases):
    p = jnp.array([rate("beta", 0.5), rate("rho", 0.15), rate("phi", 0.15), rate("d0", 0.02)])
    observe(relapse(p)[:, 1:].T, cases)


def eight(cases):
    medians = {"beta1": 0.3, "beta2": 0.05, "theta": 0.1, "alpha1": 0.02, "alpha2": 0.005}
    medians |= {"m0": 0.05, "h0": 0.02, "c0": 0.01}
    observe(sandow(jnp.array([rate(name, median, 0.5) for name, median in medians.items()]))[:, 1:4].T, cases)


def pooled(cases):
    rho, phi, d0, typical = rate("rho", 0.15), rate("phi", 0.15), rate("d0", 0.02), rate("beta_typical", 0.5)
    spread = numpyro.sample("beta_group_sd", dist.HalfNormal(0.5))
    with numpyro.plate("group", 20):  # centred, as each group's data say much
        beta = numpyro.sample("beta", dist.LogNormal(jnp.log(typical), spread))
    shares = jax.vmap(lambda own: relapse(jnp.array([own, rho, phi, d0])))(beta)
    observe(shares[:, :, 1:].swapaxes(1, 2), cases)


def strata(cases):
    """Sample the posterior of `by_sex_and_age` in large.py."""
    beta = numpyro.sample("beta", dist.LogNormal(np.log(0.65), 0.5).expand([12]))
    phi = numpyro.sample("phi", dist.LogNormal(np.log(0.1), 0.5).expand([2]))
    observe(jnp.moveaxis(by_stratum(jnp.array([*beta, *phi, rate("rho", 0.1, 0.5)])), 0, -1)[1:], cases)


def nsduh(estimates):
    """Sample the posterior of data/nsduh_constant.toml."""
    medians = {"beta": 0.1, "rho": 0.0075, "gamma": 0.01, "delta": 0.03, "sigma": 0.005}
    rates = [rate(name, median, 1.0) for name, median in medians.items()]
    # A flat simplex confines the initial shares to a sum below 1, without a wall for the sampler to hit.
    initial = numpyro.sample("initial", dist.Dirichlet(jnp.ones(4)))[:3]
    priors = {"d0": dist.Beta(2.0, 3.0), "a0": dist.Beta(1.5, 20.0), "r0": dist.Beta(2.0, 10.0)}
    for (name, prior), share in zip(priors.items(), initial, strict=True):
        numpyro.factor(f"{name}_prior", prior.log_prob(numpyro.deterministic(name, share)))
    _, d, a, _ = bhunu(jnp.array([*rates, *initial])).reshape(-1, 2, 4).mean(1).T  # over each two-year window
    for name, share in {"drank": d + a, "disorder": a}.items():
        (y, se), extra = estimates[name], numpyro.sample(f"extra_error_{name}", dist.HalfNormal(0.2))
        numpyro.sample(name, dist.Normal(logit(share), jnp.hypot(se, extra)), obs=y)


def read_cases(rows):
    return np.array([int(row["cases"]) for row in rows])


def read_estimates(rows):
    """Return each series' logits and their errors, from 95% intervals and from rounding to 0.01%."""
    estimates = {}
    for name in ("drank", "disorder"):
        own = [
            [float(row[key]) / 100 for key in ("percent", "lower", "upper")] for row in rows if row["series"] == name
        ]
        y, lower, upper = np.array(own).T
        se = np.hypot((upper - lower) / (2 * NormalDist().inv_cdf(0.975)), 1e-4 / np.sqrt(12))
        estimates[name] = np.log(y / (1 - y)), se / (y * (1 - y))
    return estimates


def main(problem, data, out, draws, warm_up=1000):
    with open(data) as file:  # noqa: PTH123
        observed = (read_estimates if problem == "nsduh" else read_cases)(list(csv.DictReader(file)))
    model = {"example": example, "eight": eight, "pooled": pooled, "strata": strata, "nsduh": nsduh}[problem]
    kernel = numpyro.infer.NUTS(model, dense_mass=True, init_strategy=numpyro.infer.init_to_median)
    sampler = numpyro.infer.MCMC(
        kernel, num_warmup=int(warm_up), num_samples=int(draws), num_chains=4, progress_bar=False
    )
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * event.endswith("backend_compile_duration"))
    )
    began = time.perf_counter()
    sampler.run(jax.random.key(1), observed)
    found = {name: np.asarray(x) for name, x in sampler.get_samples(group_by_chain=True).items()}
    np.savez(out, seconds=time.perf_counter() - began, compiling=sum(compiling), **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
