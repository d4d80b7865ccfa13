"""Formulas to Content MathML, as they are written: nothing is reordered or simplified."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from drinkfit.exchange.sbml.library import libsbml
from drinkfit.model.parser import NAME, tokens_of

LEVEL, VERSION = 3, 2
_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'


class _Part(NamedTuple):
    """A formula as a number and, if it is always 1 or 0, as a condition. SBML's tools keep the two apart."""

    number: str
    condition: str | None = None


def tree_of(formula: str, ids: Mapping[str, str]) -> Any:
    """Return libSBML's tree of a formula that a model has accepted. `ids` has the id of each name in it."""
    text = f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_Writer(formula, ids).sum().number}</math>'
    namespaces = libsbml.SBMLNamespaces(LEVEL, VERSION)
    return libsbml.readMathMLFromStringWithNamespaces(text, namespaces.getNamespaces())


def _number(value: float) -> _Part:
    is_whole = value == int(value) and abs(value) < 2**31
    return _Part(f'<cn type="integer">{int(value)}</cn>' if is_whole else f"<cn>{value!r}</cn>")


_ZERO, _ONE = _number(0), _number(1)


def _apply(operator: str, *parts: _Part) -> _Part:
    return _Part(f"<apply><{operator}/>{''.join(part.number for part in parts)}</apply>")


def _joined(operator: str, parts: list[_Part]) -> _Part:
    return parts[0] if len(parts) == 1 else _apply(operator, *parts)


def _holds(part: _Part) -> _Part:
    return _Part(part.condition) if part.condition else _apply("neq", part, _ZERO)


def _piecewise(*parts: _Part) -> _Part:
    pairs = zip(parts[::2], parts[1::2], strict=False)
    pieces = "".join(f"<piece>{value.number}{_holds(condition).number}</piece>" for value, condition in pairs)
    otherwise = f"<otherwise>{parts[-1].number}</otherwise>" if len(parts) % 2 else ""
    return _Part(f"<piecewise>{pieces}{otherwise}</piecewise>")


def _logical(operator: str, *parts: _Part) -> _Part:
    condition = _apply(operator, *parts).number
    return _Part(_piecewise(_ONE, _Part("", condition), _ZERO).number, condition)


_RENAMED = {"log": "ln", "sqrt": "root", "atan": "arctan"}
_COMPOSED: dict[str, Callable[..., _Part]] = {
    "logit": lambda x: _apply("ln", _apply("divide", x, _apply("minus", _ONE, x))),
    "expit": lambda x: _apply("divide", _ONE, _apply("plus", _ONE, _apply("exp", _apply("minus", x)))),
    "mix": lambda x: x,
    "total": lambda x: x,
    "step": lambda x: _logical("geq", x, _ZERO),
    "pulse": lambda x, a, b: _apply("minus", _logical("geq", x, a), _logical("geq", x, b)),
    "above": lambda a, b: _logical("gt", a, b),
    "at_least": lambda a, b: _logical("geq", a, b),
    "piecewise": _piecewise,
}


class _Writer:
    """Follows the grammar of `model/parser.py`."""

    def __init__(self, formula: str, ids: Mapping[str, str]) -> None:
        self.waiting, self.ids = tokens_of(formula)[::-1], ids

    def _accept(self, *tokens: str) -> str:
        return self.waiting.pop() if self.waiting and self.waiting[-1] in tokens else ""

    def sum(self) -> _Part:
        first, rest = self._product(), []
        while sign := self._accept("+", "-"):
            rest.append((sign, self._product()))
        if [sign for sign, _ in rest] == ["-"]:
            second = rest[0][1]
            is_negation = first == _ONE and second.condition
            return _logical("not", _holds(second)) if is_negation else _apply("minus", first, second)
        return _joined("plus", [first, *(part if sign == "+" else _apply("minus", part) for sign, part in rest)])

    def _product(self) -> _Part:
        above, below = [self._signed()], list[_Part]()
        while operator := self._accept("*", "/"):
            (above if operator == "*" else below).append(self._signed())
        if below:
            return _apply("divide", _joined("times", above), _joined("times", below))
        if len(above) > 1 and all(part.condition for part in above):
            return _logical("and", *map(_holds, above))
        return _joined("times", above)

    def _signed(self) -> _Part:
        if sign := self._accept("+", "-"):
            return self._signed() if sign == "+" else _apply("minus", self._signed())
        base = self._atom()
        return _apply("power", base, self._signed()) if self._accept("**", "^") else base

    def _atom(self) -> _Part:
        token = self.waiting.pop()
        if token == "(":
            return self._arguments()[0]
        if not NAME.fullmatch(token):
            return _number(float(token))
        if self._accept("("):
            arguments = self._arguments()
            return (
                _COMPOSED[token](*arguments) if token in _COMPOSED else _apply(_RENAMED.get(token, token), *arguments)
            )
        return _Part(f"<ci>{self.ids[token]}</ci>" if token in self.ids else {"t": _TIME, "pi": "<pi/>"}[token])

    def _arguments(self) -> list[_Part]:
        arguments = [self.sum()]
        while self.waiting.pop() == ",":  # or else the closing bracket
            arguments.append(self.sum())
        return arguments
