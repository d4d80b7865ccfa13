"""The default sampler on posteriors that are known exactly, its limits, and what it says."""

import itertools
import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, Study
from drinkfit.assessment.marginal import bridge, marginal_likelihood
from drinkfit.base import monitor
from drinkfit.posterior.density import Density
from drinkfit.sampling import auto
from drinkfit.sampling.chains import Divergences
from drinkfit.sampling.convergence import ess
from drinkfit.sampling.diagnostics import gathering
from drinkfit.transport.kernel import LogDensity, MappedKernel
from drinkfit.transport.mixture import Transport

STILL = Model(equations={"x": "0*x"}, states={"x": 1}, parameters={})


def study(formula, priors, y, sigma, **more):
    """Return a study in which `y`, at times 0, 1, ..., is the formula with a normal error."""
    data = pd.DataFrame({"time": np.arange(len(y)), "value": y}) if isinstance(y, list) else y
    observe = {"prevalence": {"model": formula, "likelihood": "normal", "sigma": sigma}}
    return Study(model=STILL, data=data, observe=observe, priors=priors, **more)


def fit(*arguments, seed=1, **options):
    return drinkfit.fit(*arguments, seed=seed, progress=False, report=False, **options)


def assert_share(holds, expected):
    """Within four Monte Carlo errors."""
    holds = np.asarray(holds, float)
    assert abs(holds.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / min(ess(holds), holds.size))


FUNNEL = study("a*exp(s)", {"a": "Normal(0, 1)", "s": "Normal(0, 2)"}, [0.0], 0.1)


def funnel_mass(up_to):
    return integrate.quad(
        lambda s: stats.norm.pdf(s, 0, 2) * stats.norm.pdf(0, 0, np.hypot(0.1, np.exp(s))), -20, up_to
    )[0]


@pytest.fixture(scope="module")
def funnel(tmp_path_factory):
    return fit(FUNNEL, tmp_path_factory.mktemp("funnel") / "run")


def test_an_easy_posterior_gets_nuts_and_no_more(example_run):
    assert (example_run.chains.method.name, example_run.chains.method.thin, example_run.transport) == ("nuts", 1, None)
    assert example_run.record["counts"]["evaluations"] < 50_000


def test_a_funnel_gets_a_map_and_comes_out_right(funnel, example_run):
    assert funnel.diagnostics.converged
    assert funnel.chains.method.name == "transport"
    assert dict(funnel.posterior.sizes) == {"chain": 4, "draw": 1000}
    for limit in (-5, -2, 0, 1.5):
        assert_share(funnel.posterior["s"] < limit, funnel_mass(limit) / funnel_mass(20))
    assert set(funnel.tree["sample_stats"].data_vars) == set(example_run.tree["sample_stats"].data_vars)
    # The search, the pilot and the learning are counted too.
    assert funnel.record["counts"]["evaluations"] > funnel.tree["sample_stats"]["n_steps"].sum() + 10_000


def test_chains_are_exact_through_poor_maps_with_long_steps(funnel):
    """Half of the paths need their step halved, and two maps compete for each point."""
    density, rng = Density(funnel.design), np.random.default_rng(0)
    maps = [Transport.start(rng.normal(centre, 1.0, (99, 2)), rng, 2, 1) for centre in ([0, -3], [0.3, 0.5])]
    kernel = MappedKernel(
        LogDensity(density.function.address, density.table.ctypes.data), Transport.mix(maps, np.ones(2)), 1.0
    )
    found = kernel.run(np.zeros((4, 2)), 40_000, rng, lambda _: True)
    assert 0.1 < (found["path_acceptance"] == 0).mean() < 0.9
    for limit in (-5, -2, 0, 1.5):
        assert_share(found["point"][..., 1] < limit, funnel_mass(limit) / funnel_mass(20))


