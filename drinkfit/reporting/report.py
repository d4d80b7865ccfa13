"""A run as one HTML page that needs no network."""

import base64
import io
import warnings

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from drinkfit.assessment.checks import check
from drinkfit.inference.run import Run
from drinkfit.model.display import as_text
from drinkfit.reporting.findings import fit_findings
from drinkfit.reporting.plots import plot_fit, plot_groups, plot_parameters, plot_r0_curve
from drinkfit.reporting.tables import rounded


def render_report(run: Run) -> str:
    """Return the report's HTML."""
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"rounded": rounded, "as_text": as_text}
    return environment.get_template("report.html.jinja").render(
        run=run,
        study=run.study,
        model=run.study.model,
        findings=[*fit_findings(run), *check(run).notes],
        summary=run.summary.to_dict("records"),
        fitted=run.fitted(),
        fit_figure=_embedded(plot_fit(run)),
        r0_figure=run.has_r0_curve and _embedded(plot_r0_curve(run)),
        group_figure=run.study.groups.own and _embedded(plot_groups(run)),
        parameter_figure=_embedded(plot_parameters(run)),
    )


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's own text shows such names
        figure.savefig(buffer, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
