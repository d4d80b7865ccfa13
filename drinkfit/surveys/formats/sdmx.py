"""SDMX-CSV, whose components come as codes, as "code: label", or as a column of codes beside one of labels."""

import re
from dataclasses import replace

from drinkfit.surveys.account import Account
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.names import COMPANIONS, label_role, role_of_labels, stated_scale, statistic
from drinkfit.surveys.vocabulary import ROLES, header_key

_STRUCTURE = re.compile(r"DATAFLOW|STRUCTURE(?:\[.\]|_ID|_NAME)?|ACTION|LAST UPDATE|(?:SERIES|OBS)_KEY")
_PLAIN = ("TIME_PERIOD", "OBS_VALUE", "UNIT_MULT", "DECIMALS", "OBS_STATUS", "OBS_FLAG")  # whose codes are kept


def is_sdmx(header: list[str]) -> bool:
    """Whether a header has the components that every SDMX-CSV file has."""
    return {"TIME_PERIOD", "OBS_VALUE"} <= {cell.partition(":")[0].strip() for cell in header}


def sdmx_grid(grid: Grid, account: Account) -> Grid:
    """Return one column for each component, headed by its identifier and holding its labels where there are any."""
    first = next(place for place, name in enumerate(grid.header) if not _STRUCTURE.fullmatch(name))
    after_time = dict(zip(grid.header, grid.header[1:], strict=False)).get("TIME_PERIOD", "_")
    is_paired = "STRUCTURE_NAME" in grid.header or not re.fullmatch(r"[A-Z_\d]+|.*_.*", after_time)
    is_paired &= {"TIME_PERIOD", "OBS_VALUE"} <= {*grid.header[first::2]}
    rows = grid.rows
    if "ACTION" in grid.header:  # D deletes an observation
        rows = [(line, row) for line, row in rows if row[grid.header.index("ACTION")] != "D"]
    header: list[str] = []
    synonyms: dict[str, int] = {}
    columns, codes = [], {}
    for place in range(first, len(grid.header), 1 + is_paired):
        name, _, title = (part.strip() for part in grid.header[place].partition(":"))
        if is_paired and place + 1 < len(grid.header):
            title, pairs = grid.header[place + 1], [(row[place], row[place + 1]) for _, row in rows]
        else:
            split = {cell: _code_and_label(cell, bool(title)) for cell in {row[place] for _, row in rows}}
            pairs = [split[row[place]] for _, row in rows]
        shown = {pair: _shown(name, *pair) for pair in dict.fromkeys(pairs)}
        synonyms |= {text.casefold(): len(header) for text in (title, grid.header[place]) if text}
        codes[name] = {
            text.casefold(): cell
            for (code, label), cell in shown.items()
            for text in (code, f"{code}: {label}", f"{code}:{label}")
            if label and name != "OBS_VALUE"
        }
        header.append(name)
        columns.append([shown[pair] for pair in pairs])
    labels = {
        place: dimension_role(name, columns[place])
        for place, name in enumerate(header[: header.index("TIME_PERIOD")])
        if header_key(name) not in ROLES["unit"] and name != "OBS_VALUE"
    }
    if "UNIT_MULT" in header and (powers := sorted({*columns[header.index("UNIT_MULT")]} - {"", "0"})):
        account.notes.append(f"UNIT_MULT is {', '.join(powers[:5])} in some rows. Values were not multiplied by it.")
    account.reading.append("Format: SDMX-CSV.")
    titles = [row[grid.header.index("STRUCTURE_NAME")] for _, row in rows[:1] if "STRUCTURE_NAME" in grid.header]
    body = [(line, cells) for (line, _), *cells in zip(rows, *columns, strict=True)]
    ragged = {line: len(header) + 1 for line, length in grid.ragged.items() if length > len(grid.header)}
    line, source, delimiter = grid.header_line, grid.source, grid.delimiter
    simple = Grid(source, header, header, line, body, delimiter, grid.unit, titles, False, ragged=ragged)
    return replace(simple, labels=labels, synonyms=synonyms, codes=codes)


def dimension_role(name: str, cells: list[str]) -> str:
    """Return whether a cube's dimension names series or groups."""
    return label_role(name) or role_of_labels(list(dict.fromkeys(cells))[:100]) or "group"


def _code_and_label(cell: str, has_labels: bool) -> tuple[str, str]:
    """Split "F: Females". Eurostat writes it without the space, and under a header without a label."""
    match = re.fullmatch(r"([\w@$.-]+): ?(.+)" if has_labels else r"([A-Z_\d-]+):([^\W\d].*|\d\d\w* .+|\d{4})", cell)
    return (match[1], match[2]) if match else (cell, "")


def _shown(name: str, code: str, label: str) -> str:
    if name == "OBS_STATUS" and code == "A":  # a normal value
        return ""
    is_telling = header_key(name) in ROLES["unit"] and stated_scale(code) and not stated_scale(label)
    return code if name in _PLAIN or is_telling or statistic(name) in COMPANIONS else label or code
