"""The options that settle how a survey is read. Each can be written in TOML."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from drinkfit.errors import InputError, shorten, suggest
from drinkfit.surveys.roles import ROLES, header_key


@dataclass(frozen=True)
class Options:
    """The keywords of `read_survey`, checked."""

    columns: Mapping[str, str] = field(default_factory=dict)
    scale: str | None = None
    level: float = 0.95
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        columns = self.columns
        if not isinstance(columns, Mapping) or not all(isinstance(v, str) and header_key(v) for v in columns.values()):
            raise InputError('columns must be a table of headers, such as { time = "Survey year" }.')
        for role in columns:
            if role not in ROLES:
                raise InputError(f"no column can have the role '{shorten(role, 40)}'. {suggest(str(role), ROLES)}")
        if len({header_key(name) for name in columns.values()}) < len(columns):
            raise InputError("columns gives one header two roles. Give each role its own column.")
        if self.scale not in (None, "percent", "proportion"):
            raise InputError('scale must be "percent" or "proportion".')
        if not (isinstance(self.level, float) and 0.01 <= self.level <= 0.9999):
            raise InputError("level must lie between 0.01 and 0.9999, as in 0.95.")
        if self.decimal not in (None, ".", ","):
            raise InputError('decimal must be "." or ",".')
        if not isinstance(self.encoding, str | None):
            raise InputError('encoding must be a name such as "cp1252".')
