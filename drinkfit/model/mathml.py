"""Expressions as MathML, which browsers and notebooks typeset without a script or a network."""

from html import escape

import sympy as sp

from drinkfit.model.display import name_parts
from drinkfit.model.ordering import without_ties


def equations_html(written: dict[str, sp.Expr], states: tuple[str, ...]) -> list[str]:
    """Return a `<math>` element for each state's derivative and each definition."""
    lines = []
    for name, expression in written.items():
        left = _name(name)
        if name in states:
            left = f"<mfrac><mrow><mi>d</mi>{left}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>"
        lines.append(f'<math displaystyle="true">{left}<mo>=</mo>{_row(*without_ties([expression]))}</math>')
    return lines


def _name(name: str) -> str:
    stem, index = name_parts(name)
    below = f"<mtext>{escape(index)}</mtext>"
    return f"<msub><mi>{escape(stem)}</mi>{below}</msub>" if index else f"<mi>{escape(stem)}</mi>"


def _fenced(inner: str) -> str:
    return f"<mrow><mo>(</mo>{inner}<mo>)</mo></mrow>"


def _row(e: sp.Expr) -> str:
    if e.is_Symbol:
        return _name(e.name)
    if e.is_Add:
        terms = sorted(e.as_ordered_terms(), key=lambda term: term.as_coeff_Mul()[0].is_negative is True)
        signed = [_row(term) if term.as_coeff_Mul()[0].is_negative else f"<mo>+</mo>{_row(term)}" for term in terms]
        return f"<mrow>{''.join(signed).removeprefix('<mo>+</mo>')}</mrow>"
    if e.as_coeff_Mul()[0].is_negative:
        coefficient, rest = e.as_coeff_Mul()
        return f"<mo>−</mo>{_product([-coefficient] * (coefficient != -1) + rest.as_ordered_factors() * (rest != 1))}"
    if e.is_Number:
        return f"<mn>{float(e):.6g}</mn>"
    if e.is_Mul or (e.is_Pow and e.exp.is_negative and e.exp.is_Number):
        return _product(e.as_ordered_factors())
    if e.is_Pow and e.exp == sp.S.Half:
        return f"<msqrt>{_row(e.base)}</msqrt>"
    if e.is_Pow:
        return f"<msup>{_row(e.base) if e.base.is_Symbol else _fenced(_row(e.base))}<mrow>{_row(e.exp)}</mrow></msup>"
    if not e.args:
        return f"<mn>{float(e):.6g}</mn>"
    return f"<mrow><mi>{e.func.__name__.lower()}</mi>{_fenced('<mo>,</mo>'.join(map(_row, e.args)))}</mrow>"


def _product(factors: list[sp.Expr]) -> str:
    factors = sorted(factors, key=lambda f: (not f.is_Number, f.is_Symbol and f.name[0].isupper(), f.is_Add))  # βSD
    below = [f for f in factors if f.is_Pow and f.exp.is_Number and f.exp < 0]
    parts = [[f for f in factors if f not in below], [f.base**-f.exp for f in below]]
    rows = [
        '<mspace width="0.17em"></mspace>'.join(
            _row(f) if not f.is_Add or (below and len(part) == 1) else _fenced(_row(f)) for f in part
        )
        or "<mn>1</mn>"
        for part in parts
    ]
    return f"<mfrac><mrow>{rows[0]}</mrow><mrow>{rows[1]}</mrow></mfrac>" if below else f"<mrow>{rows[0]}</mrow>"
