"""A study that was read from PEtab, as drinkfit's own files."""

import csv
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np

from drinkfit.base.errors import DrinkfitWarning, InputError
from drinkfit.exchange.toml import toml_text
from drinkfit.study.study import Study, load_study


def study_files(study: Study, target: Path) -> dict[Path, str]:
    """Return the texts of the study's file at `target`, and of its model and data beside it."""
    model, data = (target.with_name(f"{target.stem}_{ending}") for ending in ("model.toml", "data.csv"))
    table, entries = study.survey.table, study.entries()
    columns = ["time", "series", *["group"] * bool(study.groups.names), "value", *["se"] * bool(table["se"].any())]
    rows = io.StringIO()
    csv.writer(rows, lineterminator="\n").writerows(
        [columns, *table[columns].astype(object).fillna("").to_numpy().tolist()]
    )

    reading = {"file": data.name, "columns": {column: column for column in columns}, "decimal": ".", "fill": "none"}
    if study.survey.time_unit:
        reading["time_unit"] = study.survey.time_unit
    first = {"format": entries["format"], "name": study.name, "doc": " ".join(study.survey.notes), "model": model.name}
    content = first | {key: value for key, value in entries.items() if key not in first} | {"data": reading}
    files = {model: toml_text(entries["model"].to_dict()), data: rows.getvalue(), target: toml_text(content)}
    _check_read_back(study, files, target)
    return files


def _check_read_back(study: Study, files: dict[Path, str], target: Path) -> None:
    """A table is read with allowances for how agencies publish, none of which may change these rows."""
    refusal = f"{study.path} cannot be written as a study file. Use the problem itself wherever a study is taken."
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", DrinkfitWarning)
        for path, text in files.items():
            Path(folder, path.name).write_text(text, encoding="utf-8")
        try:
            again = load_study(Path(folder, target.name))
        except InputError as error:
            raise InputError(f"{refusal} {str(error).replace(folder, '.')}") from None
    for ours, theirs in zip(study.series, again.series, strict=True):
        same = [ours.rows[x].tolist() == theirs.rows[x].tolist() for x in ("first", "last", "group", "value")]
        if not (all(same) and np.allclose(ours.aux, theirs.aux, rtol=1e-14, atol=0)):
            raise InputError(f"{refusal} As a survey, the rows of {ours.name} would be read otherwise.")
