"""Optima and profiles."""
