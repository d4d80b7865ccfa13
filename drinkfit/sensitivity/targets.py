"""What a sensitivity is asked of."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import sympy as sp

from drinkfit.analysis.system import System
from drinkfit.base.errors import InputError, shorten
from drinkfit.model.document import to_number
from drinkfit.model.functions import symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import NAME, ExpressionError
from drinkfit.solve.request import check_times

MAX_TARGETS = 10_000
SPANS = ("max", "argmax", "integral")
_PRINTED_R0 = re.compile(r"(?:[R𝑅ℛ]|\\mathcal\{R\})(?:0|₀|_0|_\{0\})")
_SPAN = re.compile(rf"({'|'.join(SPANS)})\s*\((.*)\)")


@dataclass(frozen=True)
class Target:
    """R0, or an expression at the equilibrium, at a time, over a span of time, or in the parameters alone."""

    label: str
    kind: str  # "R0", "equilibrium", "time", "formula", or one of SPANS
    expression: sp.Expr = sp.S.Zero
    time: float = float("nan")
    span: tuple[float, ...] = ()  # the end, or both ends; without one, until the model has settled


def parse_targets(model: Model, texts: str | Sequence[str]) -> list[Target]:
    """Read `R0`, `D*`, `D@10`, `D@0:25:1`, `max(D)@0:25` and formulas in parameters, each perhaps after `label=`."""
    targets = []
    for text in [texts] if isinstance(texts, str) else texts:
        try:
            targets += _parse(model, text.strip())
        except InputError as error:
            raise InputError(f"Target '{shorten(text, 60)}': {error}") from None
        if len(targets) > MAX_TARGETS:
            raise InputError(f"There are more than {MAX_TARGETS:,} targets. Use fewer times.")
    if not targets:
        raise InputError("Name a target, such as R0, D* or D@10.")
    return list({target.label: target for target in targets}.values())


def _parse(model: Model, text: str) -> list[Target]:
    label, equals, body = (part.strip() for part in text.partition("="))
    if not (equals and NAME.fullmatch(label.removesuffix("*"))):
        label, body = "", text
    if body == "R0" or (
        _PRINTED_R0.fullmatch(body) and body not in {*model.parameters, *model.written, *model.observables}
    ):
        return [Target(label or body, "R0")]
    if body.endswith("*"):
        return [Target(label or body, "equilibrium", model.expression(body[:-1]))]
    formula, at, times = body.partition("@")
    if (span := _SPAN.fullmatch(formula.strip())) and _is_one_argument(span[2]):
        return [_span(label or body, span[1], model.expression(span[2]), times.split(":") if at else [])]
    expression = model.expression(formula)
    if at:
        return [Target(f"{label or formula}@{t:.12g}", "time", expression, t) for t in check_times(times, None)[0]]
    if expression.has(*model.state_symbols):
        raise ExpressionError(
            f"say when: {shorten(body, 40)}* at the equilibrium, or {shorten(body, 40)}@10 at a time."
        )
    return [Target(label or body, "formula", expression)]


def _is_one_argument(text: str) -> bool:
    """Tell the inside of max(D) from those of max(D, H) and max(D, 1)*(H)."""
    depths = list(accumulate((character in "([") - (character in ")]") for character in text))
    return all(depth > 0 or (depth == 0 and c != ",") for depth, c in zip(depths, text, strict=True))


def _span(label: str, kind: str, expression: sp.Expr, ends: list[str]) -> Target:
    if len(ends) > 2 or (kind == "integral" and not ends):
        raise ExpressionError(f"give the end, as in {kind}(D)@25, or both ends, as in {kind}(D)@10:25.")
    return Target(label, kind, expression, span=tuple(map(to_number, ends)))


def check_resting(targets: Sequence[Target], system: System) -> None:
    """Refuse a target at equilibrium that holds a tally which never rests."""
    for target in (target for target in targets if target.kind == "equilibrium"):
        for name in (name for name in system.left_out if target.expression.has(symbol(name))):
            raise InputError(
                f"Target '{shorten(target.label, 60)}': {name} only keeps a tally, so it has no equilibrium. "
                f"Use a time, as in {name}@10, or the rate at which it grows."
            )
