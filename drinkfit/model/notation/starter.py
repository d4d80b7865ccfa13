"""A starter model file from printed equations, in which nothing declares the names."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.notation.left_sides import declared_as, differentiated, name_and_arguments, new_name
from drinkfit.model.notation.names import MAX_RUN, Vocabulary
from drinkfit.model.notation.reader import CALLABLE, translate
from drinkfit.model.notation.symbols import GREEK, spelling_key, tidy, upright
from drinkfit.model.notation.system import PrintedEquation, find_equations, without_bound
from drinkfit.model.notation.tokens import Letter, Lexeme, tokenise
from drinkfit.model.parser import ExpressionError, names_in

MAX_EQUATIONS = 300
_PLACEHOLDER = "placeholder"
_OTHER_FUNCTIONS = ("tan", "sinh", "cosh", "arctan", "atan", "erf", "sgn", "sign", "floor", "ceil")
_PROSE = re.compile("per|(?:day|week|month|year|yr)s?|where|when|with|and|for|the|if|is|are")
_RATE, _FIRST_STATE, _OTHER_STATE = "0.1", "1", "0.01"

_RAISED_LABEL = re.compile(
    r"(?<!e)\^(?:\{\\(?:text|mathrm) ?\{(\w+)\}\}|\\(?:text|mathrm) ?\{(\w+)\})"
)  # I^{\text{mild}}

Word = tuple[Letter, ...]


def starter_model(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Return the text of a model file for some printed equations, and notes on what is assumed or left to do."""
    equations, passed = find_equations(text, source)
    if len(equations) > MAX_EQUATIONS:
        raise InputError(f"{source} has more than {MAX_EQUATIONS} equations. Keep the model's own system alone.")
    starter = _Starter(equations, source)
    if passed:
        lines = shorten(", ".join(map(str, passed)), 100)
        starter.notes.append(f"Text or inequalities on line(s) {lines} were passed over.")
    return starter.text(), tuple(dict.fromkeys(starter.notes))


