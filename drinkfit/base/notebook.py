"""How results show themselves at a prompt and in a notebook. A user's text stays text."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def panel(above: Iterable[str], table: "pd.DataFrame", below: Iterable[str] = (), markup: str = "") -> str:
    """Return paragraphs round a table. `markup` is HTML that is safe already, and goes before the table."""
    cells = table.to_html(index=False, na_rep="", float_format="{:.4g}".format, max_rows=60, border=0)
    first, last = ("".join(f"<p>{escape(text)}</p>" for text in texts if text) for texts in (above, below))
    return f'<div class="tex2jax_ignore mathjax_ignore">{first}{markup}{cells}{last}</div>'


class Tabled:
    """A result that has a `table`, and perhaps `notes`."""

    def _parts(self) -> tuple["pd.DataFrame", tuple[str, ...]]:
        return getattr(self, "table"), getattr(self, "notes", ())  # noqa: B009 - a field of each subclass

    def __repr__(self) -> str:
        table, notes = self._parts()
        return "\n".join([str(table), *notes])

    def _repr_html_(self) -> str:
        return panel((), *self._parts())
