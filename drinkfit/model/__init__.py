"""Text to a checked, immutable, symbolic model."""
