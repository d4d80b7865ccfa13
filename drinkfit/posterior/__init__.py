"""A study as a density, compiled and in PyMC."""
