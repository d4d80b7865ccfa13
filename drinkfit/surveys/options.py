"""The options that settle how a survey is read. Each can be written in TOML."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.surveys.cells import MAX_WINDOW, CellError, window
from drinkfit.surveys.names import LABELS, MEASURES
from drinkfit.surveys.time_units import DAYS, unit_named
from drinkfit.surveys.times import TimeColumn
from drinkfit.surveys.vocabulary import ROLES, header_key

Names = str | int | Sequence[str | int]
Codes = str | float | Sequence[str | float]
Columns = Mapping[str, Names]
Filters = Mapping[str, Codes]
BRACKETS = ("se", "margin", "rse", "cv", "n", "cases", "percent")


@dataclass(frozen=True)
class Options:
    """The keywords of `read_survey`, checked."""

    columns: Columns = field(default_factory=dict)
    scale: str | None = None
    level: float = 0.95
    decimal: str | None = None
    encoding: str | None = None
    filters: Filters = field(default_factory=dict)
    sheet: str | int | None = None
    time: str | float | None = None
    window: int | None = None
    design_effect: float | None = None
    across: str | None = None
    time_unit: str | None = None
    missing: Codes | None = None
    fill: Names | None = None
    brackets: str | None = None

    def __post_init__(self) -> None:
        self._check_columns()
        if not isinstance(self.filters, Mapping) or not all(
            isinstance(name, str) and listed(values) and all(_is(value, str, int, float) for value in listed(values))
            for name, values in self.filters.items()
        ):
            raise InputError('filters must be a table of values, such as { Sex = "Men", Year = [2010, 2012] }.')
        if self.scale not in (None, "percent", "proportion"):
            raise InputError('scale must be "percent" or "proportion".')
        if not (isinstance(self.level, float) and 0.01 <= self.level <= 0.9999):
            raise InputError("level must lie between 0.01 and 0.9999, as in 0.95.")
        if self.decimal not in (None, ".", ","):
            raise InputError('decimal must be "." or ",".')
        if not isinstance(self.encoding, str | None):
            raise InputError('encoding must be a name such as "cp1252".')
        if not (self.sheet is None or _is(self.sheet, str, int)):
            raise InputError("sheet must be the name of a sheet, or its number from 1.")
        if self.time is not None:
            try:
                window(TimeColumn([text := str(self.time)], "", unit_named(str(self.time_unit))).read(text)[0], ".")
            except CellError as error:
                raise InputError(f"the option time: {error}") from None
        if not (self.window is None or (_is(self.window, int) and 1 <= self.window <= MAX_WINDOW)):
            raise InputError(f"window must be a whole number of years from 1 to {MAX_WINDOW}.")
        effect = self.design_effect
        if not (effect is None or (_is(effect, int, float) and 0.1 <= effect <= 1000)):
            raise InputError("design_effect must be a number from 0.1 to 1000, as in 1.5.")
        if self.across not in (None, *LABELS):
            raise InputError('across must be "series" or "group". Years in headers are found without it.')
        if not (self.missing is None or all(_is(code, str, int, float) for code in listed(self.missing))):
            raise InputError('missing must be a code or a list of codes, such as ["S", -9999].')
        if not (self.fill is None or all(_is(name, str, int) for name in listed(self.fill))):
            raise InputError('fill must be a header, a list of headers, or "none".')
        if self.brackets not in (None, *BRACKETS):
            raise InputError(f"brackets must be one of {', '.join(BRACKETS)}.")
        if not (self.time_unit is None or (isinstance(self.time_unit, str) and unit_named(self.time_unit))):
            raise InputError(f"time_unit must be one of {', '.join(DAYS)}.")

    def named(self, *roles: str) -> list[str]:
        """Return the headers, or the columns' numbers, that `columns` gives to any of the roles."""
        return [str(name) for role in roles for name in listed(self.columns.get(role, []))]

    def _check_columns(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            listed(names) and all(map(_names_a_column, listed(names))) for names in self.columns.values()
        ):
            raise InputError('columns must be a table of headers or numbers, such as { time = "Survey year", n = 3 }.')
        for role, names in self.columns.items():
            if role not in ROLES:
                raise InputError(f"no column can have the role '{shorten(role, 40)}'. {suggest(str(role), ROLES)}")
            if len(listed(names)) > 1 and role not in (*LABELS, *MEASURES):
                raise InputError(f"columns gives several headers for {role}. Name one.")
        headers = self.named(*self.columns)
        if len(set(headers)) < len(headers):
            raise InputError("columns gives one header two roles. Give each role its own column.")


def _names_a_column(name: object) -> bool:
    return _is(name, int) or (isinstance(name, str) and (name == "*" or bool(header_key(name))))


def _is(value: object, *kinds: type) -> bool:
    return isinstance(value, kinds) and not isinstance(value, bool)


def listed(values: object) -> list:
    """Return an option's one value, or several, as a list."""
    return list(values) if isinstance(values, list | tuple) else [values]


def setting(option: str, value: str | float | list[str] | Mapping[str, str | list[str]]) -> str:
    """Spell an option as a study file and the command line take it."""
    flag = f"--{option.replace('_', '-')}"
    if isinstance(value, float):
        return f"{option} = {value:.2f} ({flag} {value:.2f})"
    if not isinstance(value, Mapping):
        given = (f"{flag}{'=' if one.startswith('-') else ' '}{shlex.quote(one)}" for one in listed(value))
        return f"{option} = {_toml(value)} ({' '.join(given)})"
    entries = (f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else _toml(key)} = {_toml(v)}" for key, v in value.items())
    flags = (f"--{option[:-1]} {shlex.quote(f'{key}={one}')}" for key, v in value.items() for one in listed(v))
    return f"{option} = {{ {', '.join(entries)} }} ({' '.join(flags)})"


def _toml(value: str | list[str]) -> str:
    return json.dumps(value[0] if isinstance(value, list) and len(value) == 1 else value, ensure_ascii=False)
