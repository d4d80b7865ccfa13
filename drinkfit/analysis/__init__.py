"""What follows from the declaration alone: the drinking-free state and R0."""
