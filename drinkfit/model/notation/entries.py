"""A model file with its printed keys and formulas put into the plain language, which is all that the rest sees."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from drinkfit.base.errors import shorten, warn
from drinkfit.model.document import Document, Key
from drinkfit.model.notation.escapes import restore_commands
from drinkfit.model.notation.left_sides import declared_as, differentiated, name_and_arguments, new_name
from drinkfit.model.notation.names import NAMED, Vocabulary
from drinkfit.model.notation.reader import translate
from drinkfit.model.notation.symbols import upright
from drinkfit.model.parser import NAME, ExpressionError, normalise

_FORMULAS = ("equations", "define", "observables", "states", "parameters")
_ARROW = re.compile(r"->|[→⟶]|\\(?:to|(?:long)?rightarrow)(?![A-Za-z])")


class Rewording(NamedTuple):
    """An entry that was not plain: where it is, as it was given, and as it was read."""

    entry: str
    given: str
    plain: str


@dataclass(frozen=True)
class _Transcribed(Document):
    """A document in the plain language, whose errors quote the one that the user wrote."""

    original: Document | None = None
    keys: Mapping[Key, Key] = field(default_factory=dict)

    def fail(self, key: Key, message: str) -> NoReturn:
        assert self.original is not None
        self.original.fail((*self.keys.get(key[:2], key[:2]), *key[2:]), message)


def transcribe(document: Document, known: Mapping[str, str] | None = None) -> tuple[Document, tuple[Rewording, ...]]:
    """Return a model's document in the plain language, and what was not. `known` has the names of a base model."""
    return _Transcriber(document, known or {}).run()


