"""Nelson, Hagedoorn and Worthy (2017). Their gamma and p are the model's phi and rho."""

from scipy.optimize import brentq

from drinkfit.analysis.bifurcate import bifurcate
from drinkfit.analysis.centre_manifold import CentreManifold, centre_manifold
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold, r0
from drinkfit.model.model import load_model
from drinkfit.papers.claims import Ledger

_HALF_SUM = "(1 - mu/beta - (mu + phi)/rho)/2"  # of the roots of eq. 4.4, which meet at the fold


def ledger() -> Ledger:
    book, model = Ledger(), load_model("sanchez2007", preset="backward")

    def centre(rho: float) -> CentreManifold:
        moved = model.with_values({"rho": rho})
        found = centre_manifold(System(moved), Threshold(moved), "phi")
        assert found is not None
        return found

    book.formula("R0, eq. 4.1", model, "beta/(mu + phi)", r0(model))
    book.number("R, without recovery", "2.0", r0(model, values={"phi": 0}))
    book.number("Critical relapse rate p_cr", "1.6", brentq(lambda rho: centre(rho).a, 1.1, 3.1, xtol=1e-9))
    for figure, rho, printed in ((1, 1.1, "forward"), (2, 1.6, "degenerate"), (3, 3.1, "backward")):
        diagram = book.items[f"figure{figure}"] = bifurcate(model, "phi", (0, 0.8), values={"rho": rho})
        found = centre(rho).direction
        book.judge(
            f"Fig. {figure}: the bifurcation at p = {rho}",
            printed.replace("degenerate", "pitchfork (a = 0)"),
            found,
            found == printed,
        )
    fold = next(point for point in diagram.points if point.kind == "fold")
    book.judge("Fig. 3: R0 at the fold", "below 1", fold.r0 or 0.0, bool(fold.r0 and fold.r0 < 1 and diagram.bistable))
    book.formula(
        "Fig. 3: i at the fold, by eq. 4.4", model.with_values({"phi": fold.value}), _HALF_SUM, fold.state["D"]
    )
    daily = book.items["daily"] = bifurcate("sanchez2007", "beta", (0.01, 0.3), preset="daily")
    fold, crossing = daily.points
    book.number("Daily rates: beta at the transcritical point", "0.2001", crossing.value)
    book.number("Daily rates: beta at the fold", "0.06510", fold.value)
    book.number("Daily rates: R0 at the fold", "0.325", fold.r0 or 0.0)
    diagrams = [item for item in book.items.values() if hasattr(item, "points")]
    hopf = sum(point.kind == "hopf" for item in diagrams for point in item.points)
    book.judge("Hopf points on these branches (there are no limit cycles)", "0", float(hopf), hopf == 0)
    return book
