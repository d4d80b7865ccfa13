"""The papers' ledger, with its figures and tables written to a folder."""

import os
from pathlib import Path

import pandas as pd

from drinkfit.analysis.bifurcate import Bifurcation
from drinkfit.base.files import write_text
from drinkfit.papers.claims import StochasticFigure
from drinkfit.papers.ledgers import claims_table, ledgers
from drinkfit.reporting.analyses import branches_table
from drinkfit.reporting.tables import format_table


def reproduce(paper: str | None = None, out: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Recompute the published claims of the papers behind the built-in models, from their own equations.

    Args:
        paper: "sandow2023", "adu2017", "bhunu2012", "nelson2017" or "cintron2008"; or "sanchez2007" for the last
            two. By default all five.
        out: A folder for the ledger and each figure and table, replacing files of the same names.

    Returns:
        A table with `paper, claim, printed, computed, verdict, note`. A verdict is "reproduced", "reproduced with
        stated changes", "differs" or "not checkable".

    Examples:
        >>> import drinkfit
        >>> drinkfit.reproduce("adu2017").loc[0, ["claim", "printed", "verdict"]].tolist()
        ['R0, Table 1', '0.5385', 'differs']
    """
    books = ledgers(paper)
    table = claims_table(books)
    if out is None:
        return table

    from drinkfit.figures.diagrams import plot_bifurcation, plot_curves, plot_r0
    from drinkfit.figures.ensembles import plot_bands, plot_histogram, plot_summary
    from drinkfit.figures.style import save_figure

    write_text(Path(out, "ledger.csv"), format_table(table, "csv"))
    for name, book in books.items():
        for label, item in book.items.items():
            stem = Path(out, name, label)
            if isinstance(item, pd.DataFrame):
                numbers = item
                write_text(stem.with_suffix(".tex"), format_table(item, "latex"))
            elif isinstance(item, Bifurcation):
                numbers = branches_table(item).frame()
                save_figure(plot_bifurcation(item), stem.with_suffix(".png"))
            elif isinstance(item, StochasticFigure):
                numbers = getattr(item.result, item.kind)()
                if item.kind == "bands":
                    figure = plot_bands(item.result, item.shown, reference=item.reference)
                else:
                    figure = (plot_summary if item.kind == "summary" else plot_histogram)(item.result, item.shown)
                save_figure(figure, stem.with_suffix(".png"))
            else:
                numbers = item.table
                figure = plot_r0(numbers) if item.kind == "surface" else plot_curves(numbers, item.shown, item.by)
                save_figure(figure, stem.with_suffix(".png"))
            write_text(stem.with_suffix(".csv"), format_table(numbers, "csv"))
    return table
