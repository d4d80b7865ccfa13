"""The options that commands share, and their output."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.files import write_text
from drinkfit.base.rows import Rows

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class TableFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"
    LATEX = "latex"


ModelName = Annotated[str, Argument(metavar="MODEL", help="A built-in model's name, a model file, or SBML.")]
Preset = Annotated[str | None, Option(metavar="NAME", help="A named set of values in the model.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter or an initial value; repeatable."),
]
Format = Annotated[
    TableFormat | None, Option(help="Default: by the ending of --output, else table.", case_sensitive=False)
]
Output = Annotated[Path | None, Option(metavar="FILE", help="Write the table here instead of printing it.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result as .png, .pdf or .svg.")]
Start = Annotated[float | None, Option(help="When the initial values hold. Default: the first time.")]
Group = Annotated[str | None, Option(metavar="NAME", help="The group of a joint fit to look at.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same result.")]
StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file, or a PEtab problem's YAML.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
Threads = Annotated[int | None, Option(help="Default: one a core.")]
Events = Annotated[int | None, Option(metavar="N", help="Stop each run after this many events.")]
Population = Annotated[int | None, Option(metavar="N", help="People at the start; events in shares need it.")]
MaxEvents = Annotated[int | None, Option(metavar="N", help="The limit on one run's events. Default: 100 million.")]

_told: set[str] = set()


def tell(*messages: str) -> None:
    """Print progress or warnings, apart from the results."""
    for message in messages:
        if f"Warning: {message}" not in _told:  # a result's notes repeat its warnings
            _told.add(message)
            print(message, file=sys.stderr)


def chosen(table: str, attributes: dict[str, str]) -> str:
    """Return the attribute of a result that --table names."""
    if table not in attributes:
        raise InputError(f"There is no table '{shorten(table, 40)}'. {suggest(table, attributes)}")
    return attributes[table]


def chosen_model(name: str, preset: str | None, changes: list[str] | None) -> "drinkfit.Model":
    """Load MODEL with its --preset and --set."""
    return drinkfit.load_model(name, preset=preset, values=parse_changes(changes))


def parse_changes(changes: list[str] | None) -> dict[str, str]:
    """Read the --set options."""
    values = {}
    for change in changes or []:
        key, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set {shorten(change)}: write it as name=value, such as --set beta=0.5.")
        values[key] = value
    return values


def pairs(entries: list[str] | None) -> dict[str, str]:
    """Read a repeated NAME=TEXT option. A bare name has the text ""."""
    return {name.strip(): text for name, _, text in (entry.partition("=") for entry in entries or [])}


def chosen_format(format: TableFormat | None, output: Path | None, default: str = "table") -> str:
    """Return --format, or else the format that the ending of --output implies."""
    from drinkfit.reporting.tables import ENDINGS

    return format or ENDINGS.get(output.suffix.lower() if output else "", default)


def show(table: "pd.DataFrame | Rows", format: TableFormat | None, output: Path | None, default: str = "table") -> None:
    """Print a table, or write it to --output."""
    emit(drinkfit.format_table(table, chosen_format(format, output, default)), output)


def emit(text: str, output: Path | None) -> None:
    """Print a result, or write it to --output."""
    if output is not None:
        write_text(output, text)
        return
    try:
        print(text, end="", flush=True)
    except OSError as error:
        raise InputError(f"The result cannot be printed: {error.strerror}. Use --output.") from None


def draw(figure: "Figure", path: Path) -> None:
    """Write a figure that the user asked for."""
    from drinkfit.figures.style import save_figure

    save_figure(figure, path)
