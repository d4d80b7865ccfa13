"""Work on large expressions that goes through each distinct part once."""
