"""The times at which a model's rates jump, bend or peak, so that no step passes over one."""

from collections.abc import Sequence
from itertools import combinations, product

import sympy as sp

from drinkfit.base.errors import InputError
from drinkfit.model.functions import TIME, Step
from drinkfit.model.inputs.series import Input
from drinkfit.model.ordering import parts_of

MAX_BREAKS = 500
_MAX_PIECES = 64
_MAX_SHAPES = 16
_STEPS_PER_PERIOD = 24


def break_points(rhs: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Return the times of jumps, and the times of other features, as expressions in the parameters.

    The features are the corners of min, max and abs, and the centres of shapes such as tanh((t - a)/w)
    or exp(-(t - a)^2). A time too many costs one restart of the solver and does no harm.
    """
    jumps: list[sp.Expr] = []
    features: list[sp.Expr] = []
    for node in parts_of(rhs):
        if (
            not node.args
            or node.is_Add
            or node.is_Mul
            or isinstance(node, sp.sin | sp.cos | Input)
            or not node.has(TIME)
        ):
            continue
        if node.func in (sp.Min, sp.Max):
            sides = [_pieces(argument) for argument in node.args]
            zeros = [a - b for one, other in combinations(sides, 2) for a, b in product(one, other)]
        else:
            zeros = [piece for argument in node.args for piece in _pieces(argument)]
            if len(zeros) > _MAX_SHAPES:  # a spline, which its own corners resolve
                continue
        for zero in zeros:
            (jumps if node.func is Step else features).extend(_roots(zero, states))
    jumps = list(dict.fromkeys(jumps))
    features = [time for time in dict.fromkeys(features) if time not in jumps]
    if len(jumps) + len(features) > MAX_BREAKS:
        raise InputError(f"The model's rates change at more than {MAX_BREAKS} times. Use fewer steps.")
    return jumps, features


def longest_step(rhs: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> sp.Expr:
    """Return a step length that resolves every periodic rate."""
    waves = [part for part in parts_of(rhs) if isinstance(part, sp.sin | sp.cos)]
    slopes = [wave.args[0].diff(TIME) for wave in sorted(waves, key=sp.default_sort_key)]
    speeds = [sp.Abs(slope) for slope in slopes if slope != 0 and not slope.has(TIME, Step, *states)]
    return 2 * sp.pi / _STEPS_PER_PERIOD / sp.Max(*speeds) if speeds else sp.oo


def _pieces(expression: sp.Expr) -> list[sp.Expr]:
    """Return the smooth expressions that a piecewise one can equal."""
    if not expression.has(TIME) or not expression.has(sp.Min, sp.Max, Step):
        return [expression]
    if expression.func is Step:
        return [sp.S.Zero, sp.S.One]
    parts = [_pieces(argument) for argument in expression.args]
    if expression.func in (sp.Min, sp.Max):
        return [piece for part in parts for piece in part][:_MAX_PIECES]
    return [expression.func(*choice) for choice, _ in zip(product(*parts), range(_MAX_PIECES), strict=False)]


def _roots(expression: sp.Expr, states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Return where an expression that is linear or quadratic in t, and free of states, is 0."""
    if not expression.has(TIME) or expression.has(Input, *states):
        return []
    slope = expression.diff(TIME)
    curvature = slope.diff(TIME)
    if slope == 0 or curvature.has(TIME) or not expression.is_polynomial(TIME):
        return []
    value, slope = expression.xreplace({TIME: 0}), slope.xreplace({TIME: 0})
    if curvature == 0:
        return [-value / slope]
    vertex = -slope / curvature
    half_width = sp.sqrt(-2 * expression.xreplace({TIME: vertex}) / curvature)
    return [time for time in (vertex - half_width, vertex, vertex + half_width) if not time.has(sp.I)]
