"""A printed formula to a plain one, by recursive descent. What has two readings is refused, and both are shown."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, NoReturn

from drinkfit.base.errors import shorten, suggest, warn
from drinkfit.model.functions import FUNCTIONS
from drinkfit.model.notation.escapes import restore_commands
from drinkfit.model.notation.names import Split, Vocabulary
from drinkfit.model.notation.symbols import CALLS, SPELT, upright
from drinkfit.model.notation.tokens import Lexeme, tokenise
from drinkfit.model.parser import LEVEL, LEVELS, MAX_DEPTH, MAX_LENGTH, NAME, ExpressionError, split_name, tokens_of

_PLAIN_CALLS = (*FUNCTIONS, "mean")  # the mean over strata
CALLABLE = (*_PLAIN_CALLS, "ln")
_CLOSING = {"(": ")", "[": "]", "{": "}", r"\{": r"\}", "|": "|"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a part holds together
_END = Lexeme("end", "")
_STAGES = 3


class Translation(NamedTuple):
    """A formula in the plain language, and what might have been meant otherwise."""

    text: str
    doubts: tuple[str, ...] = ()


def as_plain(text: str, vocabulary: Vocabulary) -> str:
    """Return a formula in the plain language, and warn of any doubt."""
    translation = translate(text, vocabulary)
    for doubt in translation.doubts:
        warn(f"In '{shorten(text, 60)}', {doubt}")
    return translation.text


def translate(text: str, vocabulary: Vocabulary) -> Translation:
    """Read a formula in any notation. One that is plain comes back untouched, so it means what it always has."""
    may_be_nu = bool(re.search(r"\nu(?![A-Za-z])", text)) and vocabulary.has_initial("ν")
    nu_or_u = (
        r"in double quotes \nu is a new line and u. Write nu or single quotes for the one, a space before the other."
    )
    if len(text) > MAX_LENGTH or _is_plain(text, vocabulary):
        doubts = [nu_or_u] if may_be_nu else []
        if "e" in vocabulary.kinds and re.search(r"(?<!\w)e\s*+\^[\s(]*+[-−]", text):
            doubts.append("e is the name that the model declares, not 2.718. Write exp(...) for the exponential.")
        return Translation(text, tuple(doubts))
    if may_be_nu and vocabulary.has_initial("u"):
        raise ExpressionError(nu_or_u)
    for name in vocabulary.raised:
        if name in text:
            raise ExpressionError(f"'{name}' is declared, but also reads as a power. Write this formula with * and ^.")
    return _Reader(restore_commands(text, may_be_nu or not vocabulary.has_initial("u")), vocabulary).read()


def _is_plain(text: str, vocabulary: Vocabulary) -> bool:
    if vocabulary.levels:  # (D/N)[young]
        text = re.sub(
            rf"\) *+({LEVELS})", lambda x: ")" if set(LEVEL.findall(x[1])) <= vocabulary.levels else x[0], text
        )
    tokens, follows_value = tokens_of(text), False
    for token, after in pairwise([*tokens, ""]):
        is_name, is_number = bool(NAME.fullmatch(token)), bool(re.match(r"\.?[0-9]", token))
        if follows_value and (is_name or is_number or token == "("):
            return False
        if is_name and after == "(":
            is_known = token in _PLAIN_CALLS
        elif is_name and token not in vocabulary.kinds:
            stem, levels = split_name(token)
            is_known = token == "pi" or (stem in vocabulary.kinds and vocabulary.levels.issuperset(levels))
        else:
            is_known = is_name or is_number or token in ("+", "-", "*", "/", "^", "**", "(", ")", ",")
        if not is_known or (token, after) == ("^", "*"):
            return False
        follows_value = is_number or token == ")" or (is_name and after != "(")
    return True


@dataclass(frozen=True)
class _Part:
    text: str
    binding: int = _ATOM
    name: str = ""  # if it is a name, or a power of one

    def at(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    @property
    def is_number(self) -> bool:
        return not any(NAME.fullmatch(token) for token in tokens_of(self.text))


class _Reader:
    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.kinds = vocabulary, vocabulary.kinds
        self.tokens = tokenise(text, vocabulary.levels)
        self.is_latex = vocabulary.is_latex or bool(re.search(r"\\[A-Za-z]|_\{", text))
        self.has_stars = "*" in text
        self.is_typed = self.has_stars or (text.isascii() and not self.is_latex)  # and so may have a slip in it
        self.at, self.depth, self.is_in_bars = 0, 0, False
        self.doubts: list[str] = []

    def read(self) -> Translation:
        self._refuse_derivatives()
        whole = self._sum()
        if self._peek() is not _END:
            self._unexpected("the expression should end")
        return Translation(whole.text, tuple(dict.fromkeys(self.doubts)))

    def _refuse_derivatives(self) -> None:
        """With a rate d, a printed dS/dt would otherwise cancel to S/t."""
        line = " ".join(upright(token.text) for token in self.tokens if token.text not in "{}()")
        is_leibniz = re.search(r"(?<!\S)d ?t(?!\S)", line) and re.search(r"(?:/|\\over|frac d.*) d ?t(?!\S)", line)
        if (is_leibniz and "dt" not in self.kinds) or "∂" in line:
            self._derivative()

    def _derivative(self) -> NoReturn:
        raise ExpressionError("a derivative cannot stand in a formula. Write the right side of its equation instead.")

    def _peek(self, ahead: int = 0) -> Lexeme:
        return self.tokens[self.at + ahead] if self.at + ahead < len(self.tokens) else _END

    def _take(self) -> Lexeme:
        self.at += 1
        return self._peek(-1)

    def _accept(self, *signs: str) -> str:
        return self._take().text if self._peek().kind == "sign" and self._peek().text in signs else ""

    def _factor_follows(self) -> bool:
        token = self._peek()
        if token.kind == "sign":
            return token.text in _CLOSING and not (token.text == "|" and self.is_in_bars)
        return token is not _END

    def _sum(self) -> _Part:
        first = self._product()
        terms = [first.text]
        while sign := self._accept("+", "-"):
            terms.append(f"{sign} {self._product().at(_PRODUCT)}")
        whole = _Part(" ".join(terms), _SUM) if len(terms) > 1 else first
        return self._quotient(whole, self._nested_sum()) if self._accept(r"\over") else whole

    def _nested_sum(self) -> _Part:
        self._descend()
        part = self._sum()
        self.depth -= 1
        return part

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > 2 * MAX_DEPTH:
            raise ExpressionError(f"the expression is nested more than {MAX_DEPTH} deep. Simplify it.")

    def _product(self) -> _Part:
        first = last = self._signed()
        text, operator = first.at(_PRODUCT), ""
        while True:
            if written := self._accept("*", "/"):
                last, operator = self._signed(), written
            elif self._factor_follows():
                opening, before, last = self._peek(), last, self._signed()
                if operator == "/":
                    below, beside = before.at(_POWER), last.at(_POWER)
                    self._two_readings(f"{text.removesuffix(below)}({below}*{beside})", f"{text}*{beside}")
                self._check_touching(before, opening, last)
                operator = "*"
            else:
                return _Part(text, _PRODUCT) if operator else first
            text += operator + last.at(_POWER if operator == "/" or last.text[0] == "-" else _PRODUCT)

    def _check_touching(self, before: _Part, opening: Lexeme, factor: _Part) -> None:
        """Refuse a number after a factor: it may be an index or a power that has dropped, or an equation's label."""
        if factor.text == "(t)":
            raise ExpressionError(
                "(t) can follow only a name that varies in time. Remove it, or write *t for a product."
            )
        if factor.text.startswith("(t - ") and not before.name and not before.is_number:
            self.doubts.append(f"{shorten(factor.text, 40)} was read as a factor, not as a delay. Write * to say so.")
        is_power = opening.kind == "number" and factor.binding == _POWER and not before.is_number
        is_worked_out = (
            re.search("[-+/]|[a-z]", factor.text) and opening.text in ("(", r"\frac") and not before.is_number
        )
        is_bare = opening.kind == "number" or (factor.is_number and opening.kind != "function")
        if is_bare and not (is_power or is_worked_out):
            raise ExpressionError(
                f"an operator is missing before '{shorten(factor.text, 40)}'. Write * for a product or ^ for a power, "
                "and leave out the number of an equation."
            )

    def _two_readings(self, one: str, other: str) -> NoReturn:
        one, other = (text if len(text) < 90 else f"...{text[-87:]}" for text in (one, other))
        raise ExpressionError(f"this has two readings, {one} and {other}. Write the one that you mean.")

    def _signed(self) -> _Part:
        self._descend()
        if sign := self._accept("+", "-"):
            inner = self._signed()
            part = inner if sign == "+" else _Part(f"-{inner.at(_PRODUCT)}", _PRODUCT)
        else:
            part = self._power()
        self.depth -= 1
        return part

    def _power(self) -> _Part:
        if self._is_euler():
            self.at += 2
            return _Part(f"exp({self._exponent('e').text})")
        base = self._after_name(self._atom())
        if self._peek().kind == "levels":
            base = _Part(base.text + self._take().text)
        if not self._accept("^"):
            return base
        start = self.at
        exponent = self._exponent(base.at(_ATOM))
        if self.kinds.get(base.text) and base.text == "e" and not exponent.is_number:
            self._two_readings(f"exp({exponent.text})", f"a power of the declared e, (e)^{exponent.at(_ATOM)}")
        is_bracketed = [token.text for token in self.tokens[start : start + 2]] == ["{", "("]
        if exponent.text == "0" or (is_bracketed and re.fullmatch(r"\([0-9]+\)", exponent.text)):
            raise ExpressionError(f"the raised {exponent.text} is a label, not a power. Give the quantity a name.")
        power = _Part(f"{base.at(_ATOM)}^{exponent.at(_ATOM)}", _POWER, base.name)
        return self._after_name(power) if self.kinds.get(base.name) not in (None, "parameters", "time") else power

    def _is_euler(self) -> bool:
        token = self._resolved()
        return (token.kind, token.text, self._peek(1).text) == ("name", "e", "^") and "e" not in self.kinds

    def _exponent(self, base: str) -> _Part:
        """Read what follows ^. Without brackets it must be plain where that ends."""
        opening = self._peek()
        if opening.kind == "sign" and opening.text in _CLOSING:
            exponent = self._group()
            if self._peek().text == "^":
                raise ExpressionError("a power of a power needs brackets, as in (a^b)^c or a^(b^c).")
            return exponent
        sign = self._accept("+", "-")
        self._descend()
        exponent = self._atom()
        if self._accept("^"):
            exponent = _Part(f"{exponent.at(_ATOM)}^{self._exponent(exponent.text).at(_ATOM)}", _POWER)
        self.depth -= 1
        exponent = _Part(f"-{exponent.at(_POWER)}", _PRODUCT) if sign == "-" else exponent
        if self._factor_follows():
            after = self._peek()
            is_by_tex = self.is_latex and (len(exponent.text) == 1 or opening.text[0] > "z")
            is_closed = after.is_spaced or is_by_tex or (opening.kind == "number" and after.kind == "sign")
            is_of_state = exponent.name and self.kinds.get(exponent.name) != "parameters" and after.text == "("
            if sign or base == "e" or is_of_state or not is_closed:
                rest = self._signed().at(_POWER)
                power = "exp({})" if base == "e" else base + "^({})"
                self._two_readings(power.format(f"{exponent.text}*{rest}"), f"{power.format(exponent.text)}*{rest}")
        return exponent

    def _atom(self) -> _Part:
        token = self._resolved()
        if token.kind == "sign" and token.text in _CLOSING:
            start, inner = self.at, self._group()
            if token.text != "{":
                return _Part(inner.text if token.text == "|" else f"({inner.text})")
            if self.is_latex and inner.binding == _SUM and (start or self._peek() is not _END):
                self.doubts.append(
                    f"the braces round {shorten(inner.text, 40)} were read as brackets, though LaTeX does not print "
                    "them. Write parentheses, or remove them."
                )
            return inner if inner.binding == _ATOM else _Part(f"({inner.text})")
        if token.kind not in ("number", "name", "function", "fraction"):
            self._unexpected("a number or a name is missing")
        self._take()
        if token.kind == "function":
            return self._call(token.text)
        if token.kind == "fraction":
            return self._quotient(self._argument(), self._argument())
        if token.kind == "number":
            if (found := re.fullmatch(r"(.+)([eE])([-+].+)", token.text)) and found[2] in self.kinds:
                self._two_readings(f"{found[1]}*10^({found[3]})", f"{found[1]}*{found[2]} {found[3]}")
            return _Part(token.text)
        name = token.text + (self._take().text if self._peek().kind == "levels" else "")
        if name not in self.kinds and name != token.text:
            self._check_levels(name)
        return _Part(name, name=name if name in self.kinds else token.text)

    def _check_levels(self, name: str) -> None:
        stem, levels = split_name(name)
        if len(levels) == 1 and levels[0] in self.kinds and levels[0] not in self.vocabulary.levels:
            raise ExpressionError(
                f"{shorten(name, 60)} would be a level of {stem}, but there is no such level. For a product write "
                f"{stem}*{levels[0]}."
            )

    def _group(self) -> _Part:
        """Read a bracket, and return what is in it."""
        opening, was_in_bars = self._take().text, self.is_in_bars
        self.is_in_bars = opening == "|"
        inner = self._nested_sum()
        self.is_in_bars = was_in_bars
        if not self._accept(_CLOSING[opening]):
            self._unexpected(f"'{_CLOSING[opening]}' is missing")
        return _Part(f"abs({inner.text})") if opening == "|" else inner

    def _argument(self) -> _Part:
        if self._peek().text == "{":
            return self._group()
        if self._resolved().kind != "name" and not re.fullmatch("[0-9]", self._peek().text):
            self._unexpected(r"a brace is missing after \frac")
        return self._atom()

    def _quotient(self, above: _Part, below: _Part) -> _Part:
        return _Part(f"{above.at(_PRODUCT)}/{below.at(_POWER)}", _PRODUCT)

    def _call(self, name: str) -> _Part:
        self._descend()
        name = "log" if name == "ln" else name
        root = self._group() if name == "sqrt" and self._peek().text == "[" and self.is_latex else None
        base = self._argument_of_log() if name == "log" and self._accept("_") else None
        power = self._argument() if self._accept("^") else None
        if power and not power.text.isdecimal():
            raise ExpressionError(
                f"{name}^{shorten(power.text, 20)} may be an inverse. Write ({name}(...))^... instead."
            )
        arguments = self._arguments(name)
        self.depth -= 1
        part = _Part(f"{name}({arguments})")
        if root:
            part = _Part(f"({arguments})^(1/{root.at(_POWER)})", _POWER)
        if base:
            part = self._quotient(part, _Part(f"log({base.text})"))
        return _Part(f"{part.at(_ATOM)}^{power.text}", _POWER) if power else part

    def _argument_of_log(self) -> _Part:
        return self._group() if self._peek().text == "{" else self._atom()

    def _arguments(self, function: str) -> str:
        opening = self._peek().text
        if opening == "|" or opening not in _CLOSING:  # as in \ln N
            inner = self._power()
            if self._factor_follows() or self._peek().text == "/":
                operator = self._accept("/") or "*"
                rest = operator + self._signed().at(_POWER)
                self._two_readings(f"{function}({inner.text}{rest})", f"{function}({inner.text}){rest}")
            return inner.text
        self._take()
        was_in_bars, self.is_in_bars = self.is_in_bars, False
        parts = [self._sum()]
        while self._accept(","):
            parts.append(self._sum())
        self.is_in_bars = was_in_bars
        if not self._accept(_CLOSING[opening]):
            self._unexpected(f"'{_CLOSING[opening]}' is missing")
        return ", ".join(_without_brackets(part) for part in parts)

    def _after_name(self, part: _Part) -> _Part:
        """Drop the (t) after a name. Leave any other bracket to be a factor, unless it looks like an argument."""
        name, kind, start = part.name, self.kinds.get(part.name), self.at
        is_braced = (self._peek().text, self._peek(1).text) == ("{", "(")  # as SymPy prints S(t)
        if kind in (None, "time") or not (is_braced or self._peek().text in ("(", "[")):
            return part
        inside, end = self._ahead(start + is_braced)
        if inside == self.vocabulary.arguments.get(name) or (inside == ["t"] and kind != "parameters"):
            self.at = end + is_braced
            return replace(part, name="")
        printed = shorten(f"{name}({' '.join(inside).replace(' ,', ',')})", 60)
        if inside == ["t"]:
            raise ExpressionError(
                f"{printed} varies in time, but {name} is a parameter, which is constant. Write {name} alone, or give "
                f"it a formula in t under [define]. For a product write {name}*t."
            )
        is_single = len(inside) == 1 and (inside[0] in self.kinds or inside[0][0].isdigit())
        if is_single or _has_own_comma(inside) or name in self.vocabulary.arguments:
            raise ExpressionError(
                f"{printed} looks like the value of a function, but '{name}' is not one. Write {name} alone if that is "
                f"its value, {name}*(...) for a product, or a name for the formula under [define]."
            )
        self._check_factor(name, kind, printed, inside)
        return part

    def _ahead(self, start: int) -> tuple[list[str], int]:
        """Return the tokens in the bracket that opens at `start`, with its words as names, and where it ends."""
        inside, depth = list[str](), 0
        for end in range(start, len(self.tokens)):
            token = self.tokens[end]
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            if not depth:
                return inside[1:], end + 1
            names = self.vocabulary.matches(token.letters) if token.letters else []
            if token.text not in ("{", "}"):
                inside.append(names[0] if len(names) == 1 else token.text)
        raise ExpressionError(f"'{_CLOSING[self.tokens[start].text]}' is missing at the end.")

    def _check_factor(self, name: str, kind: str, printed: str, inside: list[str]) -> None:
        is_shifted = inside[:2] in (["t", "-"], ["t", "+"]) or (inside[:1] == ["-"] and inside[-2:] == ["+", "t"])
        if is_shifted and kind != "parameters":
            raise ExpressionError(_delay(name, inside))
        is_touching = self._peek().text == "(" and not self._peek().is_spaced
        is_sum = bool({"+", "-"} & set(inside[1:]))
        is_like_call = self.is_typed and is_touching and (self.has_stars or name in ("beta", "gamma"))
        if is_like_call or (kind == "define" and not is_sum) or (is_shifted and not self.is_typed):
            self.doubts.append(f"{printed} was read as a product, not as a function. Write {name}*(...) to say so.")

    def _resolved(self) -> Lexeme:
        """Return the next token, after putting its names in the place of a word."""
        if self._peek().kind == "word":
            self.tokens[self.at : self.at + 1] = self._names(self._peek(), self._peek(1))
        return self._peek()

    def _names(self, word: Lexeme, after: Lexeme) -> list[Lexeme]:
        text, is_called = upright(word.text), after.text in ("(", "[", "{", r"\{")
        has_argument = is_called or (text in CALLS and (after.kind in ("word", "number") or after.text == "^"))
        if text in CALLABLE and (after.text == "(" or (has_argument and text not in self.kinds)):
            return [Lexeme("function", text, word.is_spaced)]
        if found := re.fullmatch("log_?(2|10)", text) if is_called and text not in self.kinds else None:
            return [Lexeme("function", "log", word.is_spaced), Lexeme("sign", "_"), Lexeme("number", found[1])]
        endings = [name for name in CALLABLE if is_called and name not in self.kinds] + ["e"] * (after.text == "^")
        splits = self.vocabulary.splits(word.letters, self.is_latex, endings)
        whole = self.vocabulary.matches(word.letters, self.is_latex)
        is_exact = whole in ([word.text], [text]) and not self._may_be_letters(word, splits)
        if len(whole) == 1 and (is_exact or word.is_whole):
            splits = [((whole[0], 0),)]
        if not splits:
            self._unknown(word, after)
        if len(splits) > 1:
            one, other = ("*".join(name for name, _ in split) for split in splits)
            raise ExpressionError(
                f"'{shorten(word.text, 40)}' has two readings, {shorten(one, 80)} and {shorten(other, 80)}. Write the "
                r"one that you mean, with * between its names; in LaTeX, a long name is \mathrm{name}."
            )
        names = [name for name, _ in splits[0]]
        if len(names) > 1:
            self._check_split(word, names)
        for name, start in splits[0]:
            self.vocabulary.check_shape(name, word.letters[start])
        tokens = [Lexeme("name", name, word.is_spaced and not start) for name, start in splits[0]]
        if names[-1] in CALLABLE and names[-1] in endings:
            tokens[-1] = replace(tokens[-1], kind="function")
        return tokens

    def _may_be_letters(self, word: Lexeme, splits: list[Split]) -> bool:
        """Whether a declared name such as SD is also, as LaTeX prints it, a product of declared letters."""
        return self.is_latex and not self.has_stars and word.text.isalpha() and len(splits) > 1

    def _check_split(self, word: Lexeme, names: list[str]) -> None:
        product, text = shorten("*".join(names), 80), shorten(word.text, 40)
        if not self.is_latex and any(self.kinds.get(a) == "states" and b == "t" for a, b in pairwise(names)):
            raise ExpressionError(f"'{text}' may have lost the brackets of (t). Leave t out, or write {product}.")
        if self.is_typed and word.text.isascii():
            # Who writes * for products may yet run states together, as in beta*SD, but hardly anything else.
            is_odd = self.has_stars and any(self.kinds.get(name) != "states" for name in names[1:])
            is_doubled = any(a == b for a, b in pairwise(names))
            near = self.vocabulary.near_miss(word.text, names)
            if near or is_doubled or is_odd:
                hint = f"Did you mean '{near}'?" if near else "Is it misspelt?"
                raise ExpressionError(f"unknown name '{text}'. {hint} If it is a product, write {product}.")
            self.doubts.append(f"'{text}' is not declared, so it was read as {product}. Write that, or declare it.")

    def _unknown(self, word: Lexeme, after: Lexeme) -> NoReturn:
        text, names = upright(word.text), [name for name in self.kinds if name != "t" or len(self.kinds) > 1]
        if after.text == "(" and len(text) > 1 and text.isascii() and not self.vocabulary.near_miss(text, []):
            raise ExpressionError(f"unknown function '{shorten(text, 40)}'. {suggest(text, FUNCTIONS)}")
        hint = "For the exponential write e^(...) or exp(...). " if text == "e" else ""
        raise ExpressionError(f"unknown name '{shorten(text, 40)}'. {hint}{suggest(text, names)}")

    def _unexpected(self, expected: str) -> NoReturn:
        sign = self._peek().text
        if not sign:
            raise ExpressionError(f"{expected} at the end.")
        if sign == "'":
            self._derivative()
        hints = {",": " Decimals take a point, not a comma.", "=": " Give only the right side of the equation."}
        shown = f"{shorten(sign, 40)!r}" + ("" if sign.isascii() or len(sign) > 1 else f" (U+{ord(sign):04X})")
        raise ExpressionError(
            f"{expected} at {shown}. Use numbers, names, + - * / ^ and brackets.{hints.get(sign, '')}"
        )


