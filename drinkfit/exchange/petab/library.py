"""The packages that PEtab needs, which are optional dependencies."""

import importlib
from types import ModuleType

from drinkfit.base.errors import InputError


def optional(module: str) -> ModuleType:
    """Import a module of petab, or PyYAML, which comes with it. petab takes long, so this waits until it is needed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError('PEtab needs the package petab. Install it: pip install "drinkfit[exchange]"') from None
