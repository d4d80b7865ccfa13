"""Parameter estimation and uncertainty quantification for compartmental models of alcohol use."""

import lazy_loader

from drinkfit.base import readers as _readers

__version__ = "0.1.0"

# The names are in __init__.pyi. They load on first use, so `import drinkfit` brings in neither PyMC nor Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Other tools' files are read by a part that comes after those that load models and studies, so they are joined here.
_readers.MODEL_READERS |= dict.fromkeys((".xml", ".sbml"), "drinkfit.exchange.sbml.reader:read_model")
_readers.MODEL_READERS |= dict.fromkeys((".yaml", ".yml"), "drinkfit.exchange.petab.reader:read_model")
_readers.STUDY_READERS |= dict.fromkeys((".yaml", ".yml"), "drinkfit.exchange.petab.reader:read_study")
