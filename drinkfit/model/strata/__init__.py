"""Models by age, sex and other dimensions, which are expanded into ordinary models."""
