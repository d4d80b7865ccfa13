"""The commands that show a survey and start a study of it, and the flags that say how to read one."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import drinkfit
from drinkfit.base.errors import InputError, shorten
from drinkfit.cli.common import Changes, Format, ModelName, Output, Preset, emit, parse_changes, show, tell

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


def reading_options(**flags: Any) -> dict[str, Any]:
    """Turn a command's flags into those keywords of `read_survey` that are not at their defaults."""
    from drinkfit.surveys.read import OPTIONS

    options = {name: flags.get(name) for name in OPTIONS} | {
        "columns": _table(flags.get("column"), "--column", "time=Wave"),
        "filters": _table(flags.get("filter"), "--filter", "Sex=Women"),
        "level": None if flags.get("level") == 0.95 else flags.get("level"),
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
    context: Context,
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
    survey = drinkfit.read_survey(file, **reading_options(**context.params))
    show(survey.table[["time", "series", "group", "value", "se", "n_eff"]], format, output)
    for line in (*survey.reading, *survey.notes):
        tell(line)


def init(
    context: Context,
    model: ModelName,
    file: SurveyFile,
    observe: Annotated[
        list[str] | None, Option(metavar="SERIES=FORMULA", help="What the model predicts for a series; repeatable.")
    ] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the study here instead of printing it.")] = None,
    preset: Preset = None,
    changes: Changes = None,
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
) -> None:
    """Write a commented study to start from, given a model and a survey file."""
    if output and output.is_file():
        raise InputError(f"{output} already exists. Name another file, or remove it.")
    links = {series: formula for series, _, formula in (entry.rpartition("=") for entry in observe or [])}
    folder, values = output.parent if output else Path(), parse_changes(changes)
    options = reading_options(**context.params)
    text = drinkfit.starter_study(model, file, observe=links, folder=folder, preset=preset, values=values, **options)
    emit(text, output)
    if "FORMULA" in text:
        tell("Some series are left as comments. To fit one, remove its # and put a formula in the place of FORMULA.")
