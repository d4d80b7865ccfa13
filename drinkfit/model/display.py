"""Names and expressions as plain text and as LaTeX."""

import re
import unicodedata
from collections.abc import Iterable

import sympy as sp
from sympy.printing.str import StrPrinter

from drinkfit.model.inputs.series import by_name
from drinkfit.model.ordering import without_ties
from drinkfit.model.parser import split_name

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi "
    "pi rho sigma tau upsilon phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_COMMANDS = {*_GREEK.split(), *_CAPITALS.split()}
_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


class _Printer(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return f"{float(number):.12g}"

    def _print_Function(self, call: sp.Function) -> str:
        return f"{call.func.__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_Function


class _ExactPrinter(_Printer):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))


def as_text(expression: sp.Expr, exact: bool = False) -> str:
    """Write an expression in the model language. Its numbers have 12 digits, or all of them if `exact`."""
    return (_ExactPrinter if exact else _Printer)().doprint(*without_ties([expression])).replace("**", "^")


def as_latex(expression: sp.Basic | sp.Matrix) -> str:
    """Write an expression or a matrix as math-mode LaTeX."""
    expression = by_name(expression.as_immutable() if isinstance(expression, sp.MatrixBase) else expression)
    names = latex_names(s.name for s in expression.free_symbols)
    spelt = {s: names[s.name] for s in expression.free_symbols}
    return sp.latex(*without_ties([expression]), symbol_names=spelt, mat_str="array")


def escape_latex(text: str) -> str:
    """Make text print as itself in LaTeX."""
    return "".join(f"$\\{greek}$" if (greek := _spelt(c)) else _ESCAPES.get(c, c) for c in text)


def latex_names(names: Iterable[str]) -> dict[str, str]:
    """Return math-mode LaTeX for each name. Names that would look alike, as `lambda` and `λ`, stay apart."""
    result: dict[str, str] = {}
    for name in sorted(set(names), key=lambda name: (name.isascii(), name)):
        stem, index = _split(name)
        pretty = _word(stem) + (f"_{{{_word(index)}}}" if index else "")
        result[name] = rf"\textrm{{{escape_latex(name)}}}" if pretty in result.values() else pretty
    return result


def name_parts(name: str) -> tuple[str, str]:
    """Return a name's stem, as a Greek letter if it spells one, and its subscript."""
    stem, index = _split(name)
    if stem in _COMMANDS:
        case = "SMALL" if stem.islower() else "CAPITAL"
        stem = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    return stem, index


def _split(name: str) -> tuple[str, str]:
    stem, levels = split_name(name)
    match = re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_(\w+))?", stem)
    stem, index = (match[1], match[2] or match[3]) if match else (stem, "")
    return stem, ",".join(filter(None, [index, *levels]))


def _spelt(letter: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not match:
        return None
    word = match[2].lower().replace("lamda", "lambda")
    word = word.title() if match[1] == "CAPITAL" else word
    return word if word in _COMMANDS else None


def _word(word: str) -> str:
    word = (_spelt(word) if len(word) == 1 else None) or word
    if word in _COMMANDS:
        return f"\\{word}"
    return word if re.fullmatch("[A-Za-z]|[0-9]+", word) else rf"\textrm{{{escape_latex(word)}}}"