def test_modes_get_their_weights():
    run = fit(study("a^2 + t*b^2", {"a": "Normal(0.5, 0.5)", "b": "Normal(-0.3, 1)"}, [0.25, 1.25, 2.25], 0.01))
    assert run.diagnostics.converged
    assert "4 modes" in run.chains.steps[0]
    assert_share(run.posterior["a"] < 0, 1 / (1 + np.exp(2)))  # the ratio of the prior's heights at -0.5 and 0.5
    assert_share(run.posterior["b"] > 0, 1 / (1 + np.exp(0.6)))


def test_rates_that_can_trade_places_are_found_in_both():
    priors = {"a": "LogNormal(0, 1)", "b": "LogNormal(-0.5, 1)", "c": "Normal(1, 1)", "d": "Normal(1, 1)"}
    y = np.exp(-np.arange(12)) + np.exp(-0.05 * np.arange(12))
    run = fit(study("c*exp(-a*t) + d*exp(-b*t)", priors, y.tolist(), 0.002))
    assert run.diagnostics.converged
    assert_share(run.posterior["a"] < run.posterior["b"], 1 / (1 + np.sqrt(20)))


def test_power_tails_are_reached():
    run = fit(study("a + 1e-9*b", {"a": "Normal(0, 1)", "b": "Cauchy(3, 2)"}, [0.0], 1), draws=4000)
    assert run.diagnostics.converged
    for level in (0.005, 0.025, 0.975, 0.995):
        assert_share(run.posterior["b"] < stats.cauchy(3, 2).ppf(level), level)


def test_a_wall_or_a_cliff_is_no_divergence():
    normals = dict.fromkeys("ab", "Normal(0, 1)")
    disc = fit(study("sqrt(1 - a^2 - b^2)", normals, [0.0], 100))
    assert disc.diagnostics.converged
    assert_share(disc.posterior["a"] ** 2 + disc.posterior["b"] ** 2 < 0.8, np.expm1(-0.4) / np.expm1(-0.5))
    cliff = fit(study("3*step(a - 1)", {"a": "Normal(0, 1)"}, [3.0], 1))
    assert cliff.diagnostics.converged
    assert_share(cliff.posterior["a"] > 1, 1 / (1 + np.exp(-4.5) * stats.norm.cdf(1) / stats.norm.sf(1)))


def test_pooled_groups_get_a_map_and_the_marginal_likelihood_of_a_hierarchy():
    y = np.random.default_rng(0).normal(1, 1.2, 8)
    data = pd.DataFrame({"time": 0, "group": list("abcdefgh"), "value": y})
    run = fit(study("m", {"m": "Normal(0, 2)", "m_group_sd": "HalfNormal(1)"}, data, 1, groups={"pooled": ["m"]}))

    def mass(up_to):
        def joint(sd):
            return stats.halfnorm.pdf(sd) * stats.multivariate_normal(cov=4 + (1 + sd**2) * np.eye(8)).pdf(y)

        return integrate.quad(joint, 0, up_to, epsabs=0)[0]

    assert (run.diagnostics.converged, run.chains.method.name) == (True, "transport")
    for limit in (0.05, 0.5, 1.5):
        assert_share(run.posterior["m_group_sd"] < limit, mass(limit) / mass(10))
    found = marginal_likelihood(run)
    assert (found.value, found.doubt) == (pytest.approx(np.log(mass(10)), abs=4 * found.se), "")
    assert "part of a joint fit" in marginal_likelihood(run.for_group("a")).doubt
    with pytest.raises(InputError, match="whole run"):
        drinkfit.extend(run.for_group("a"))
    assert_share(
        drinkfit.extend(run, draws=1000, progress=False).posterior["m_group_sd"][:, 1000:] < 0.5, mass(0.5) / mass(10)
    )


def test_without_a_map_nuts_takes_smaller_steps_or_longer_chains(monkeypatch):
    monkeypatch.setattr(auto, "_MAX_MAPPED_SIZE", 1)
    run = fit(study("a*exp(s)", {"a": "Normal(0, 1)", "s": "Normal(0, 0.6)"}, [0.0], 0.1), draws=250)
    method = run.chains.method
    assert (run.diagnostics.converged, method.name, run.posterior.sizes["draw"]) == (True, "nuts", 250)
    assert method.thin > 1
    assert run.chains.divergences.transitions == 1000 * method.thin
    assert "did not pass the checks" in " ".join(run.chains.steps)


