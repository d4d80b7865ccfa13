"""A study's priors, predictions and likelihoods as compiled C functions. kernel.py describes their tasks."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from drinkfit.compiler.cache import derived
from drinkfit.model.algebra.graph import ONE, ZERO, Graph, Node
from drinkfit.model.codegen import listing, task
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.ordering import key_of, parts_of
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
    """Return the address of the priors and likelihoods. They hold neither data nor the priors' numbers."""
    space, study = design.space, design.study
    return _compile_formulas(
        (space.top, space.symbols, space.coordinates, tuple(space.values), tuple(space.stretches)),
        tuple((prior.family, name in study.log_scale) for name, prior in study.priors.items()),
        design.arguments[1 + len(design.model.states) :],
        tuple(
            (s.likelihood.name, *s.sizes, bool(s.aux.any()), _goes_together(s), bool(s.hidden)) for s in study.series
        ),
        (tuple(joint.dependence for joint in study.joints), tuple(wall.margin for wall in study.limits.walls)),
    )


def predictions(design: Design) -> int:
    """Return the address of the predictions."""
    return _compile_predictions(design.predictions, design.arguments, len(design.model.states), design.space.symbols)


def jacobian_entries(values: Sequence[sp.Expr], coordinates: Sequence[sp.Symbol]) -> list[tuple[int, int]]:
    """Return the places of each value and of each coordinate in it."""
    places = {u: j for j, u in enumerate(coordinates)}
    return [(e, j) for e, x in enumerate(values) for j in sorted(places[u] for u in parts_of([x]) if u in places)]


