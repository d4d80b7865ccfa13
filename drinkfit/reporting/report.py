"""A run as one HTML page that needs no network, and its tables and figures as files."""

import base64
import os
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from drinkfit.base.activity import announced
from drinkfit.base.files import file_stems, write_text
from drinkfit.base.rows import rounded
from drinkfit.figures.style import Figure, save_figure
from drinkfit.model.mathml import equations_html
from drinkfit.reporting.contents import Part, contents
from drinkfit.reporting.findings import trust
from drinkfit.reporting.tables import ENDINGS, format_table
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, load_run

Location = str | os.PathLike[str]


@announced("Writing the report")
def report(run: RunLike, output: Location | None = None, *, export: Location | None = None) -> Path:
    """Write a run's report: one HTML page that needs no network. If that fails, an earlier page stays as it was.

    Args:
        run: A run, or its folder.
        output: The file to write. By default report.html in the folder; for a `Run`, in the working folder.
        export: A folder that gets each table as CSV, Markdown and LaTeX, and each figure as PDF, SVG and PNG.

    Returns:
        The page's path.
    """
    path = Path(output) if output is not None else Path("" if isinstance(run, Run) else run, "report.html")
    run = load_run(run)
    whole, parts = contents(run)
    write_text(path, _render(run, whole, parts))
    if export is not None:
        for part, stem in zip([whole, *parts], ["", *file_stems([part.group for part in parts])], strict=True):
            _export(part, Path(export), f"{stem}-" * bool(part.group))
    return path


def _export(part: Part, folder: Path, prefix: str) -> None:
    for name, table in part.tables.items():
        for ending in (".csv", ".md", ".tex"):
            write_text(folder / f"{prefix}{name}{ending}", format_table(table, ENDINGS[ending]))
    for name, figure in part.figures.items():
        for ending in (".pdf", ".svg", ".png"):
            save_figure(figure, folder / f"{prefix}{name}{ending}")


@announced("Writing the report")
def render_report(run: Run) -> str:
    """Return the report's HTML."""
    return _render(run, *contents(run))


def _render(run: Run, whole: Part, parts: list[Part]) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"rounded": rounded, "embedded": _embedded}
    model = run.study.model
    equations = zip(equations_html(dict(model.written), model.states), map(model.describe, model.written), strict=True)
    return environment.get_template("report.html.jinja").render(
        run=run, study=run.study, model=model, whole=whole, parts=parts, equations=equations, trust=trust(run)
    )


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure.png(150)).decode()
