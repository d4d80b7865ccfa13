"""Forecasts of future surveys, from one study or a mixture, and their scores on held-out waves."""
