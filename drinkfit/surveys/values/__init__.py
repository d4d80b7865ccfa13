"""Records as checked numbers."""
