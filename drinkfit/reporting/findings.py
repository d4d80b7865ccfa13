"""What a run says about its fit to the data, in plain words."""

import numpy as np
from scipy.special import chdtrc

from drinkfit.inference.likelihoods import shrinkage
from drinkfit.inference.run import Run

_MISFIT_LEVEL = 0.01


def fit_findings(run: Run) -> list[str]:
    """Return a sentence or two for each series: its coverage, and any misfit beyond its stated errors."""
    fitted, sentences = run.fitted(), []
    means = run.summary.set_index("parameter")["mean"]
    for series in run.study.series:
        rows = fitted[fitted["series"] == series.rows["series"].iloc[0]].reset_index(drop=True)
        compared = rows["value"] + shrinkage(series.likelihood, series.rows) * (1 - 2 * rows["value"])
        inside = int(compared.between(rows["lower"], rows["upper"]).sum())
        text = f"{series.name}: {inside} of {len(rows)} points lie inside their 95% predictive intervals."
        residuals = rows["residual"].dropna()
        if len(residuals):
            total = float((residuals**2).sum())
            misfit = chdtrc(len(residuals), total) < _MISFIT_LEVEL
            verdict = "misses the data by more than their sampling error" if misfit else "is within sampling error"
            text += f" The model's curve {verdict} (chi-square {total:.1f} on {len(residuals)} points)."
            extra = means.get(series.entry.get("extra_error"))
            if extra is not None and (own := np.median(series.aux)) > 0:
                text += f" The fit allows for an extra error {extra / own:.1f} times the survey's own."
            elif misfit and series.likelihood.name == "binomial":
                text += ' The intervals are then too narrow: try likelihood = "beta_binomial".'
        sentences.append(text)
    return sentences
