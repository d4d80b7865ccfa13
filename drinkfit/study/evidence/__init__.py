"""What a study can take beside survey shares: totals, bounds, outside estimates, constraints, a steady start."""
