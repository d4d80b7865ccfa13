"""Compile, cache and link machine code."""
