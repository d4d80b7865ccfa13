"""Adu, Osman and Yang (2017)."""

from drinkfit.analysis.analyze import analyze
from drinkfit.analysis.centre_manifold import critical_value
from drinkfit.analysis.equilibria import ENDEMIC, FREE
from drinkfit.analysis.threshold import Threshold, r0
from drinkfit.model.model import Model, load_model
from drinkfit.papers.claims import Experiment, Ledger
from drinkfit.solve.simulate import simulate

_FACTOR = "Incidence is mass action and the free state has S = b/mu; the printed R0 leaves that factor out."


def ledger() -> Ledger:
    book, low, high = Ledger(), load_model("adu2017"), load_model("adu2017", preset="table2")
    book.number("R0, Table 1", "0.5385", r0(low), _FACTOR)
    book.number("R0, Table 2", "1.25", r0(high), _FACTOR)
    values = [value.real for value in analyze(low).equilibria[0].eigenvalues]
    for index, printed in ((1, "-0.25"), (4, "-0.35"), (3, "-0.64"), (2, "-0.6")):  # the doubtful one last
        nearest = min(values, key=lambda value: abs(value - float(printed)))
        values.remove(nearest)
        book.number(
            f"Eigenvalue {index} of the free state, Table 1", printed, nearest, "Jacobian (8) takes S = 1, not b/mu."
        )
    endemic = analyze(high).equilibria[-1]
    for state, printed in zip("SHTR", ("0.8", "0.6909", "2.2287", "6.3678"), strict=True):
        cause = "Formula (10) has eta where the steady state has eta*gamma*phi/((mu + eta)(mu + delta2 + gamma))."
        book.number(f"Endemic {state}, Table 2", printed, endemic.state[state], cause)
    book.judge(
        "The endemic state of Table 2 is stable", "stable", "stable" if endemic.stable else "unstable", endemic.stable
    )
    _global_stability(book, low, high)
    for name, printed in (("alpha", "1.3"), ("phi", "0.1")):
        book.number(f"{name} at which R0 = 1, Table 1", printed, critical_value(Threshold(low), name) or 0.0, _FACTOR)
    for name, value in (("alpha", 1.31), ("phi", 0.068)):
        number = r0(low, values={name: value})
        book.judge(f"Section 5(a): R0 at {name} = {value}", "above 1", number, number > 1)
    for name, value in (("alpha", 0.5), ("phi", 0.8)):
        number = r0(high, values={name: value})
        book.judge(f"Section 5(b): R0 at {name} = {value}", "below 1", number, number < 1, _FACTOR)
    for figure, model, printed in ((2, low, "dies out"), (3, high, "persists")):
        path = simulate(model, "0:200:0.5")
        book.items[f"figure{figure}"] = Experiment(path, model.states)
        final = path["H"].iloc[-1]
        book.judge(f"Fig. {figure}: heavy drinking (H at t = 200)", printed, final, (final > 1e-6) == (figure == 3))
    return book


def _global_stability(book: Ledger, low: Model, high: Model) -> None:
    theorem = "Theorem 3: the free state is globally stable if alpha <= mu"
    book.attracts(f"{theorem}; Table 1 with alpha = mu", analyze(low, values={"alpha": low.parameters["mu"]}), FREE)
    rival = analyze(high, values={"alpha": high.parameters["mu"], "phi": 0.1})
    cause = f"R0 is {rival.r0:.3g} there: the proof takes S < 1, but S reaches b/mu."
    book.attracts(f"{theorem}; Table 2 with alpha = mu and phi = 0.1", rival, FREE, cause)
    book.attracts("Theorem 4: the endemic state is globally stable; Table 2", analyze(high), ENDEMIC)
