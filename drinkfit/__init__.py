"""Parameter estimation and uncertainty quantification for compartmental models of alcohol use."""

import lazy_loader

__version__ = "0.1.0"

# The names are in __init__.pyi. They load on first use, so `import drinkfit` brings in neither PyMC nor Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
