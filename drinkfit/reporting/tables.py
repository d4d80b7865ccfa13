"""Tables as text, CSV, JSON, Markdown or LaTeX. A user's text stays text in each."""

import json
import math
import re
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from drinkfit.errors import InputError, suggest
from drinkfit.model.display import escape_latex, latex_names

_NAME_COLUMNS = ("parameter", "partner", "symbol")
ENDINGS = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
_WRAP = 60
_NUMBER = r"[-+]?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?"


def format_table(table: pd.DataFrame, format: str = "table") -> str:
    """Write a table as "table", "csv", "json", "markdown" or "latex". CSV and JSON keep every digit."""
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    return FORMATS[format](table)


def rounded(value: Any, digits: int = 6) -> str:
    """Write a cell for people to read."""
    if not isinstance(value, float):
        return "" if value is None else " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value)).split())
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    rows = [[rounded(cell) for cell in row] for row in [table.columns, *table.itertuples(index=False)]]
    return rows, [kind.kind in "iuf" for kind in table.dtypes]


def _plain(table: pd.DataFrame) -> str:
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


def _csv(table: pd.DataFrame) -> str:
    def inert(cell: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        is_formula = isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) and not re.fullmatch(_NUMBER, cell)
        return f"'{cell}" if is_formula else str(cell).lower() if isinstance(cell, bool) else cell

    safe = table.apply(lambda column: column if column.dtype.kind in "iuf" else column.map(inert))
    return safe.rename(columns=inert).to_csv(index=False, lineterminator="\n")


def _json(table: pd.DataFrame) -> str:
    rows = [
        {key: None if isinstance(cell, float) and not math.isfinite(cell) else cell for key, cell in row.items()}
        for row in table.to_dict("records")
    ]
    return json.dumps(rows, indent=1) + "\n"


def _markdown(table: pd.DataFrame) -> str:
    rows, numeric = _cells(table)
    rows = [[re.sub(r"[\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", cell) for cell in row] for row in rows]
    rows.insert(1, ["---:" if right else "---" for right in numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex(table: pd.DataFrame) -> str:
    (header, *rows), numeric = _cells(table)
    symbols = latex_names(name for column in _NAME_COLUMNS if column in table for name in table[column] if name)

    def cell(text: str, column: str, is_number: bool) -> str:
        if is_number and text:
            text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
            return "$" + text.replace("inf", r"\infty") + "$"
        return f"${symbols[text]}$" if column in _NAME_COLUMNS and text in symbols else escape_latex(text)

    lines = [" & ".join(map(cell, row, header, numeric)) + r" \\" for row in rows]
    layout = "".join("r" if right else "l" for right in numeric)
    top = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule", " & ".join(map(escape_latex, header)) + r" \\"]
    return "\n".join([*top, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}"]) + "\n"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    "table": _plain,
    "csv": _csv,
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
}
