"""One kind of file to another, by their endings."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import read_text, write_text

if TYPE_CHECKING:
    import pandas as pd

    from drinkfit.model.model import Model, ModelLike, Values
    from drinkfit.study.study import Study, StudyLike

MAX_EQUATION_BYTES = 100_000


@dataclass(frozen=True)
class Conversion:
    """What `convert` wrote.

    Attributes:
        path: The new file.
        table: How the model in it is understood, as from `describe_model`.
        notes: What was assumed or left out, and what is still to be filled in.
        is_study: Whether it is a study or a PEtab problem, and not a model alone.
    """

    path: Path
    table: "pd.DataFrame"
    notes: tuple[str, ...]
    is_study: bool = False


def _equations_to_model(source: Path, target: Path) -> Conversion:
    from drinkfit.model.document import Document
    from drinkfit.model.model import Model
    from drinkfit.model.notation.starter import starter_model
    from drinkfit.reporting.models import describe_model

    text, notes = starter_model(read_text(source, max_bytes=MAX_EQUATION_BYTES), str(source))
    table = describe_model(Model.from_document(Document.from_text(text, f"the model made from {source}")))
    write_text(target, text)
    return Conversion(target, table, notes)


def _model_to_sbml(model: "Model", target: Path) -> Conversion:
    from drinkfit.exchange.sbml.reader import check_readable
    from drinkfit.exchange.sbml.writer import ids_of, to_text
    from drinkfit.reporting.models import describe_model

    table, text = describe_model(model), to_text(model)
    check_readable(text, f"the SBML made from {model.name}")
    renamed = ", ".join(f"{name} is {sid}" for name, sid in ids_of(model).items() if sid != name)
    notes = [f"SBML does not take every name as an id: {shorten(renamed, 300)}."] if renamed else []
    if model.depends_on_time:
        notes.append("The rates depend on time, and other tools start at time 0 unless they are told otherwise.")
    write_text(target, text)
    return Conversion(target, table, tuple(notes))


def _model_to_file(model: "Model", target: Path) -> Conversion:
    from drinkfit.exchange.toml import toml_text
    from drinkfit.model.document import Document
    from drinkfit.model.model import Model
    from drinkfit.reporting.models import describe_model

    text = toml_text(model.to_dict())
    table = describe_model(Model.from_document(Document.from_text(text, f"the model file made from {model.name}")))
    notes = (
        () if model.drinkers else ("No states are marked as drinkers. For R0 and prevalence, add drinkers = [...].",)
    )
    write_text(target, text)
    return Conversion(target, table, notes)


def _problem_to_study(source: Path, target: Path, overwrite: bool) -> Conversion:
    from drinkfit.exchange.petab.study_files import study_files
    from drinkfit.study.study import load_study

    study = load_study(source)
    return _written(study.model, study_files(study, target), target, study.survey.notes, overwrite)


def _study_to_problem(source: "StudyLike", target: Path, overwrite: bool) -> Conversion:
    from drinkfit.exchange.petab.writer import problem_files
    from drinkfit.study.study import load_study

    study = load_study(source)
    files, notes = problem_files(study, target)
    return _written(study.model, files, target, notes, overwrite)


def _written(model: "Model", files: dict[Path, str], target: Path, notes: Sequence[str], overwrite: bool) -> Conversion:
    """Write a file with those that it names, or none of them if one is in the way."""
    from drinkfit.reporting.models import describe_model

    for path in files:
        _check_free(path, overwrite)
    table = describe_model(model)
    for path, text in files.items():
        write_text(path, text)
    beside = ", ".join(path.name for path in files if path != target)
    return Conversion(target, table, (*notes, f"Beside it are {beside}."), is_study=True)


def _check_free(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. Name another file, or replace it with --overwrite.")


# By the endings of the file that is read and of the one that is written.
_CONVERSIONS: dict[tuple[str, str], Callable[[Path, Path], Conversion]] = {
    (".tex", ".toml"): _equations_to_model,
    (".txt", ".toml"): _equations_to_model,
}
# The same, where the file that is read holds a model. A built-in model, or a Model, counts as a model file.
_MODEL_CONVERSIONS: dict[tuple[str, str], Callable[["Model", Path], Conversion]] = {
    (".toml", ".xml"): _model_to_sbml,
    (".toml", ".sbml"): _model_to_sbml,
    (".xml", ".toml"): _model_to_file,
    (".sbml", ".toml"): _model_to_file,
}
# And where it holds a study. A Study, or a run folder, counts as a study file.
_STUDY_CONVERSIONS: dict[tuple[str, str], Callable[[Any, Path, bool], Conversion]] = {
    (".toml", ".yaml"): _study_to_problem,
    (".toml", ".yml"): _study_to_problem,
    (".yaml", ".toml"): _problem_to_study,
    (".yml", ".toml"): _problem_to_study,
}


def convert(
    source: "ModelLike | Study",
    target: str | os.PathLike[str],
    *,
    preset: str | None = None,
    values: "Values | None" = None,
    overwrite: bool = False,
) -> Conversion:
    """Convert a file to another kind, by their endings.

    A model in `.toml` becomes SBML in `.xml` or `.sbml`, and back. A study in `.toml` becomes PEtab in `.yaml`, and
    back; the files that either names are written beside it. Equations in `.tex` or `.txt` become a model file.

    Args:
        source: The file to read, a built-in model's name, a model, a study or a run folder.
        target: The file to write.
        preset: A named set of values in the model, to write in place of its own.
        values: Parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        overwrite: Replace `target`, and the files that go with it, if they exist.

    Returns:
        The new file's path, how its model is understood, and notes on what is still to be filled in.

    Examples:
        >>> import drinkfit, pathlib, tempfile
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> _ = (folder / "sis.txt").write_text("dS/dt = φD − βSD; dD/dt = βSD − φD", encoding="utf-8")
        >>> drinkfit.convert(folder / "sis.txt", folder / "sis.toml").table["formula"][1]
        'D*S*beta - D*phi'
    """
    from drinkfit.model.model import BUILTIN_MODELS, Model, load_model
    from drinkfit.study.study import Study

    path, target = Path(source.name if isinstance(source, Model | Study) else source), Path(target)
    is_own = isinstance(source, Model | Study) or str(source) in BUILTIN_MODELS or os.path.isfile(path / "run.json")  # noqa: PTH113
    endings = (".toml" if is_own else path.suffix.lower(), target.suffix.lower())
    if endings not in (possible := (*_CONVERSIONS, *_MODEL_CONVERSIONS, *_STUDY_CONVERSIONS)):
        known = ", ".join(f"{read} to {written}" for read, written in possible)
        raise InputError(
            f"{shorten(path.name, 60)} cannot be converted to {shorten(target.name, 60)}. The endings say what is "
            f"wanted; choose from: {known}."
        )
    _check_free(target, overwrite)
    if endings in _MODEL_CONVERSIONS:
        if isinstance(source, Study):
            raise InputError("This is a study, not a model. Give its model, or write PEtab, in a .yaml file.")
        model = load_model(source if isinstance(source, Model) else os.fspath(source), preset=preset, values=values)
        return _MODEL_CONVERSIONS[endings](model, target)
    if preset is not None or values:
        raise InputError("--preset and --set apply only where a model is converted. Leave them out.")
    if endings in _STUDY_CONVERSIONS:
        if isinstance(source, Model) or str(source) in BUILTIN_MODELS:
            raise InputError("A PEtab problem is made of a study. For a model alone, write SBML (.xml).")
        return _STUDY_CONVERSIONS[endings](source, target, overwrite)
    return _CONVERSIONS[endings](path, target)
