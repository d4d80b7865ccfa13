"""What the user declares about a fit."""
