"""Text, workbooks, JSON and the formats of statistical offices as rows of cells."""
