"""A density to chains, and whether to trust them."""