def span(sizes: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> tuple[int, int]:
    """Return the shortest range of the estimated parameters that holds those in the sizes of a series' noise."""
    present = set(parts_of(sizes))
    places = [e for e, x in enumerate(symbols) if x in present]
    return (places[0], places[-1] + 1) if places else (0, 0)


def _goes_together(series: Series) -> bool:
    return series.is_correlated or series.likelihood.by_wave


@lru_cache(maxsize=256)
def _compile_predictions(*parts: Any) -> int:
    arguments, write = "task, t, weight, y, q, of_y, of_values", partial(_prediction_lines, *parts)
    return derived(__name__, arguments, key_of(parts), write, kernel.PREDICTIONS, {"xp": np}).address


def _prediction_lines(expressions: tuple, arguments: tuple, n: int, symbols: tuple) -> list[str]:
    graph, states, weight, lines = Graph(), arguments[1 : 1 + n], symbol("#weight"), []
    names = {TIME: "t", weight: "weight"} | {s: f"y[{i}]" for i, s in enumerate(states)}
    names |= {s: f"q[{j}]" for j, s in enumerate(arguments[1 + n :])}
    places = [*(f"of_y[{i}] +=" for i in range(n)), *(f"of_values[{e}] +=" for e in range(len(symbols)))]
    by = [graph.of(s) for s in (*states, *symbols)]
    for index, prediction in enumerate(map(graph.of, expressions)):
        slopes = zip(places, graph.gradient([(prediction, graph.of(weight))], by), strict=True)
        lines += task(kernel.MEAN + 2 * index, listing(graph, [("of_y[0] =", prediction)], names, "c"))
        lines += task(kernel.SLOPES + 2 * index, listing(graph, [x for x in slopes if x[1] != ZERO], names, "c"))
    return lines


@lru_cache(maxsize=256)
def _compile_formulas(*parts: Any) -> int:
    key, namespace = key_of(parts), {"xp": np, "gammaln": math.lgamma, "digamma": digamma}
    return derived(__name__, "task, x, q, out", key, lambda: _lines(*parts), kernel.FORMULAS, namespace).address


def _lines(space: tuple, families: tuple, parameters: tuple, series: tuple, ties: tuple) -> list[str]:
    top, symbols, u, values, stretches = space
    q = list(parameters)

    def constant() -> sp.Symbol:
        q.append(sp.Symbol(f"#q{len(q)}", real=True))
        return q[-1]

    of_prior, of_stretch, terms = constant(), constant(), []
    for (name, on_log_scale), value, stretch in zip(families, values, stretches, strict=True):
        log_prior = FAMILIES[name].log_kernel(value, *(constant() for _ in FAMILIES[name].arguments))
        if on_log_scale:  # the logarithm's Jacobian moves into the prior, which shifts its mode and leaves the sum
            log_prior, stretch = log_prior + sp.log(value), stretch - sp.log(value)
        terms.append(of_prior * log_prior + of_stretch * stretch)

    # A wall's term is 0 inside it and minus infinity beyond. Terms that hold a group's own values count for each group.
    shared, own, (dependences, walls) = terms[:top], terms[top:], ties
    at = dict(zip(symbols, values, strict=True))
    for dependence in dependences:
        (own if dependence.has(*symbols[top:]) else shared).append(of_prior * dependence.xreplace(at))
    own += [sp.log(Step(margin.xreplace(at))) for margin in walls]
    graph, names = Graph(), {s: f"q[{j}]" for j, s in enumerate(q)}
    d, coordinates, estimated = len(u), list(map(graph.of, u)), list(map(graph.of, symbols))
    totals, nodes = [graph.sum(map(graph.of, part)) for part in (shared, own)], list(map(graph.of, values))
    gradients = [slope for total in totals for slope in graph.gradient([(total, ONE)], coordinates)]
    outputs, jacobian = dict(enumerate([*totals, *gradients, *nodes])), graph.derivatives(nodes, coordinates)
    outputs |= {2 + 3 * d + e * d + j: jacobian[e].get(j, ZERO) for e, j in jacobian_entries(values, u)}
    body = task(kernel.PRIOR, _stores(graph, outputs, names | {s: f"x[{i}]" for i, s in enumerate(u)}))

    names |= {SYMBOLS.mean: "x[0]", Y: "x[1]", SYMBOLS.aux: "x[2]"}
    for index, (likelihood, spread, drift, shape, has_aux, together, censored) in enumerate(series):
        within = range(*span((spread, drift, shape), symbols))
        if together:
            outputs = dict(enumerate(sizes := [graph.of(spread), graph.of(drift)]))
            for first, slopes in zip((2, 2 + d), graph.derivatives(sizes, estimated), strict=True):
                outputs |= {first + e: slopes.get(e, ZERO) for e in within}
            body += task(kernel.LIKELIHOOD + 2 * index, _stores(graph, outputs, names))
            continue
        spread = spread.xreplace({PREDICTED: SYMBOLS.mean})
        for kind in (kernel.LIKELIHOOD, kernel.CENSORED)[: 1 + censored]:
            formula = _row_formula(likelihood, has_aux, kind == kernel.CENSORED)
            value = graph.of(formula.xreplace({SYMBOLS.spread: spread, SYMBOLS.shape: shape}))
            of_mean, *of_estimated = graph.gradient([(value, ONE)], [graph.of(SYMBOLS.mean), *estimated])
            outputs = {0: value, 1: of_mean, 2: graph.of(spread)} | {3 + e: of_estimated[e] for e in within}
            cleared = [f"for e in range(3, {3 + d}):", "    out[e] = 0.0"] * (kind == kernel.CENSORED)
            body += task(kind + 2 * index, [*cleared, *_stores(graph, outputs, names)])
    return body


def _stores(graph: Graph, outputs: dict[int, Node], names: dict[sp.Symbol, str]) -> list[str]:
    return listing(graph, ((f"out[{place}] =", node) for place, node in outputs.items()), names, "c")


@cache
def _row_formula(name: str, has_aux: bool, is_censored: bool) -> sp.Expr:
    """Return what the task LIKELIHOOD or CENSORED works out for one row."""
    likelihood = LIKELIHOODS[name]
    log_density = likelihood.log_density(Y, SYMBOLS if has_aux else SYMBOLS._replace(aux=0))
    if is_censored:
        return log_density if likelihood.support.is_whole else standard_score(likelihood)
    return log_density.as_independent(SYMBOLS.mean, SYMBOLS.spread, SYMBOLS.shape, as_Add=True)[1]
