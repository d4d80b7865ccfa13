"""What the data can and cannot tell: before a fit, after it, and by repeating it."""
