"""Equations as they are printed, or typed in LaTeX, to the plain language of `parser.py`. Nothing is executed."""