def test_explicit_settings_are_kept(funnel):
    run = fit(FUNNEL, draws=400, chains=3, tune=77, target_accept=0.99)
    assert [run.record[key] for key in ("draws", "chains", "tune", "target_accept")] == [400, 3, 77, 0.99]
    assert run.posterior["s"].shape == (3, 400)
    assert run.chains.method.step < funnel.chains.method.step
    with pytest.warns(DrinkfitWarning, match="drinkfit (fit|extend) "):
        once = fit(FUNNEL, sampler="nutpie", target_accept=0.6)
    assert (once.chains.method.name, once.chains.method.thin, once.record["tune"]) == ("nuts", 1, 1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_time": 0}, "seconds above 0"),
        ({"max_time": float("nan")}, "seconds above 0"),
        ({"max_time": 9, "sampler": "smc"}, "Leave out max_time"),
        ({"sampler": "atuo"}, "Did you mean 'auto'"),
        ({"tune": 2.5}, "whole number"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(FUNNEL, **options)


@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
@pytest.mark.parametrize("looks", [0, 40, 250])
def test_a_fit_that_runs_out_of_time_is_saved_says_so_and_can_go_on(looks, tmp_path, monkeypatch):
    """The clock is one that runs out after so many looks: in the pilot, the learning or the sampling."""
    with monkeypatch.context() as patch:
        patch.setattr(monitor, "monotonic", itertools.count().__next__)
        run = fit(FUNNEL, tmp_path / "run", max_time=looks + 0.5, draws=5000)
    assert run.diagnostics.converged or re.search("drinkfit extend .* --max-time", run.diagnostics.problems[-1])
    assert looks or not run.diagnostics.converged
    assert 4 <= run.posterior.sizes["draw"] == run.record["draws"] < 5000
    assert drinkfit.load_run(tmp_path / "run").chains.time_limit == looks + 0.5
    longer = drinkfit.extend(tmp_path / "run", report=False, progress=False)
    assert longer.diagnostics.converged
    assert_share(longer.posterior["s"] < 0, funnel_mass(0) / funnel_mass(20))


def test_a_saved_run_is_extended_from_where_it_stopped(funnel, example_run, tmp_path):
    for run in (drinkfit.load_run(funnel.folder), example_run):
        longer = drinkfit.extend(run, tmp_path / run.chains.method.name, draws=500, report=False, progress=False)
        xr.testing.assert_equal(longer.posterior.isel(draw=slice(1000)), run.posterior)
        assert longer.tree["log_likelihood"]["y"].shape[:2] == (4, 1500)
        assert longer.diagnostics.converged
        assert 0 < longer.record["counts"]["evaluations"] / run.record["counts"]["evaluations"] - 1 < 0.8
        again = drinkfit.extend(longer.folder, draws=500, report=False, progress=False)
        assert len(np.unique(again.values()[:, 0])) > 0.9 * 8000  # each extension has random numbers of its own
        assert drinkfit.load_run(longer.folder).posterior.sizes["draw"] == 2000


def test_a_damaged_map_is_named(funnel, tmp_path):
    drinkfit.save_run(funnel, tmp_path / "run", report=False)
    (tmp_path / "run" / "transport.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"transport\.npz is damaged"):
        drinkfit.load_run(tmp_path / "run")


def test_divergences_that_gather_withhold_the_verdict(funnel):
    draws, rng = {name: funnel.posterior[name].to_numpy() for name in "as"}, np.random.default_rng(0)

    def at(places):
        return Divergences.among(draws, np.isin(np.arange(4000), places).reshape(4, 1000))

    order = np.argsort(draws["s"].ravel())
    assert "s is near" in gathering(draws, at(order[-40::15]))  # three, in the last 1%
    assert "s is near" in gathering(draws, at(order[2000:2100:20]))  # five, together in the middle
    assert np.mean([bool(gathering(draws, at(rng.integers(4000, size=1 + k % 12)))) for k in range(500)]) < 0.02
    record = funnel.record | replace(funnel.chains, divergences=at(order[-40::15])).account()
    assert re.search("(?s)not converged.*3 of 4,000.*gather where s", str(replace(funnel, record=record).diagnostics))


def test_too_few_effective_draws_in_a_tail_withhold_the_verdict(funnel):
    summary = funnel.summary.assign(ess_tail=[3000, 399])
    assert "in the tails of s (down to 399" in str(replace(funnel, summary=summary).diagnostics)


def test_the_advice_is_a_command_that_works_and_scripts_can_insist(tmp_path, command, examples):
    options = "--out", "my run", "--no-report", "--seed", 1, "--draws", 40
    done = command("fit", examples / "relapse_study.toml", *options, "--require-convergence")
    assert done.returncode == 3
    assert "Running a pilot" in done.stderr
    advice = shlex.split(re.search(r": drinkfit (.*)", done.stderr)[1])
    assert command(*advice, "--no-report", "--require-convergence").returncode == 0
    assert json.loads((tmp_path / "my run" / "run.json").read_text())["converged"]
    assert command("fit", "my run", *options, "--overwrite").returncode == 0


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_compare_gives_the_marginal_likelihood(funnel):
    wide = fit(study("a", {"a": "Normal(1, 3)"}, [0.0], 0.1))
    table = drinkfit.compare({"funnel": funnel, "wide": wide}).set_index("run").loc[["funnel", "wide"]]
    exact = np.log([funnel_mass(20), stats.norm.pdf(0, 1, np.hypot(3, 0.1))])
    assert (abs(table["log_marginal_likelihood"] - exact) < 4 * table["marginal_se"]).all()
    assert (table["marginal_se"] < 0.02).all()
    assert table["marginal_reliable"].all()


def test_the_marginal_likelihood_has_every_constant_and_the_confined_prior():
    """Under flat priors confined to a + b < 1, a is Beta(1, 2), so its count is beta-binomial."""
    model = Model(
        equations={"A": "-A", "B": "-B", "C": "-C"},
        states={"A": "a", "B": "b", "C": "1 - a - b"},
        parameters={"a": 0.1, "b": 0.1},
    )
    data, priors = pd.DataFrame({"time": [0], "cases": [12], "n": 40}), {"a": "Beta(1, 1)", "b": "Uniform(0, 1)"}
    found = marginal_likelihood(fit(Study(model=model, data=data, observe={"prevalence": "A"}, priors=priors)))
    assert found.value == pytest.approx(stats.betabinom.logpmf(12, 40, 1, 2), abs=4 * found.se)


def test_the_bridges_error_is_honest_and_it_notices_missed_mass():
    rng, p, q = np.random.default_rng(0), stats.norm(0, 1), stats.norm(0.7, 1.5)

    def estimate(log_p):
        draws, proposals = p.rvs((2, 300), random_state=rng), q.rvs(500, random_state=rng)
        return bridge(log_p(draws) - q.logpdf(draws), log_p(proposals) - q.logpdf(proposals))

    found = [estimate(lambda x: p.logpdf(x) + 5) for _ in range(300)]
    assert np.mean([abs(one.value - 5) < 1.96 * one.se for one in found]) == pytest.approx(0.95, abs=0.035)
    assert np.mean([bool(one.doubt) for one in found]) < 0.01
    assert "missed" in estimate(lambda x: np.logaddexp(p.logpdf(x), 3 + stats.norm(4, 0.15).logpdf(x))).doubt


@pytest.mark.examples
def test_calibration_passes_where_the_map_is_needed():
    result = drinkfit.calibrate(FUNNEL, simulations=40, seed=0)
    assert result.passed
