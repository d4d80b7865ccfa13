"""The shortcuts for large expressions against SymPy's own operations."""

import pytest
import sympy as sp

from drinkfit.model.algebra.expressions import Substitution, derivative, symbols_in
from drinkfit.model.functions import FUNCTIONS, symbol

x, y, z = map(symbol, "xyz")
POINT = {x: 0.3, y: 0.8, z: 1.7}
CALLS = [function.symbolic(*[x * y / (x + z), z, y][: function.fewest]) for function in FUNCTIONS.values()]


@pytest.mark.parametrize("expression", [*CALLS, x**y, x**x, 2**x, sp.sqrt(x**2), sp.sign(x) * x, y], ids=str)
def test_each_equals_sympys(expression):
    assert symbols_in(expression) == expression.free_symbols
    assert Substitution({y: z + 1})(expression) == expression.xreplace({y: z + 1})
    assert float(derivative(expression, x).subs(POINT)) == pytest.approx(float(expression.diff(x).subs(POINT)))


def test_a_power_has_a_slope_where_its_base_is_0():
    assert derivative(x**y, x).subs({y: 1.5}).subs({x: 0}) == 0
