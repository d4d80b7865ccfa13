"""Changes to a model's rates, written as text such as `phi*2 from 2020 over 5`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import to_number
from drinkfit.model.inputs.series import inputs_in
from drinkfit.model.model import Model
from drinkfit.model.parser import MAX_LENGTH, NAME, ExpressionError, normalise, split_name
from drinkfit.model.strata.rates import parameters_behind

_WORDS = ("from", "to", "over")
_HEAD = re.compile(rf"({NAME.pattern})\s*(\*=?|=)(.+)", re.DOTALL)
_FORM = "write RATE*FACTOR or RATE=VALUE, then perhaps from TIME, to TIME, and over DURATION for a ramp."


@dataclass(frozen=True)
class Change:
    """A rate multiplied by `size` or set to it, from `begin` (None: when the projection begins) to `end`.

    With a `path` of (time, value) pairs, the rate is set to `size` times each value in turn, from its time on.
    """

    rate: str
    scales: bool
    size: float
    begin: float | None = None
    end: float | None = None
    ramp: float = 0.0
    path: tuple[tuple[float, float], ...] = ()


def check_rate(model: Model, name: str) -> None:
    """Refuse a name that is neither a parameter nor an input of the equations."""
    used = set().union(*(e.free_symbols for e in model.rhs))
    rates = [s.name for s in model.parameter_symbols if s in used]
    rates += [series.name for series in inputs_in(model.rhs)]
    if model.strata:  # beta stands for all its levels, and phi[young] for one stratum's share of phi
        model.strata.select(split_name(name)[1])
        rates = list(dict.fromkeys(split_name(rate)[0] for rate in rates))
    if (split_name(name)[0] if model.strata else name) not in rates:
        raise ExpressionError(f"'{shorten(name, 40)}' is not a rate of the equations. {suggest(name, rates)}")


def parse_changes(model: Model, texts: str | Sequence[str]) -> tuple[Change, ...]:
    """Read one scenario: a list of changes, or one text with semicolons between them."""
    texts = [texts] if isinstance(texts, str) else texts
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) and len(text) <= MAX_LENGTH for text in texts)):
        raise ExpressionError(f"a scenario is short text, or a list of such: {_FORM}")
    if not (parts := [part for text in texts for part in normalise(text).split(";") if part.strip()]):
        raise ExpressionError(f"the scenario changes nothing: {_FORM}")
    return tuple(_parse(model, part) for part in parts)


def path_text(rate: str, values: Sequence[float], times: Sequence[float]) -> str:
    """Write the change that sets a rate to each value in turn, between the times, of which there is one more."""
    levels, edges = (",".join(repr(float(x)).removesuffix(".0") for x in numbers) for numbers in (values, times))
    return f"{rate}={levels} between {edges}"


def _parse_path(model: Model, text: str) -> Change:
    head, _, tail = text.partition(" between ")
    rate, _, levels = head.partition("=")
    try:
        values, times = ([to_number(float(x)) for x in part.split(",")] for part in (levels, tail))
    except ValueError:
        values = times = []
    if len(times) != len(values) + 1 or any(a >= b for a, b in pairwise(times)):
        raise ExpressionError(
            f"'{shorten(text, 60)}' cannot be read: write plain numbers, with rising times and one more of them than "
            "values, as in phi=0.5,0.2 between 0,4,10."
        )
    check_rate(model, rate.strip())
    return Change(rate.strip(), False, 1.0, times[0], times[-1], path=tuple(zip(times, values, strict=False)))


def _parse(model: Model, text: str) -> Change:
    if "between" in text.split()[1:]:
        return _parse_path(model, " ".join(text.split()))
    head, *rest = re.split(rf" ({'|'.join(_WORDS)}) ", " ".join(text.split()))
    if not (match := _HEAD.fullmatch(head)) or len(set(rest[::2])) < len(rest) // 2:
        raise ExpressionError(f"'{shorten(text.strip(), 60)}' cannot be read: {_FORM}")
    check_rate(model, match[1])
    given = {word: to_number(number) for word, number in zip(rest[::2], rest[1::2], strict=True)}
    change = Change(
        match[1], match[2] != "=", to_number(match[3]), given.get("from"), given.get("to"), given.get("over", 0.0)
    )
    series = model.inputs.get(change.rate, model.inputs.get(split_name(change.rate)[0]))
    lowest = series.values.min() if series else min(model.parameters[x] for x in parameters_behind(model, change.rate))
    if change.ramp < 0 or (change.size < 0 and (change.scales or lowest >= 0)):
        raise ExpressionError(
            f"in '{shorten(text.strip(), 60)}' a number is negative. To cut a rate by 20%, write *0.8."
        )
    if change.begin is not None and change.end is not None and change.end <= change.begin:
        raise ExpressionError(f"'{shorten(text.strip(), 60)}' ends before it begins. Correct the dates.")
    return change
