"""The ledgers of all the papers."""

from collections.abc import Mapping

import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.papers import adu2017, bhunu2012, cintron2008, nelson2017, sandow2023
from drinkfit.papers.claims import Ledger

PAPERS = {
    module.__name__.rpartition(".")[2]: module.ledger
    for module in (sandow2023, adu2017, bhunu2012, nelson2017, cintron2008)
}


def ledgers(paper: str | None) -> dict[str, Ledger]:
    """Recompute one paper, or all. `sanchez2007` stands for the two papers that analyse that model."""
    if paper not in (None, "sanchez2007", *PAPERS):
        raise InputError(f"There is no paper '{shorten(paper, 40)}'. {suggest(str(paper), PAPERS)}")
    names = list(PAPERS) if paper is None else ["nelson2017", "cintron2008"] if paper == "sanchez2007" else [paper]
    return {name: PAPERS[name]() for name in names}


def claims_table(books: Mapping[str, Ledger]) -> pd.DataFrame:
    """Return every claim as a row."""
    rows = [(name, *row) for name, book in books.items() for row in book.rows]
    return pd.DataFrame(rows, columns=["paper", "claim", "printed", "computed", "verdict", "note"])
