"""Chains to a run, and its folder."""
