"""One kind of file to another, by their endings."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import read_text, write_text

if TYPE_CHECKING:
    import pandas as pd

    from drinkfit.model.model import Model, ModelLike, Values

MAX_EQUATION_BYTES = 100_000


@dataclass(frozen=True)
class Conversion:
    """What `convert` wrote.

    Attributes:
        path: The new file.
        table: How the model in it is understood, as from `describe_model`.
        notes: What was assumed or left out, and what is still to be filled in.
    """

    path: Path
    table: "pd.DataFrame"
    notes: tuple[str, ...]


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
    from drinkfit.exchange.sbml.writer import ids_of, to_text
    from drinkfit.reporting.models import describe_model

    table, text = describe_model(model), to_text(model)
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


def convert(
    source: "ModelLike",
    target: str | os.PathLike[str],
    *,
    preset: str | None = None,
    values: "Values | None" = None,
    overwrite: bool = False,
) -> Conversion:
    """Convert a file to another kind, by their endings.

    A model in `.toml` becomes SBML in `.xml` or `.sbml`, and back. Equations in `.tex` or `.txt` become a model file.

    Args:
        source: The file to read, a built-in model's name, or a model.
        target: The file to write.
        preset: A named set of values in the model, to write in place of its own.
        values: Parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        overwrite: Replace `target` if it exists.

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

    path, target = Path(source.name if isinstance(source, Model) else source), Path(target)
    is_model = isinstance(source, Model) or str(source) in BUILTIN_MODELS
    endings = (".toml" if is_model else path.suffix.lower(), target.suffix.lower())
    if endings not in _CONVERSIONS and endings not in _MODEL_CONVERSIONS:
        known = ", ".join(f"{read} to {written}" for read, written in (*_CONVERSIONS, *_MODEL_CONVERSIONS))
        raise InputError(
            f"{shorten(path.name, 60)} cannot be converted to {shorten(target.name, 60)}. The endings say what is "
            f"wanted; choose from: {known}."
        )
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} already exists. Name another file, or replace it with --overwrite.")
    if endings in _MODEL_CONVERSIONS:
        model = load_model(source if isinstance(source, Model) else os.fspath(source), preset=preset, values=values)
        return _MODEL_CONVERSIONS[endings](model, target)
    if preset is not None or values:
        raise InputError("--preset and --set apply only where a model is converted. Leave them out.")
    return _CONVERSIONS[endings](path, target)