class _Transcriber:
    """Passes over whatever has the wrong type, which the checks of the declaration then refuse."""

    def __init__(self, document: Document, known: Mapping[str, str]) -> None:
        self.document, self.content = document, dict(document.content)
        self.keys: dict[Key, Key] = {}
        self.found: list[Rewording] = []
        self.arguments: dict[str, list[str]] = {}
        for table in NAMED:
            self._rename(table)
        kinds = {normalise(name): table for table in NAMED if table != "observables" for name in self._table(table)}
        self.vocabulary = Vocabulary({**known, **kinds}, self._levels())
        self.vocabulary.shapes = {}
        for name, arguments in self.arguments.items():
            self.vocabulary.arguments[name] = [declared_as(text, self.vocabulary) for text in arguments]

    def run(self) -> tuple[Document, tuple[Rewording, ...]]:
        self._rename("equations")
        for table in _FORMULAS:
            if entries := self._table(table):
                self.content[table] = {name: self._entry(table, name, entries[name]) for name in entries}
        for table, read in (("flows", self._flow), ("drinkers", self._name)):
            if isinstance(texts := self.content.get(table), list | tuple):
                self.content[table] = [read((table, k), x) if isinstance(x, str) else x for k, x in enumerate(texts)]
        if isinstance(people := self.content.get("people"), str):
            self.content["people"] = self._formula(("people",), "people", people)
        for table, change in (("strata", self._dimension), ("presets", self._preset)):
            if entries := self._table(table):
                self.content[table] = {k: change(k, v) if isinstance(v, Mapping) else v for k, v in entries.items()}
        plain = _Transcribed(self.content, self.document.source, self.document.text, self.document, self.keys)
        return plain, tuple(self.found)

    def _table(self, name: str) -> Mapping[str, Any]:
        table = self.content.get(name)
        return table if isinstance(table, Mapping) and all(isinstance(key, str) for key in table) else {}

    def _levels(self) -> list[str]:
        given = [entry.get("levels") for entry in self._table("strata").values() if isinstance(entry, Mapping)]
        return [str(level) for levels in given if isinstance(levels, list | tuple) for level in levels]

    def _rename(self, table: str) -> None:
        renamed: dict[str, Any] = {}
        for given, entry in self._table(table).items():
            with self.document.at((table, given)):
                name = self._differentiated(given) if table == "equations" else self._declared(table, given)
                if name in renamed:
                    raise ExpressionError(f"'{shorten(name, 40)}' is given twice. Remove one.")
            renamed[name] = entry
            if name != given:
                self.keys[table, name] = (table, given)
        if renamed:
            self.content[table] = renamed

    def _declared(self, table: str, given: str) -> str:
        r"""Return the name that a key such as \beta_1, N(t), f(D) or S(0) declares."""
        if NAME.fullmatch(normalise(given)) and restore_commands(given) == given:
            return given
        try:
            word, levels, arguments = name_and_arguments(given)
            name = (word.text if NAME.fullmatch(word.text) and not word.letters[0].command else "") + levels
            name = name if name != levels else new_name(word.letters) + levels
        except ExpressionError:
            return given
        texts = [upright(token.text) for token in arguments]
        if table == "define" and texts not in ([], ["t"]):
            if not all(token.kind == "word" or token.text == "," for token in arguments):
                return given
            self.arguments[name] = texts
        elif texts and texts != (["0"] if table == "states" else ["t"] if table != "parameters" else []):
            return given
        return name

    def _differentiated(self, given: str) -> str:
        if normalise(given) in self.vocabulary.kinds:
            return given
        return declared_as(differentiated(given) or given, self.vocabulary)

    def _entry(self, table: str, name: str, entry: Any) -> Any:
        key = self.keys.get((table, name), (table, name))
        label = {"equations": f"d{name}/dt", "states": f"{name}(0)"}.get(table, name)

        def read(key: Key, value: Any) -> Any:
            if isinstance(value, Mapping) and len(key) < 6:  # its value, or its values by level
                return {k: v if k in ("doc", "prior") else read((*key, k), v) for k, v in value.items()}
            return self._formula(key, label, value) if isinstance(value, str) else value

        return read(key, entry)

    def _dimension(self, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
        def read(key: Key, value: Any) -> Any:
            if isinstance(value, list | tuple) and len(key) < 5:
                return [read((*key, place), item) for place, item in enumerate(value)]
            if isinstance(value, Mapping) and len(key) == 3:
                return {k: read((*key, k), v) if k == "assortativity" else v for k, v in value.items()}
            is_formula = isinstance(value, str) and len(key) > 3  # a text by itself names a file
            return self._formula(key, f"{key[2]} by {name}", value) if is_formula else value

        return {k: read(("strata", name, k), v) if k in ("ageing", "contact") else v for k, v in options.items()}

    def _preset(self, name: str, values: Mapping[Any, Any]) -> Mapping[str, Any]:
        names = [self._name(("presets", name, k), k) if isinstance(k, str) and k != "doc" else k for k in values]
        return dict(zip(names, values.values(), strict=True)) if len(set(names)) == len(names) else values

    def _formula(self, key: Key, label: str, text: str) -> str:
        with self.document.at(key):
            plain, doubts = translate(text, self.vocabulary)
        for doubt in doubts:
            warn(f"{self.document.source}, in {label}: {doubt}")
        if plain != text:
            self.found.append(Rewording(label, " ".join(restore_commands(text).split()), plain))
        return plain

    def _name(self, key: Key, text: str) -> str:
        if not text.strip() or normalise(text) in self.vocabulary.kinds:
            return text
        with self.document.at(key):
            return declared_as(text, self.vocabulary)

    def _flow(self, key: Key, text: str) -> str:
        head, colon, rate = text.partition(":")
        ends = _ARROW.split(restore_commands(head).replace("−>", "->").replace("–>", "->"))
        if not colon or len(ends) != 2:
            return text
        source, target = (self._name(key, end).strip() for end in ends)
        label = f"{source} -> {target}".strip()
        plain = self._formula(key, label, rate)
        is_plain = plain == rate and [source, target] == [end.strip() for end in re.split("->|→", normalise(head))]
        return text if is_plain else f"{label}: {plain.strip()}"
