"""Stratified models, against the same models written out by hand."""

import pytest

from drinkfit import Model
from drinkfit.model.display import as_latex, as_text
from drinkfit.model.rewrite import substitute


def test_names_may_carry_levels():
    model = Model.from_toml(
        """
        flows = ["S[f,12-17] -> D[f, 26+]: born[26+]*S[f,12-17]"]
        [states]
        S[f,12-17] = 1
        "D[f,26+]" = 0
        [parameters]
        born[26+] = 0.5
        """
    )
    assert model.states == ("S[f,12-17]", "D[f,26+]")
    assert model.with_values("born[26+]=2").parameters == {"born[26+]": 2}
    assert model.expression(as_text(model.rhs[1])) == model.rhs[1]
    assert as_latex(model.expression("D[f, 26+]")) == r"D_{\textrm{f,26+}}"
    assert substitute("f*D[f,young] + D", {"f": "g", "D": "E", "young": "x"}) == "g*D[f,young] + E"
    with pytest.raises(ValueError, match=r"unknown name 'D\[m,26\+\]'"):
        model.expression("D[m,26+]")
