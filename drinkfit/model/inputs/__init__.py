"""Known series, such as prices, that a model uses by name."""
