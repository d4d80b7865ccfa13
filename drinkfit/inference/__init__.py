"""From a study to its posterior."""
