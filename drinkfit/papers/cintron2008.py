"""Cintrón-Arias, Sánchez and Castillo-Chávez (2008): section 2 here, and the stochastic sections beside it."""

from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import r0
from drinkfit.model.model import load_model
from drinkfit.papers import cintron2008_chain, cintron2008_network
from drinkfit.papers.claims import Experiment, Ledger
from drinkfit.sensitivity.local import local_sensitivity
from drinkfit.solve.simulate import simulate


def ledger() -> Ledger:
    book, model = Ledger(), load_model("sanchez2007")
    book.formula("Reproductive number, eq. 5", model, "beta/(mu + phi)", r0(model))
    book.formula("The same without recovery", model, "beta/mu", r0(model, values={"phi": 0}))

    # The paper's Jacobian treats N as a parameter, so the model does too for this one claim.
    declaration = model.to_dict()
    declaration["define"]["N"]["value"] = "N0"
    entry = System(type(model)(**declaration)).jacobian(model.initial_state(), model.vector())[0, 0]
    book.formula(
        "First entry of the Jacobian, at the start",
        model,
        "-(beta/N0 + mu)",
        entry,
        "The printed entry lacks a factor D.",
    )

    book.items["figure1a"] = Experiment(simulate(model, "0:25:0.25"), model.states)
    indices = local_sensitivity(model, "D@0.25:25:0.25", parameters=["phi", "rho"])
    book.items["figure1b"] = Experiment(indices, ("index",), "parameter")
    by_parameter = indices.groupby("parameter")["index"]
    highest, lowest = by_parameter.max()["phi"], by_parameter.min()["rho"]
    book.judge("Fig. 1(b): the largest s_phi for 0 < t < 25", "negative", highest, highest < 0)
    book.judge("Fig. 1(b): the smallest s_rho for 0 < t < 25", "positive", lowest, lowest > 0)
    cintron2008_chain.add_claims(book)
    cintron2008_network.add_claims(book)
    return book
