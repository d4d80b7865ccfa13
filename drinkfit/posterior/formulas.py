"""A study's priors, predictions and likelihoods as one compiled C function. kernel.py describes its tasks."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from drinkfit.compiler.cache import derived
from drinkfit.model.codegen import assignments, indent
from drinkfit.model.functions import Step
from drinkfit.model.ordering import key_of
from drinkfit.model.priors import FAMILIES
from drinkfit.posterior import kernel
from drinkfit.posterior.design import Design
from drinkfit.study.evidence.censoring import standard_score
from drinkfit.study.joint_likelihoods import digamma
from drinkfit.study.measurement import PREDICTED
from drinkfit.study.series import Series
from drinkfit.surveys.distributions import LIKELIHOODS, SYMBOLS, Y


def constants(design: Design, prior: float, stretch: float) -> list[float]:
    """Return q: the parameters, the weights of the priors and of the coordinates' stretch, the priors' arguments."""
    study = design.study
    fixed = [study.model.parameters.get(name, math.nan) for name in design.parameters]
    return [*fixed, prior, stretch, *(argument for one in study.priors.values() for argument in one.arguments)]


def formulas(design: Design) -> int:
    """Return the function's address. It holds neither data nor the priors' numbers, so it is seldom compiled."""
    space, study, series = design.space, design.study, design.study.series
    return _compile(
        (space.top, space.symbols, space.coordinates, tuple(space.values), tuple(space.stretches)),
        tuple((prior.family, name in study.log_scale) for name, prior in study.priors.items()),
        design.arguments,
        len(design.model.states),
        tuple(
            (prediction, s.likelihood.name, *s.sizes, bool(s.aux.any()), _goes_together(s), bool(s.hidden))
            for prediction, s in zip(design.predictions, series, strict=True)
        ),
        (tuple(joint.dependence for joint in study.joints), tuple(wall.margin for wall in study.limits.walls)),
    )


def _goes_together(series: Series) -> bool:
    return series.is_correlated or series.likelihood.by_wave


def _slopes(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    present = expression.free_symbols
    return [expression.diff(s) if s in present else sp.S.Zero for s in symbols]


@lru_cache(maxsize=256)
def _compile(*parts: Any) -> int:
    key, namespace = key_of(parts), {"xp": np, "gammaln": math.lgamma, "digamma": digamma}
    return derived(__name__, "task, x, q, out", key, lambda: _lines(*parts), kernel.FORMULAS, namespace).address


def _lines(space: tuple, families: tuple, arguments: tuple, n: int, series: tuple, ties: tuple) -> list[str]:
    top, symbols, u, values, stretches = space
    q = list(arguments[1 + n :])

    def constant() -> sp.Symbol:
        q.append(sp.Symbol(f"#q{len(q)}", real=True))
        return q[-1]

    of_prior, of_stretch, terms = constant(), constant(), []
    for (name, on_log_scale), value, stretch in zip(families, values, stretches, strict=True):
        log_prior = FAMILIES[name].log_kernel(value, *(constant() for _ in FAMILIES[name].arguments))
        if on_log_scale:  # the logarithm's Jacobian moves into the prior, which shifts its mode and leaves the sum
            log_prior, stretch = log_prior + sp.log(value), stretch - sp.log(value)
        terms.append(of_prior * log_prior + of_stretch * stretch)

    def task(number: int, inputs: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]) -> list[str]:
        names = {s: f"q[{j}]" for j, s in enumerate(q)} | {s: f"x[{i}]" for i, s in enumerate(inputs)}
        targets = ((f"out[{i}]", e) for i, e in enumerate(outputs) if e != 0 or number != kernel.PRIOR)
        return [
            f"if task == {number}:",
            *indent([*assignments(targets, names, f"c{number}_".replace("-", "m")), "return"]),
        ]

    # A wall's term is 0 inside it and minus infinity beyond. Terms that hold a group's own values count for each group.
    shared, own, (dependences, walls) = terms[:top], terms[top:], ties
    at = dict(zip(symbols, values, strict=True))
    for dependence in dependences:
        (own if dependence.has(*symbols[top:]) else shared).append(of_prior * dependence.xreplace(at))
    own += [sp.log(Step(margin.xreplace(at))) for margin in walls]
    totals = [sp.Add(*shared), sp.Add(*own)]
    gradients = [
        [sp.Add(*column) for column in zip([0] * len(u), *(_slopes(term, u) for term in part), strict=True)]
        for part in (shared, own)
    ]
    jacobian = [slope for value in values for slope in _slopes(value, u)]
    body = task(kernel.PRIOR, u, [*totals, *gradients[0], *gradients[1], *values, *jacobian])
    for index, (prediction, likelihood, spread, drift, shape, has_aux, together, censored) in enumerate(series):
        outputs = [prediction, *_slopes(prediction, (*arguments[1 : 1 + n], *symbols))]
        body += task(kernel.PREDICTION + 2 * index, arguments[: 1 + n], outputs)
        inputs = (SYMBOLS.mean, Y, SYMBOLS.aux)
        if together:
            outputs = [spread, drift, *_slopes(spread, symbols), *_slopes(drift, symbols)]
            body += task(kernel.LIKELIHOOD + 2 * index, inputs, outputs)
            continue
        chosen, spread = LIKELIHOODS[likelihood], spread.xreplace({PREDICTED: SYMBOLS.mean})
        log_density = chosen.log_density(Y, SYMBOLS if has_aux else SYMBOLS._replace(aux=0))
        varying = log_density.as_independent(SYMBOLS.mean, SYMBOLS.spread, SYMBOLS.shape, as_Add=True)[1]
        tasks = {kernel.LIKELIHOOD + 2 * index: varying}
        if censored:
            tasks[kernel.CENSORED - index] = log_density if chosen.support.is_whole else standard_score(chosen)
        for number, formula in tasks.items():
            value = formula.xreplace({SYMBOLS.spread: spread, SYMBOLS.shape: shape})
            body += task(number, inputs, [value, value.diff(SYMBOLS.mean), spread, *_slopes(value, symbols)])
    return body
