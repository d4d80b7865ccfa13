"""A problem's YAML file and its tables, as rows that know their place. Only files on this machine are opened."""

import csv
import io
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.files import read_text
from drinkfit.exchange.petab.library import optional

MAX_YAML_BYTES = 64 * 1024
MAX_TABLE_BYTES = 16 * 2**20
MAX_NESTING = 20
MAX_FILES = 200  # of one kind
MAX_ROWS = 10_000  # of one kind

ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
EMPTY = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "<NA>", "None", "null", "NULL")  # as petab reads them
_ADDRESS = re.compile(r"\s*(?:[A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2})")  # a URL, or a share on another machine

# The columns that each kind of table must have, and those that it may have. Any others are the author's own.
PRIOR_USES = ("initialization", "objective")
_PRIORS = [f"{use}Prior{part}" for use in PRIOR_USES for part in ("Type", "Parameters")]
COLUMNS = {
    "parameter": (
        ("parameterId", "parameterScale", "lowerBound", "upperBound", "estimate"),
        ("parameterName", "nominalValue", *_PRIORS),
    ),
    "condition": (("conditionId",), ("conditionName",)),
    "observable": (
        ("observableId", "observableFormula", "noiseFormula"),
        ("observableName", "observableTransformation", "noiseDistribution"),
    ),
    "measurement": (
        ("observableId", "simulationConditionId", "time", "measurement"),
        ("preequilibrationConditionId", "observableParameters", "noiseParameters"),
    ),
}

Cell = float | str | None  # a number, the id of a parameter, or nothing


@dataclass(frozen=True)
class TableRow:
    """The cells of one line that are not empty, by column."""

    path: Path
    line: int
    cells: Mapping[str, str]

    def fail(self, column: str, message: str) -> NoReturn:
        quote = f"\n    {shorten(self.cells[column], 200)}" if column in self.cells else ""
        raise InputError(f"{self.path}, line {self.line}: {shorten(column, 60)}: {message}{quote}") from None

    def text(self, column: str) -> str:
        """Return a cell that must be filled."""
        if column not in self.cells:
            self.fail(column, "this is empty. Fill it in.")
        return self.cells[column]

    def choice(self, column: str, choices: Collection[str], default: str | None = None) -> str:
        given = self.text(column) if default is None else self.cells.get(column, default)
        if given not in choices:
            self.fail(column, f"'{shorten(given, 40)}' is not known. {suggest(given, choices)}")
        return given

    def number(self, column: str, *, may_be_infinite: bool = False) -> float:
        if not _NUMBER.fullmatch(text := self.text(column)):
            self.fail(column, "this must be a number, with a point for decimals.")
        if not (may_be_infinite or math.isfinite(float(text))):
            self.fail(column, "this must be a finite number.")
        return float(text)

    def values(self, column: str) -> list[float | str]:
        """Return the numbers and ids that semicolons part in a cell."""
        found: list[float | str] = []
        for part in map(str.strip, self.cells[column].split(";")) if column in self.cells else ():
            is_number = _NUMBER.fullmatch(part)
            if not (math.isfinite(float(part)) if is_number else ID.fullmatch(part)):
                self.fail(column, f"'{shorten(part, 40)}' is neither a finite number nor the id of a parameter.")
            found.append(float(part) if is_number else part)
        return found

    def cell(self, column: str) -> Cell:
        found = self.values(column)
        if len(found) > 1:
            self.fail(column, "give one number, or the id of one parameter.")
        return found[0] if found else None


@dataclass(frozen=True)
class Tables:
    """A problem as its files have it. All but the measurements are by their ids."""

    path: Path
    model: Path
    parameters: dict[str, TableRow]
    conditions: dict[str, TableRow]
    observables: dict[str, TableRow]
    measurements: list[TableRow]


def read_tables(path: Path) -> Tables:
    """Read a problem's YAML file, and the tables that it names."""
    content = _content(path)
    (problem,) = content["problems"]
    for given in _names(path, problem, "visualization_files") if problem.get("visualization_files") else ():
        _refuse_address(path, "visualization_files", given)
    models = _files(path, problem, "sbml_files")
    if len(models) > 1:
        raise InputError(f"{path}: sbml_files: a study has one model. Make a problem of each.")
    files = {kind: _files(path, problem, f"{kind}_files") for kind in ("condition", "observable", "measurement")}
    files["parameter"] = _files(path, content, "parameter_file")
    rows = {kind: _rows_of_all(own, kind) for kind, own in files.items()}
    if not rows["measurement"]:
        raise InputError(f"{files['measurement'][0]}: there are no measurements. Add a row for each.")
    by_id = {kind: _by_id(rows[kind], f"{kind}Id") for kind in ("parameter", "condition", "observable")}
    return Tables(path, models[0], by_id["parameter"], by_id["condition"], by_id["observable"], rows["measurement"])


