"""Tables as text, CSV, JSON, Markdown or LaTeX. A user's text stays text in each."""

import csv
import io
import json
import math
import re
import textwrap
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any

from drinkfit.base.errors import InputError, suggest
from drinkfit.base.rows import Rows, rounded
from drinkfit.model.display import escape_latex, latex_names

if TYPE_CHECKING:
    import pandas as pd

_NAME_COLUMNS = ("parameter", "partner", "symbol")
ENDINGS = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
_WRAP = 60
_NUMBER = r"[-+]?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?"


def format_table(table: "pd.DataFrame | Rows", format: str = "table") -> str:
    """Write a table for people, a program or a paper.

    Args:
        table: Any DataFrame, such as a result's `table`.
        format: "table", "csv", "json", "markdown" or "latex". CSV and JSON keep every digit.

    Returns:
        The text. LaTeX needs only the `booktabs` package.
    """
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    if not isinstance(table, Rows):
        table = Rows(
            list(table.columns), table.astype(object).mask(table.isna().to_numpy(), math.nan).to_numpy().tolist()
        )
    return FORMATS[format](table)


def _cells(table: Rows) -> tuple[list[list[str]], list[bool]]:
    rows = [[rounded(cell) for cell in row] for row in [table.columns, *table.cells]]
    kinds = [{type(row[k]) for row in table.cells} for k in range(len(table.columns))]
    return rows, [all(issubclass(kind, Real) and kind is not bool for kind in own) for own in kinds]


def _plain(table: Rows) -> str:
    rows, numeric = _cells(table)
    widths = [min(_WRAP, max(map(len, column))) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = []
    for row in rows:
        pieces = [textwrap.wrap(cell, _WRAP) if len(cell) > _WRAP else [cell] for cell in row]
        for depth in range(max(map(len, pieces))):
            cells = ["".join(piece[depth : depth + 1]) for piece in pieces]
            layout = zip(cells, widths, numeric, strict=True)
            lines.append("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in layout).rstrip())
    return "\n".join(lines) + "\n"


def _csv(table: Rows) -> str:
    def inert(cell: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        if isinstance(cell, str):
            return f"'{cell}" if re.match(r"\s*[-=+@]", cell) and not re.fullmatch(_NUMBER, cell) else cell
        return str(cell).lower() if isinstance(cell, bool) else "" if cell is None or cell != cell else str(cell)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in [table.columns, *table.cells])
    return text.getvalue()


def _json(table: Rows) -> str:
    rows = [
        {
            key: None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for key, cell in zip(table.columns, row, strict=True)
        }
        for row in table.cells
    ]
    return json.dumps(rows, indent=1, default=lambda number: number.item()) + "\n"


def _markdown(table: Rows) -> str:
    rows, numeric = _cells(table)
    rows = [[re.sub(r"[\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", cell) for cell in row] for row in rows]
    rows.insert(1, ["---:" if right else "---" for right in numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex(table: Rows) -> str:
    (header, *rows), numeric = _cells(table)
    symbols = latex_names(
        row[k] for k, column in enumerate(header) if column in _NAME_COLUMNS for row in rows if row[k]
    )

    def cell(text: str, column: str, is_number: bool) -> str:
        if is_number and text:
            text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
            return "$" + text.replace("inf", r"\infty") + "$"
        return f"${symbols[text]}$" if column in _NAME_COLUMNS and text in symbols else escape_latex(text)

    lines = [" & ".join(map(cell, row, header, numeric)) + r" \\" for row in rows]
    layout = "".join("r" if right else "l" for right in numeric)
    top = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule", " & ".join(map(escape_latex, header)) + r" \\"]
    return "\n".join([*top, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}"]) + "\n"


FORMATS: dict[str, Callable[[Rows], str]] = {
    "table": _plain,
    "csv": _csv,
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
}
