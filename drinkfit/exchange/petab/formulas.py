"""PEtab's formulas as libSBML's trees, which are then translated like any mathematics of the model.

petab's grammar parses them. Its tree is never handed to SymPy, so nothing in it is evaluated or executed.
"""

import re
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.exchange.petab.library import optional
from drinkfit.exchange.petab.tables import ID, TableRow
from drinkfit.exchange.sbml.library import libsbml
from drinkfit.model.parser import ExpressionError

MAX_TOKENS = 2000
MAX_NESTING = 40
OBSERVABLE = "__observable__"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{ID.pattern}|{_NUMBER}|\*\*|[<>=!]=|&&|\|\||\S")

_OPERATORS = {
    "+": "PLUS",
    "-": "MINUS",
    "*": "TIMES",
    "/": "DIVIDE",
    "^": "POWER",
    "!": "LOGICAL_NOT",
    "&&": "LOGICAL_AND",
    "||": "LOGICAL_OR",
    "==": "RELATIONAL_EQ",
    "!=": "RELATIONAL_NEQ",
    "<": "RELATIONAL_LT",
    ">": "RELATIONAL_GT",
    "<=": "RELATIONAL_LEQ",
    ">=": "RELATIONAL_GEQ",
}
_WAVES = [
    arc + name + h for name in ("sin", "cos", "tan", "sec", "csc", "cot") for arc in ("", "arc") for h in ("", "h")
]
_OF_ONE = {name: name.upper() for name in ("exp", "ln", "abs", *_WAVES)} | {"log": "LN", "sqrt": "ROOT"}
_OF_TWO = {"pow": "POWER", "min": "MIN", "max": "MAX"}
_FUNCTIONS = (*_OF_ONE, *_OF_TWO, "log10", "log2", "sign", "piecewise")


def node(kind: str, *children: Any) -> Any:
    """Return a tree of one of libSBML's kinds, such as "PLUS". A child is a tree, a number or an id."""
    made = libsbml.ASTNode(getattr(libsbml, f"AST_{kind}"))
    for child in children:
        made.addChild(leaf(child) if isinstance(child, float | str) else child)
    return made


def leaf(value: float | str) -> Any:
    """Return the tree of a number or an id."""
    made = node("NAME" if isinstance(value, str) else "REAL")
    made.setName(value) if isinstance(value, str) else made.setValue(value)
    return made


def read_formula(row: TableRow, column: str) -> Any:
    """Return the tree of a cell's formula. Time is the id `time`.

    Where the noise repeats the observable's formula in brackets, the tree has the id `OBSERVABLE`.
    """
    try:
        tokens = _tokens(row.text(column))
        if len(tokens) == 1 and re.fullmatch(rf"{ID.pattern}|{_NUMBER}", tokens[0]):
            return _atom(tokens[0])
        text = " ".join(tokens)
        if column == "noiseFormula" and len(observable := _tokens(row.text("observableFormula"))) > 1:
            text = text.replace(f"( {' '.join(observable)} )", f"( {OBSERVABLE} )")
        return _tree(_parsed(text))
    except ExpressionError as error:
        row.fail(column, str(error))
    except RecursionError:
        row.fail(column, "the formula is too long a chain. Move parts of it into assignment rules of the model.")


def _tokens(text: str) -> list[str]:
    """Split a formula. Older problems write a power as ** and numbers such as .5, which petab's grammar lacks."""
    tokens, depth, signs = list[str](), 0, 0
    for found in _TOKEN.finditer(text):
        token = found[0]
        depth += (token == "(") - (token == ")")
        signs = signs + 1 if token in ("+", "-", "!") else 0
        if depth + signs > MAX_NESTING or len(tokens) == MAX_TOKENS:
            limits = f"{MAX_TOKENS:,} parts or {MAX_NESTING} levels of brackets"
            raise ExpressionError(f"the formula has more than {limits}. Move some into assignment rules of the model.")
        if re.fullmatch(_NUMBER, token):
            token = re.sub(r"\.(?![0-9])", "", "0" * token.startswith(".") + token)
        tokens.append("^" if token == "**" else token)
    return tokens


def _parsed(text: str) -> Any:
    grammar = optional("petab.v1.math.sympify")
    lexer = grammar.PetabMathExprLexer(grammar.InputStream(text))
    parser = grammar.PetabMathExprParser(grammar.CommonTokenStream(lexer))
    for part in (lexer, parser):
        part.removeErrorListeners()
        part.addErrorListener(grammar.MathErrorListener())
    try:
        return parser.petabExpression().getChild(0)
    except ValueError as error:
        reason = re.sub(r"^Syntax error at \d+:\d+: | expecting .*", "", str(error))
        raise ExpressionError(f"this is not a formula ({shorten(reason, 80)}). Correct it.") from None


def _atom(text: str) -> Any:
    if text in ("true", "false"):
        return leaf(float(text == "true"))
    return leaf(text if ID.fullmatch(text) and text != "inf" else float(text))


def _tree(context: Any) -> Any:
    parts = list(context.getChildren()) if context.getChildCount() else []
    if len(parts) <= 1:
        return _tree(parts[0]) if parts else _atom(context.getText())
    kind = type(context).__name__
    if kind == "ParenExprContext":
        return _tree(parts[1])
    if kind == "FunctionCallContext":
        return _call(parts[0].getText(), [_tree(argument) for argument in parts[2].children[::2]])
    return node(_OPERATORS[parts.pop(-2).getText()], *map(_tree, parts))


def _call(name: str, arguments: list[Any]) -> Any:
    count = len(arguments)
    if kind := {1: _OF_ONE, 2: _OF_TWO}.get(count, {}).get(name):
        return node(f"FUNCTION_{kind}", *arguments)
    if name in ("log10", "log2") and count == 1:
        return node("FUNCTION_LOG", float(name.removeprefix("log")), *arguments)
    if name == "log" and count == 2:  # petab has the base last, and SBML first
        return node("FUNCTION_LOG", *reversed(arguments))
    if name == "sign" and count == 1:
        return node("MINUS", *(node(f"RELATIONAL_{side}", arguments[0].deepCopy(), 0.0) for side in ("GT", "LT")))
    if name == "piecewise" and count % 2:
        return node("FUNCTION_PIECEWISE", *arguments)
    if name in _FUNCTIONS:
        raise ExpressionError(f"{name}() does not take {count} argument(s). Correct it.")
    raise ExpressionError(f"unknown function '{shorten(name, 40)}'. {suggest(name, _FUNCTIONS)}")
