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


# By the endings of the file that is read and of the one that is written.
_CONVERSIONS: dict[tuple[str, str], Callable[[Path, Path], Conversion]] = {
    (".tex", ".toml"): _equations_to_model,
    (".txt", ".toml"): _equations_to_model,
}


def convert(source: str | os.PathLike[str], target: str | os.PathLike[str], *, overwrite: bool = False) -> Conversion:
    """Convert a file to another kind, by their endings: equations in `.tex` or `.txt` to a starter model in `.toml`.

    Args:
        source: The file to read.
        target: The file to write.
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
    source, target = Path(source), Path(target)
    if (conversion := _CONVERSIONS.get((source.suffix.lower(), target.suffix.lower()))) is None:
        known = ", ".join(f"{read} to {written}" for read, written in _CONVERSIONS)
        raise InputError(
            f"{shorten(source.name, 60)} cannot be converted to {shorten(target.name, 60)}. The endings say what is "
            f"wanted; choose from: {known}."
        )
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} already exists. Name another file, or replace it with --overwrite.")
    return conversion(source, target)
