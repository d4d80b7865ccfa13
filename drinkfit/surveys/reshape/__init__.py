"""Steps that turn a table set out for the eye into one in which each row stands alone."""
