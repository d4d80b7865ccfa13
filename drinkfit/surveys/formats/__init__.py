"""Text, workbooks and JSON as rows of cells."""
