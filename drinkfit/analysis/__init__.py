"""What follows from the declaration alone: R0, equilibria, stability and bifurcations."""
