"""The printed claims of the five papers, beside what their own equations give."""
