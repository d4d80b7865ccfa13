"""The name of one estimated number."""

from typing import NamedTuple


class Label(NamedTuple):
    """A parameter, and its group if it has a value in each. As text it is `beta` or `beta[Male]`."""

    name: str
    group: str | None = None

    def __str__(self) -> str:
        return self.name if self.group is None else f"{self.name}[{self.group}]"
