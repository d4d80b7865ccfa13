"""The commands that show a survey and start a study of it, and the flags that say how to read one."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError, shorten
from drinkfit.cli.common import Changes, Format, ModelName, Output, Preset, emit, parse_changes, show, tell

SurveyFile = Annotated[Path, Argument(metavar="FILE", help="A survey table: CSV, TSV, Markdown, a workbook or JSON.")]


class ReadingFlags(NamedTuple):
    """How to read a survey file."""

    column: Annotated[
        list[str] | None, Option(metavar="ROLE=HEADER", help="Name or number a role's column; repeatable.")
    ] = None
    filter: Annotated[
        list[str] | None,
        Option(metavar="HEADER=VALUE", help="Keep these rows; HEADER may be series or group; repeatable."),
    ] = None
    scale: Annotated[str | None, Option(help="percent or proportion. Default: as the file says.")] = None
    level: Annotated[float, Option(help="The coverage of the file's intervals.")] = 0.95
    decimal: Annotated[str | None, Option(help="The decimal mark, where the file is ambiguous.")] = None
    encoding: Annotated[str | None, Option(help="The code page, where the file is not Unicode.")] = None
    sheet: Annotated[str | None, Option(help="A workbook's sheet, by name or by number from 1.")] = None
    time: Annotated[str | None, Option(help="The period, such as 2018-2019, where the table has none.")] = None
    window: Annotated[int | None, Option(help="Each stated year is the first of this many.")] = None
    design_effect: Annotated[float | None, Option(help="Multiplies the variances that come from n.")] = None
    across: Annotated[str | None, Option(help="series or group: what the headers of a wide table name.")] = None
    time_unit: Annotated[str | None, Option(help="What the times count, such as day, if they are numbers.")] = None
    missing: Annotated[list[str] | None, Option(metavar="CODE", help="A code for no value; repeatable.")] = None
    fill: Annotated[
        list[str] | None, Option(metavar="HEADER", help="Its empty cells repeat the one above; repeatable, or none.")
    ] = None
    brackets: Annotated[
        str | None, Option(help="The second number in 33.1 (1.4): se, margin, rse, cv, n, cases or percent.")
    ] = None

    def options(self) -> dict[str, Any]:
        """Return those keywords of `read_survey` that are not at their defaults."""
        given = {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}
        given["columns"] = _table(given.pop("column", None), "--column", "time=Wave")
        given["filters"] = _table(given.pop("filter", None), "--filter", "Sex=Women")
        return {name: value for name, value in given.items() if value not in (None, [])}


_READING = ReadingFlags()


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
    reading: ReadingFlags = _READING,
    format: Format = None,
    output: Output = None,
) -> None:
    """Show how a survey file is understood."""
    survey = drinkfit.read_survey(file, **reading.options())
    show(survey.table[["time", "series", "group", "value", "se", "n_eff"]], format, output)
    for line in (*survey.reading, *survey.notes):
        tell(line)


def init(
    model: ModelName,
    file: SurveyFile,
    observe: Annotated[
        list[str] | None, Option(metavar="SERIES=FORMULA", help="What the model predicts for a series; repeatable.")
    ] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the study here instead of printing it.")] = None,
    preset: Preset = None,
    changes: Changes = None,
    published: Annotated[
        bool, Option("--published", help="Keep the model's own values and priors, and leave drift off.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file that --output names.")] = False,
    reading: ReadingFlags = _READING,
) -> None:
    """Write a commented study to start from, given a model and a survey file."""
    if output and output.is_file():
        if any(Path(source).is_file() and output.samefile(source) for source in (model, file)):
            raise InputError(f"{output} is what the study is made from. Name another file.")
        if not overwrite:
            raise InputError(f"{output} already exists. Name another file, or add --overwrite.")
    folder, values = output.parent if output else Path(), parse_changes(changes)
    text = drinkfit.starter_study(
        model,
        file,
        observe=observe,
        folder=folder,
        preset=preset,
        values=values,
        published=published,
        **reading.options(),
    )
    emit(text, output)
    if "FORMULA" in text:
        tell("Some series are left as comments. To fit one, remove its # and put a formula in the place of FORMULA.")