def _content(path: Path) -> Mapping[str, Any]:
    yaml, text = optional("yaml"), read_text(path, max_bytes=MAX_YAML_BYTES)

    class Plain(yaml.BaseLoader):  # type: ignore[name-defined]
        """Makes only text, lists and tables, whatever tags the file has."""

        def compose_node(self, parent: Any, index: Any) -> Any:
            if self.flow_level + len(self.indents) > MAX_NESTING:
                raise InputError(f"{path}: lists or tables are nested too deep. Flatten them.")
            return super().compose_node(parent, index)

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            found = super().construct_mapping(node, deep)
            if len(found) < len(node.value):
                raise yaml.MarkedYAMLError(problem="an entry is given twice", problem_mark=node.start_mark)
            return found

    try:
        content = yaml.load(text, Plain)
    except yaml.YAMLError as error:
        mark, reason = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "a stray character"
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: this is not valid YAML ({shorten(reason)}). Correct it.") from None
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError(f"{path}: this is not a PEtab problem, as it has no format_version. Name a problem's YAML.")
    version = content["format_version"]
    if not isinstance(version, str) or not re.fullmatch(r"1(\.\d+){0,2}", version):
        shown = shorten(version, 20) if isinstance(version, str) else "not a number"
        raise InputError(f"{path}: format_version is {shown}, and drinkfit reads PEtab version 1. Export it as that.")
    if content.pop("extensions", None):
        raise InputError(f"{path}: extensions: these may change what a problem means, and drinkfit reads none.")
    _check_entries(path, content, ("format_version", "parameter_file", "problems"))
    problems = content.get("problems")
    if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], dict):
        raise InputError(f"{path}: problems: a study has one model. List exactly one problem, with its files.")
    kinds = ("sbml", "condition", "observable", "measurement", "visualization")
    _check_entries(path, problems[0], [f"{kind}_files" for kind in kinds])
    return content


def _check_entries(path: Path, table: Iterable[str], known: Sequence[str]) -> None:
    for key in (key for key in table if key not in known):
        raise InputError(f"{path}: '{shorten(key, 40)}' is not an entry of PEtab version 1. {suggest(key, known)}")


def _names(path: Path, table: Mapping[str, Any], key: str) -> list[str]:
    given = table.get(key)
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list) and 1 <= len(names) <= MAX_FILES and all(x and isinstance(x, str) for x in names)):
        raise InputError(f"{path}: {key}: name 1 to {MAX_FILES} files here.")
    return names


def _refuse_address(path: Path, key: str, name: str) -> None:
    if _ADDRESS.match(name):
        raise InputError(
            f"{path}: {key}: {shorten(name, 200)} is an outside address, and drinkfit follows none. Download the file, "
            "and give its path."
        )


def _files(path: Path, table: Mapping[str, Any], key: str) -> list[Path]:
    found = []
    for name in _names(path, table, key):
        _refuse_address(path, key, name)
        file = path.parent / name.replace("\\", "/")
        if not os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises on a name that is too long
            raise InputError(
                f"{path}: {key}: there is no file {shorten(file, 200)}. Paths count from the YAML's folder."
            )
        if file in found:
            raise InputError(f"{path}: {key}: {shorten(name, 200)} is named twice. Remove one.")
        found.append(file)
    return found


def _rows_of_all(files: Sequence[Path], kind: str) -> list[TableRow]:
    rows: list[TableRow] = []
    for file in files:
        lines = csv.reader(io.StringIO(read_text(file, max_bytes=MAX_TABLE_BYTES)), delimiter="\t", strict=True)
        header: list[str] = []
        try:
            for cells in filter(any, ([cell.strip() for cell in line] for line in lines)):
                if not header:
                    header = _header(f"{file}, line {lines.line_num}", cells, kind)
                    continue
                if any(cells[len(header) :]):
                    raise InputError(f"{file}, line {lines.line_num}: there are more cells than columns. Remove a tab.")
                if len(rows) == MAX_ROWS:
                    raise InputError(f"{file}: a problem has at most {MAX_ROWS:,} {kind}s. Pool or trim them.")
                filled = {column: cell for column, cell in zip(header, cells, strict=False) if cell not in EMPTY}
                rows.append(TableRow(file, lines.line_num, filled))
        except csv.Error as error:
            raise InputError(
                f"{file}, line {lines.line_num}: this is not a valid table ({error}). Correct it."
            ) from None
        if not header:
            raise InputError(f"{file}: the file is empty. The {kind} table begins with the names of its columns.")
    return rows


def _header(place: str, header: list[str], kind: str) -> list[str]:
    required, further = COLUMNS[kind]
    spellings = {column.casefold(): column for column in (*required, *further)}
    seen = set()
    for column in filter(None, header):
        if column != (meant := spellings.get(column.casefold(), column)):
            raise InputError(f"{place}: PEtab spells the column {column} as {meant}. Rename it.")
        if column in seen:
            raise InputError(f"{place}: there are two columns {shorten(column, 60)}. Remove one.")
        seen.add(column)
    for column in (column for column in required if column not in header):
        raise InputError(f"{place}: the {kind} table needs a column {column}. Add it, and part the columns with tabs.")
    return header


def _by_id(rows: Iterable[TableRow], column: str) -> dict[str, TableRow]:
    found: dict[str, TableRow] = {}
    for row in rows:
        if not ID.fullmatch(name := row.text(column)):
            row.fail(column, "an id is a letter or _, then letters, digits or _. Rename it.")
        if (first := found.setdefault(name, row)).cells != row.cells:
            row.fail(column, f"this id is also on line {first.line} of {first.path.name}. Keep one of the two.")
    return found
