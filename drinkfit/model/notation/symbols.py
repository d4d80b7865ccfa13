"""The characters and commands of printed mathematics, and the spellings that stand for one name."""

import re
import unicodedata
from functools import lru_cache

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi "
    "omicron pi rho sigma tau upsilon phi chi psi omega"
)
_LETTERS = dict(zip(_SMALL.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
_LETTERS |= {word.title(): letter.upper() for word, letter in _LETTERS.items()}
SPELT = {letter: word for word, letter in _LETTERS.items()}
_VARIED = "epsilon theta kappa pi rho sigma phi Gamma Delta Theta Lambda Pi Sigma Phi Psi Omega"
GREEK = _LETTERS | {f"var{word}": _LETTERS[word] for word in _VARIED.split()}
GREEK_WORD = "|".join(sorted(GREEK, key=len, reverse=True))

FONTS = {"mathrm", "mathit", "mathbf", "mathsf", "mathtt", "mathnormal", "boldsymbol", "bm", "operatorname"}
FONTS |= {"text", "textrm", "textit", "textbf", "textsf", "textnormal", "mbox"}
SCRIPTS = {"mathcal", "mathscr", "mathbb", "mathfrak"}  # a letter in one of these is another symbol than the plain one
ACCENTS = {"hat": "hat", "widehat": "hat", "bar": "bar", "overline": "bar", "tilde": "tilde", "widetilde": "tilde"}
FRACTIONS = {"frac", "dfrac", "tfrac", "cfrac", "nicefrac", "sfrac"}
OPERATORS = {"cdot": "*", "times": "*", "ast": "*", "div": "/", "over": r"\over", "prime": "'", "vert": "|"}
OPERATORS |= {"lbrack": "[", "rbrack": "]", "lbrace": r"\{", "rbrace": r"\}", "lvert": "|", "rvert": "|"}
CALLS = {"exp", "ln", "log", "sqrt", "sin", "cos", "tanh", "min", "max"}
_SIZES = r"left|right|middle|[bB]igg?[lrm]?"
_SPACES = r"q?quad|(?:display|text|script)style|(?:thin|med|thick|en)space|limits|nonumber|notag|rm|it|bf"
_OTHERS = "dot ddot partial int sum prod to rightarrow longrightarrow left right big Big bigl bigr quad qquad rm begin"
COMMANDS = {*GREEK, *FONTS, *SCRIPTS, *ACCENTS, *FRACTIONS, *OPERATORS, *CALLS, *_OTHERS.split()}
COMMANDS |= {"displaystyle", "le", "leq", "ge", "geq"}

_LAYOUT = re.compile(
    rf"\\(?:left|right)\s*\.|\\(?:{_SIZES}|{_SPACES})(?![A-Za-z])|\\[hv]space\*?\{{[^{{}}]*\}}|\\[,;:! ()\[\]]|[~&]"
)
_SIGNS = dict.fromkeys("−–‐‑‒—﹣－", "-") | dict.fromkeys("×·⋅∗∙•⨯✕\u2062", "*") | dict.fromkeys("÷∕⁄", "/")
_SIGNS |= dict.fromkeys("′’ʹ´", "'") | {"″": "''", "µ": "μ", "∆": "Δ", "ˆ": "^", "∣": "|", "\u2064": "+"}
_SIGNS |= {"ɛ": "ε", "ɑ": "α", "ɣ": "γ", "ɸ": "ϕ", "Ʌ": "Λ", "ⅆ": "d", "\u2063": ","}
_SIGNS |= {"⎛": "(", "⎞": ")", "⟮": "(", "⟯": ")"}
_MARKS = {"\u0302": "hat", "\u0304": "bar", "\u0305": "bar", "\u0303": "tilde"}


def tidy(text: str) -> str:
    """Drop what is only layout or cannot be seen, and give each sign one spelling. Letters stay as they are."""
    text = "".join(map(_plain_sign, unicodedata.normalize("NFC", text)))
    text = re.sub(r"\$(\\[A-Za-z]+)\$(?=[^{}$]*\})", lambda found: GREEK.get(found[1][1:], found[0]), text)  # in \text
    text = re.sub(r"\\up(?=[A-Za-z]+)(?!silon)", r"\\", text)
    return " ".join(_LAYOUT.sub(" ", text.replace("$", " ")).split())


def _plain_sign(character: str) -> str:
    if character.isascii() or character in _SIGNS or character == "\u00ad":
        return _SIGNS.get(character, character)
    if unicodedata.category(character) == "Cf" or "\ufe00" <= character <= "\ufe0f":
        return ""
    if character in _MARKS:
        return f"_{{{_MARKS[character]}}}"
    form, whole = unicodedata.decomposition(character).partition(" ")[0], unicodedata.normalize("NFKC", character)
    if form == "<fraction>":
        return r"\frac{{{}}}{{{}}}".format(*whole.split("⁄"))
    is_restyled = form in ("<wide>", "<small>") or (form == "<font>" and not character.isalpha())
    return whole if is_restyled or "LIGATURE" in unicodedata.name(character, "") else character


def position(character: str) -> str:
    """Return "^" for a raised character, "_" for a lowered one, and "" for any other."""
    return {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(character).partition(" ")[0], "")


def upright(text: str) -> str:
    """Replace italic and bold letters with ordinary ones. Unlike NFKC, this keeps ϕ apart from φ."""
    forms = ((character, *unicodedata.decomposition(character).partition(" ")) for character in text)
    return "".join(chr(int(code, 16)) if form == "<font>" else character for character, form, _, code in forms)


def shape(letter: str) -> str:
    """Return what sets a letter apart from another of the same name, as a paper may use both ϕ and φ, or ℛ and R."""
    if re.search("SCRIPT (CAP|SMALL)|FRAKTUR|BLACK-LETTER|DOUBLE-STRUCK", unicodedata.name(letter, "")):
        return "script"
    return "variant" if upright(letter) in "φεϑϱϖςϰ" else ""  # what LaTeX calls \varphi, \varepsilon and so on


@lru_cache(maxsize=20_000)
def spelling_key(name: str) -> str:
    """Return what the spellings of a name have in common: beta_1, beta1, β₁ and 𝛽1 all give β1."""
    parts = re.split(r"[_,\[\]]+", unicodedata.normalize("NFKC", name).replace("ς", "σ"))
    spelt = rf"^({GREEK_WORD})(?![a-z]{{2}})"  # betaH and betah, but not the mu of "multiple"
    return "".join(re.sub(spelt, lambda found: GREEK[found[1]], part) for part in parts)
