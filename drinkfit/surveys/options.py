"""The options that settle how a survey is read. Each can be written in TOML."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.surveys.cells import MAX_WINDOW, CellError, window
from drinkfit.surveys.names import LABELS, MEASURES, ROLES, header_key
from drinkfit.surveys.time_units import DAYS, unit_named

Columns = Mapping[str, str | Sequence[str]]
Filters = Mapping[str, str | float | Sequence[str | float]]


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
                window(str(self.time), ".")
            except CellError as error:
                raise InputError(f"the option time: {error}") from None
        if not (self.window is None or (_is(self.window, int) and 1 <= self.window <= MAX_WINDOW)):
            raise InputError(f"window must be a whole number of years from 1 to {MAX_WINDOW}.")
        effect = self.design_effect
        if not (effect is None or (_is(effect, int, float) and 0.1 <= effect <= 1000)):
            raise InputError("design_effect must be a number from 0.1 to 1000, as in 1.5.")
        if self.across not in (None, *LABELS):
            raise InputError('across must be "series" or "group". Years in headers are found without it.')
        if not (self.time_unit is None or (isinstance(self.time_unit, str) and unit_named(self.time_unit))):
            raise InputError(f"time_unit must be one of {', '.join(DAYS)}.")

    def _check_columns(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            listed(names) and all(isinstance(name, str) and (header_key(name) or name == "*") for name in listed(names))
            for names in self.columns.values()
        ):
            raise InputError('columns must be a table of headers, such as { time = "Survey year" }.')
        for role, names in self.columns.items():
            if role not in ROLES:
                raise InputError(f"no column can have the role '{shorten(role, 40)}'. {suggest(str(role), ROLES)}")
            if len(listed(names)) > 1 and role not in (*LABELS, *MEASURES):
                raise InputError(f"columns gives several headers for {role}. Name one.")
        headers = [name.casefold() for names in self.columns.values() for name in listed(names)]
        if len(set(headers)) < len(headers):
            raise InputError("columns gives one header two roles. Give each role its own column.")


def _is(value: object, *kinds: type) -> bool:
    return isinstance(value, kinds) and not isinstance(value, bool)


def listed(values: object) -> list:
    """Return an option's one value, or several, as a list."""
    return list(values) if isinstance(values, list | tuple) else [values]


def setting(option: str, value: str | Mapping[str, str | list[str]]) -> str:
    """Spell an option as a study file and the command line take it."""
    if isinstance(value, str):
        return f"{option} = {_toml(value)} (--{option} {shlex.quote(value)})"
    entries = (f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else _toml(key)} = {_toml(v)}" for key, v in value.items())
    flags = (f"--{option[:-1]} {shlex.quote(f'{key}={one}')}" for key, v in value.items() for one in listed(v))
    return f"{option} = {{ {', '.join(entries)} }} ({' '.join(flags)})"


def _toml(value: str | list[str]) -> str:
    return json.dumps(value[0] if isinstance(value, list) and len(value) == 1 else value, ensure_ascii=False)
