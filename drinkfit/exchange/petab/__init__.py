"""PEtab version 1: problems as studies, and studies as problems."""
