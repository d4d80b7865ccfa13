"""Chance: people who move one at a time, well mixed or on a network."""
