"""The command that turns respondents' records into a survey."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError
from drinkfit.cli.common import Format, Output, show, tell


def tabulate(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Records in CSV, Stata, SPSS or SAS; several for several waves.")
    ],
    outcome: Annotated[
        list[str], Option(metavar="COLUMN", help="A column, or a condition as in 'heavy: units > 14'; repeatable.")
    ],
    weight: Annotated[str | None, Option(metavar="COLUMN", help="The sampling weights.")] = None,
    cluster: Annotated[str | None, Option(metavar="COLUMN", help="The primary sampling units.")] = None,
    stratum: Annotated[str | None, Option(metavar="COLUMN", help="The strata.")] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column or a condition that makes groups; repeatable.")
    ] = None,
    time: Annotated[
        list[str] | None,
        Option(metavar="COLUMN|TIME", help="The waves' column, or a time for each file. Default: year, wave or such."),
    ] = None,
    filter: Annotated[
        list[str] | None, Option(metavar="CONDITION", help="A subpopulation, such as 'age >= 18'; repeatable.")
    ] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="[COLUMN=]CODE", help="Codes for no answer, as 7,9 or -9:-1; repeatable.")
    ] = None,
    valid: Annotated[
        list[str] | None, Option(metavar="[COLUMN=]CODE", help="Codes that are answers after all; repeatable.")
    ] = None,
    lone: Annotated[
        str, Option(metavar="RULE", help="For a stratum with one cluster: adjust, average, certainty, remove or fail.")
    ] = "adjust",
    decimal: Annotated[str | None, Option(help="The decimal mark, where the file is ambiguous.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, where the file is not Unicode.")] = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Turn respondents' records into a survey of weighted shares."""
    if output and output.exists() and any(file.exists() and output.samefile(file) for file in files):
        raise InputError(f"{output} holds the records. Name another file for --output.")
    result = drinkfit.tabulate(
        files,
        outcome,
        weight=weight,
        cluster=cluster,
        stratum=stratum,
        by=by,
        time=time,
        filters=filter,
        missing=missing,
        valid=valid,
        lone=lone,
        decimal=decimal,
        encoding=encoding,
    )
    show(result.table, format, output)
    tell(*result.reading, *result.notes)