class _Starter:
    def __init__(self, equations: Sequence[PrintedEquation], source: str) -> None:
        self.source, self.notes = source, list[str]()
        self.kinds: dict[str, str] = {}
        self.names: dict[tuple[str, bool], str] = {}  # by what their spellings have in common
        self.arguments: dict[str, list[str]] = {}
        self.tables: dict[str, dict[str, PrintedEquation]] = {"equations": {}, "define": {}, "states": {}}
        self.is_latex = any(re.search(r"\\[A-Za-z]|_\{", equation.text) for equation in equations)
        self.is_code = not self.is_latex and any("*" in equation.text for equation in equations)
        for equation in equations:
            with self._at(equation):
                self._sort(equation)
        self._check_states(equations)
        self.kinds = dict.fromkeys(self.tables["equations"], "states") | dict.fromkeys(self.tables["define"], "define")
        self.stated = {spelling_key(name) for name in self.kinds}
        for table in self.tables.values():
            for equation in table.values():
                with self._at(equation):
                    self._find_parameters(equation)
        self.formulas = self._translate()

    @contextmanager
    def _at(self, equation: PrintedEquation) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            equation.fail(self.source, str(error))

    def _name(self, word: Word) -> str:
        key = spelling_key("".join(letter.text for letter in word)), word[0].command.startswith("var")
        return self.names.setdefault(key, new_name(word))

    def _sort(self, equation: PrintedEquation) -> None:
        """File an equation as a derivative, an initial value or a definition."""
        equation.text = _RAISED_LABEL.sub(r"_{\1\2}", equation.text)
        *lefts, right = equation.text.split("=")
        for left in lefts:
            state = differentiated(left) if left.strip() else None
            word, levels, arguments = name_and_arguments(state or left)
            name, texts = self._name(word.letters) + levels, [upright(token.text) for token in arguments]
            table = "equations" if state else "states" if texts in (["0"], ["t_0"], ["t0"]) else "define"
            if len(lefts) > 1 and table == "equations":
                raise ExpressionError("this has more than one =. Keep one right side.")
            if name == "t" or (state and texts not in ([], ["t"])):
                raise ExpressionError("the equations must be in the time t alone, which takes no value here.")
            if table == "define" and texts not in ([], ["t"]):
                if not all(token.kind == "word" or token.text == "," for token in arguments):
                    raise ExpressionError("this is a value at some time, or a step. Give derivatives and values at 0.")
                self.arguments[name] = texts
            if table == "states":
                equation.text = "=".join([*lefts, without_bound(right)])
            earlier = self.tables[table].setdefault(name, equation)
            if _right(earlier).split() != _right(equation).split():
                raise ExpressionError(f"{name} has another equation on line {earlier.line}. Keep one system alone.")

    def _check_states(self, equations: Sequence[PrintedEquation]) -> None:
        derivatives = self.tables["equations"]
        for name in [name for name in self.tables["define"] if name in derivatives]:
            self.notes.append(
                f"{name} has a formula, so its derivative on line {derivatives.pop(name).line} is left out."
            )
        if not derivatives:
            raise InputError(f"{self.source} has no differential equation. Write one a line, as in dS/dt = -beta S D.")
        for name in [name for name in self.tables["states"] if name not in derivatives]:
            self.notes.append(f"{name} has no derivative, so {name}(0) is left out.")
            del self.tables["states"][name]
        if len(derivatives) > 1 and not any("-" in tidy(equation.text) for equation in equations):
            raise InputError(
                f"{self.source}: no equation has a minus sign, so nobody leaves any state. The signs, and perhaps the "
                "fraction bars, were lost in copying. Put them back."
            )

    def _find_parameters(self, equation: PrintedEquation) -> None:
        tokens = tokenise(_right(equation))
        waves = [k for k, token in enumerate(tokens) if token.text.endswith(("sin", "cos"))]
        for place, token in enumerate(tokens):
            after = [token.text for token in tokens[place + 1 : place + 4]]
            words = self._symbols(token, after[:1] == ["("]) if token.kind == "word" else []
            is_word = token.is_whole or not (self.is_latex or any(map(self._is_stated, words)))
            if words and is_word and _PROSE.fullmatch(token.text):
                raise ExpressionError(f"'{token.text}' looks like a word or a unit. Remove it, or rename the symbol.")
            if len(words) > 1 and not self.is_latex and sum(not self._is_stated(word) for word in words) > 1:
                self.notes.append(f"{token.text} was read as {'*'.join(map(new_name, words))}.")
            for word in words:
                name, is_last = new_name(word), word is words[-1]
                is_euler = name == "e" and is_last and after[:1] == ["^"]
                is_pi = name == "pi" and any(0 < place - wave < 8 for wave in waves)
                is_call = name in CALLABLE or re.fullmatch("log_?(2|10)", name)
                if name == "t" or is_euler or is_pi or is_call or (name := self._name(word)) in self.kinds:
                    continue
                if is_last and after[:1] == ["("] and len(word) > 2 and name.isalpha() and name not in GREEK:
                    continue  # a function that is not known, which the reader refuses
                if is_last and [upright(text) for text in after] == ["(", "t", ")"]:
                    self.notes.append(f"{name}(t) varies in time, but has no equation. It is a constant here.")
                    self.arguments[name] = ["t"]
                elif is_last and after[:1] == ["("] and name[0] in "fgF" and not name[1:2].isalpha():
                    self.notes.append(f"{name}(...) was read as a product. If {name} is a function, give its formula.")
                if not name.isascii():
                    raise ExpressionError(f"'{shorten(name, 40)}' is neither a Latin nor a Greek letter. Retype it.")
                self.kinds[name] = "parameters"

    def _is_stated(self, word: Sequence[Letter]) -> bool:
        return spelling_key("".join(letter.text for letter in word)) in self.stated

    def _symbols(self, word: Lexeme, is_called: bool) -> list[Word]:
        """Split a word as print does, into single letters with their subscripts, but keep what is plainly one name."""
        letters, found = word.letters, list[Word]()
        if word.is_whole or len(letters) > MAX_RUN:
            return [letters]
        while letters:
            found.append(letters[: self._first_symbol(letters, is_called)])
            letters = letters[len(found[-1]) :]
        is_one_name = self.is_code and word.text.isascii() and not all(map(self._is_stated, found))
        return [word.letters] if is_one_name else found

    def _first_symbol(self, letters: Word, is_called: bool) -> int:
        """Return how many letters make the symbol with which a word begins."""
        texts = [upright(letter.text) for letter in letters]
        ends = [k for k in range(len(letters), 0, -1) if k == len(letters) or not letters[k].tied]
        shows_index = [k for k in ends if not self.is_latex or k == ends[-1] or any("_" in x for x in texts[:k])]
        if is_called and "".join(texts) in (*CALLABLE, *_OTHER_FUNCTIONS):
            return len(letters)
        if stated := [k for k in shows_index if k > 1 and self._is_stated(letters[:k])]:
            return stated[0]
        size = 1
        if not self.is_latex:
            run = re.match("[A-Za-z][a-z]*|", "".join(text if len(text) == 1 else "_" for text in texts))
            word = run[0] if run else ""
            greek = max((len(name) for name in GREEK if word.startswith(name)), default=0)
            size = len(word) if len(word) - greek > 3 - bool(greek) else greek or 1
        is_in_index = False
        while size < len(letters) and (letters[size].tied or (is_in_index and re.fullmatch("[a-z]", texts[size]))):
            is_in_index = not self.is_latex and bool(re.fullmatch("_?[a-z]", texts[size]))  # it runs on, as in beta_max
            size += 1
        return size

    def _translate(self) -> dict[str, dict[str, str]]:
        vocabulary = Vocabulary(self.kinds)
        vocabulary.shapes, vocabulary.is_latex = {}, self.is_latex
        for name, arguments in self.arguments.items():
            vocabulary.arguments[name] = [declared_as(text, vocabulary) for text in arguments]
        formulas: dict[str, dict[str, str]] = {table: {} for table in self.tables}
        for table, equations in self.tables.items():
            for name, equation in equations.items():
                with self._at(equation):
                    formula, doubts = translate(_right(equation), vocabulary)
                formulas[table][name] = " ".join(formula.split())
                self.notes += [f"Line {equation.line}: {doubt}" for doubt in doubts if "is not declared" not in doubt]
        return formulas

    def text(self) -> str:
        states, given = list(self.formulas["equations"]), self.formulas["states"]
        values = {name: text for name, text in self.formulas["define"].items() if not names_in(text)}
        define = {name: text for name, text in self.formulas["define"].items() if name not in values}
        used = {name for table in self.formulas.values() for text in table.values() for name in names_in(text)}
        unknown = [name for name, kind in self.kinds.items() if kind == "parameters" and name in used]
        if missing := [*(f"{name}(0)" for name in states if name not in given), *unknown]:
            self.notes.insert(0, f"These have placeholders for values, to be replaced: {', '.join(missing)}.")
        if idle := [name for name in define if name not in used]:
            self.notes.append(f"No equation uses {', '.join(idle)}. Check that the equations do not call it otherwise.")
        raised = re.findall(r"\^(\w+)", " ".join(text for table in self.formulas.values() for text in table.values()))
        if powers := [name for name in unknown if name in raised]:
            self.notes.append(f"A raised {', '.join(powers)} was read as a power. If it is a label, lower it.")
        if "N" in unknown:
            self.notes.append(
                f'N is a constant here. If it is the total, put N = "{" + ".join(states)}" under [define].'
            )
        self.notes.append("Name the drinkers: R0 and the default prevalence need them.")

        lines = [f"# {line}" for note in dict.fromkeys(self.notes) for line in textwrap.wrap(_printable(note), 110)]
        lines += ["# drinkers = [...]    # the states that are empty when nobody drinks", "", "[equations]"]
        for name, formula in self.formulas["equations"].items():
            lines += [self._quoted("equations", name), _entry(name, formula)]
        if define:
            lines += ["", "[define]"]
            for name, formula in define.items():
                lines += [self._quoted("define", name), _entry(name, formula)]
        lines += ["", "[states]"]
        for name in states:
            start = _FIRST_STATE if name == states[0] else _OTHER_STATE
            lines.append(_entry(name, given[name]) if name in given else _placeholder(name, "initial", start))
        lines += ["", "[parameters]", *(_entry(name, value) for name, value in values.items())]
        return "\n".join([*lines, *(_placeholder(name, "value", _RATE) for name in unknown), ""])

    def _quoted(self, table: str, name: str) -> str:
        return f"# {_printable(self.tables[table][name].text)}"


def _right(equation: PrintedEquation) -> str:
    return equation.text.rpartition("=")[2].strip()


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, " ".join(text.split())))


def _entry(name: str, formula: str) -> str:
    is_number = re.fullmatch(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?", formula)
    return f"{name} = {formula if is_number else json.dumps(formula, ensure_ascii=False)}"


def _placeholder(name: str, main: str, value: str) -> str:
    return f'{name} = {{ {main} = {value}, doc = "{_PLACEHOLDER}" }}'
