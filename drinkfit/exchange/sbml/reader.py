"""An SBML file as a model's document."""

from pathlib import Path

from drinkfit.base.errors import warn
from drinkfit.exchange.sbml.translation import translate_file
from drinkfit.model.document import Imported


def read_model(path: Path) -> Imported:
    """Return the declaration in an SBML file, and warn of what was assumed."""
    found = translate_file(path)
    for note in found.notes:
        warn(f"{path}: {note}")
    return Imported(found.declaration, str(path), columns=found.columns)
