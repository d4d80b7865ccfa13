"""The command that shows a survey, and the flags that say how to read one."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import drinkfit
from drinkfit.cli.common import Format, Output, show, tell
from drinkfit.errors import InputError, shorten

SurveyFile = Annotated[Path, Argument(metavar="FILE", help="A survey table: CSV, TSV, xlsx or JSON.")]
Column = Annotated[
    list[str] | None, Option("--column", metavar="ROLE=HEADER", help="Name a role's column; repeatable.")
]
Filter = Annotated[
    list[str] | None,
    Option("--filter", metavar="HEADER=VALUE", help="Keep these rows; HEADER may be series or group; repeatable."),
]
Scale = Annotated[str | None, Option("--scale", help="percent or proportion. Default: as the file says.")]
Level = Annotated[float, Option("--level", help="The coverage of the file's intervals.")]
Decimal = Annotated[str | None, Option("--decimal", help="The decimal mark, where the file is ambiguous.")]
Encoding = Annotated[str | None, Option("--encoding", help="The code page, where the file is not Unicode.")]
Sheet = Annotated[str | None, Option("--sheet", help="A workbook's sheet, by name or by number from 1.")]
Time = Annotated[str | None, Option("--time", help="The period, such as 2018-2019, where the table has none.")]
Window = Annotated[int | None, Option("--window", help="Each stated year is the first of this many.")]
DesignEffect = Annotated[float | None, Option("--design-effect", help="Multiplies the variances that come from n.")]
Across = Annotated[str | None, Option("--across", help="series or group: what the headers of a wide table name.")]


def reading_options(
    *, column: list[str] | None = None, filter: list[str] | None = None, level: float = 0.95, **others: Any
) -> dict[str, Any]:
    """Turn the flags, under their own names, into those keywords of `read_survey` that are not at their defaults."""
    options = {
        "columns": _table(column, "--column", "time=Wave"),
        "filters": _table(filter, "--filter", "Sex=Women"),
        "level": None if level == 0.95 else level,
        **others,
    }
    return {name: value for name, value in options.items() if value is not None}


def _table(entries: list[str] | None, flag: str, example: str) -> dict[str, str | list[str]] | None:
    """Read a repeated NAME=TEXT flag. A name that is repeated gets a list."""
    table: dict[str, list[str]] = {}
    for entry in entries or []:
        name, equals, text = entry.partition("=")
        if not equals:
            raise InputError(f"{flag} {shorten(entry)}: write it with an equals sign, as in {flag} {example}.")
        table.setdefault(name.strip(), []).append(text)
    return {name: texts if texts[1:] else texts[0] for name, texts in table.items()} or None


def data(
    file: SurveyFile,
    column: Column = None,
    filter: Filter = None,
    scale: Scale = None,
    level: Level = 0.95,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    time: Time = None,
    window: Window = None,
    design_effect: DesignEffect = None,
    across: Across = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Show how a survey file is understood."""
    options = reading_options(
        column=column,
        filter=filter,
        scale=scale,
        level=level,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        time=time,
        window=window,
        design_effect=design_effect,
        across=across,
    )
    survey = drinkfit.read_survey(file, **options)
    show(survey.table[["time", "series", "group", "value", "se", "n_eff"]], format, output)
    for line in (*survey.reading, *survey.notes):
        tell(line)