def _without_brackets(part: _Part) -> str:
    return part.text[1:-1] if part.binding == _ATOM and part.text[0] + part.text[-1] == "()" else part.text


def _has_own_comma(tokens: list[str]) -> bool:
    depth = 0
    for token in tokens:
        depth += (token in ("(", "[", "{", r"\{")) - (token in (")", "]", "}", r"\}"))
        if token in (",", ";") and not depth:
            return True
    return False


def _delay(name: str, argument: list[str]) -> str:
    """Explain a delay, with the linear chain whose Erlang-distributed lag has the same mean."""
    printed = f"{name}({shorten(' '.join(argument), 40)})"
    if argument[:2] == ["t", "+"]:
        return f"{printed} is {name} at a later time, which an equation cannot use. For a product write {name}*(...)."
    tokens = argument[2:] if argument[0] == "t" else argument[1:-2]
    lag = "".join(SPELT.get(c, c) for c in upright(tokens[0][:40])) if len(tokens) == 1 else "lag"
    stages = [f"{split_name(name)[0]}_lag{k}" for k in range(1, _STAGES + 1)]
    chain = ", ".join(f'{b} = "{_STAGES}/{lag}*({a} - {b})"' for a, b in pairwise([name, *stages]))
    return (
        f"{printed} is a delay, which ordinary differential equations cannot hold. Use a chain of stages with the mean "
        f'delay {lag}. Add the states and derivatives {chain}; among flows, write each as "-> {stages[0]}: ...". Start '
        f"them at the initial value of {name}, leave them out of people, and write {stages[-1]} for {printed}. More "
        f"stages make the delay sharper. For a product write {name}*(...)."
    )
