r"""What stands on the left of an equation: a derivative such as dS/dt or \dot{S}, or a name such as \beta_1 or N(t)."""

import re
import unicodedata

from drinkfit.base.errors import shorten
from drinkfit.model.notation.escapes import restore_commands
from drinkfit.model.notation.names import Vocabulary
from drinkfit.model.notation.symbols import SPELT, tidy, upright
from drinkfit.model.notation.tokens import Letter, Lexeme, tokenise
from drinkfit.model.parser import NAME, ExpressionError

MAX_LEFT = 200

_DERIVATIVES = (
    r"\\frac ?\{ ?d(?P<name>.+)\} ?\{ ?d ?t ?\}",
    r"(?:\\frac ?\{ ?d ?\} ?\{ ?d ?t ?\}|\(? ?d ?/ ?d ?t ?\)?|d_t|d_\{t\})(?P<name>.+)",
    r"\{? ?d(?P<name>.+?)(?:/|\\over| )? ?d ?t ?\}?",
    r"\\(?:dv|od|odv|diff|deriv) ?\{(?P<name>.+)\} ?\{t\}",
    r"\\dot ?\{(?P<name>(?:[^{}]|\{[^{}]*\})+)\}(?P<rest>.*)",
    r"\\dot (?P<name>.+)",
    r"˙ ?(?P<name>.+)",
    r"(?P<name>[^'˙]+?) ?['˙](?P<rest>[^'˙]*)",
)
_HIGHER = r"\\ddot|''|\u0308|d ?(?:\^ ?\{? ?[2-9]|[²³]).*d ?t"
_FRACTIONAL = r"^[^(]*(?:D|d|\\mathcal ?\{D\}) ?(?:_ ?(?:\{[^{}]*\}|\w))? ?(?:\^|[ᵅᵝᵠ]) ?\S.*[^\W\d]"


def differentiated(text: str) -> str | None:
    """Return the printed name of which `text` is the derivative in time, or None if it is no derivative."""
    text = _bare(text)
    if re.search(_HIGHER, unicodedata.normalize("NFD", text)):
        raise ExpressionError(
            "only first derivatives are read. Add a state for the first derivative, with its equation."
        )
    for pattern in _DERIVATIVES:
        if (found := re.fullmatch(pattern, text)) and found["name"].strip(" {}") and "^" not in found["name"]:
            return _unwrapped(found["name"]) + (found.groupdict().get("rest") or "")
    if re.search(_FRACTIONAL, text):
        raise ExpressionError(
            "this is a fractional derivative, and drinkfit solves ordinary differential equations only. Write dS/dt "
            "for the model of order 1, which is another model; a chain of stages can stand for memory."
        )
    return None


def _bare(text: str) -> str:
    """Give d, the prime and the dot one spelling each."""
    text = unicodedata.normalize("NFD", tidy(restore_commands(text[:MAX_LEFT]))).replace("\u0307", "˙")
    text = re.sub(r"[𝑑𝑡𝐝𝐭𝒅𝒕]", lambda found: upright(found[0]), unicodedata.normalize("NFC", text))
    text = re.sub(r"\\(?:math|text|operatorname)[a-z]* ?\{ ?(d ?\w?) ?\}", r"\1", text)
    text = re.sub(r"\\(?:partial|dd|d|ud|mathrm d)(?![A-Za-z])|∂|(?<=\{) ?\{ ?d ?\}", "d", text)
    text = re.sub(r"\^ ?(?:\{ ?(?:\\prime|') ?\}|\\prime|')", "'", text)
    text = re.sub(r"\\[dtc]frac", r"\\frac", text)
    return re.sub(r"\{ ?\{(d[^{}]*(?:\{[^{}]*\}[^{}]*)?)\} ?\}", r"{\1}", text).strip()


def _unwrapped(name: str) -> str:
    name = name.strip()
    is_wrapped = name[0] + name[-1] in ("()", "{}", "[]") and not (name[0] == "{" and re.match(r"\{[^{}]*\}.", name))
    return name[1:-1].strip() if is_wrapped else name


def name_and_arguments(text: str) -> tuple[Lexeme, str, list[Lexeme]]:
    """Return the word, the levels and the arguments in a printed name such as S[young] or f(S, D)."""
    tokens = [token for token in tokenise(restore_commands(text)) if token.text not in ("{", "}")]
    levels = tokens.pop(1).text if tokens[1:] and tokens[1].kind == "levels" else ""
    brackets = [token.text for token in tokens[1:2] + tokens[2:][-1:]]
    if not tokens or tokens[0].kind != "word" or brackets not in ([], ["(", ")"]):
        raise ExpressionError(f"'{shorten(text.strip(), 40)}' is neither one name nor the derivative of one.")
    return tokens[0], levels, tokens[2:-1]


def declared_as(text: str, vocabulary: Vocabulary) -> str:
    """Return the declared name that a printed one stands for, or else the text, for its reader to refuse."""
    try:
        word, levels, arguments = name_and_arguments(text)
    except ExpressionError:
        return text
    names = vocabulary.matches(word.letters)
    if len(names) > 1:
        raise ExpressionError(f"'{shorten(text, 40)}' has two readings, {names[0]} and {names[1]}. Write one of them.")
    return names[0] + levels if names and [upright(token.text) for token in arguments] in ([], ["t"]) else text


def new_name(letters: tuple[Letter, ...]) -> str:
    r"""Return a name that is easy to type for a printed one, such as beta_1 for β₁ or \beta_{1}."""
    parts = [letter.command or unicodedata.normalize("NFKC", letter.text) for letter in letters]
    name = "".join(SPELT.get(character, character) for character in "".join(parts)).replace(",", "_")
    if not NAME.fullmatch(name):
        raise ExpressionError(f"'{shorten(name, 40)}' cannot be a name. A subscript holds letters and digits only.")
    return name
