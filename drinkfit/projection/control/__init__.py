"""Optimal control: the paths of some rates over time that cost least."""
