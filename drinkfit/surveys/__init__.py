"""Survey files as one tidy table, and synthetic surveys."""
