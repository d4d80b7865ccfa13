"""Whether an equilibrium attracts every start."""
