"""Analyses and bifurcations as tables, records and text."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import sympy as sp

from drinkfit.analysis.analyze import Analysis
from drinkfit.base.rows import Rows, rounded
from drinkfit.model.display import as_latex, as_text
from drinkfit.reporting.tables import format_table

if TYPE_CHECKING:
    from drinkfit.analysis.bifurcate import Bifurcation


def equilibria_table(analysis: Analysis, with_r0: bool = True) -> Rows:
    """Return a row an equilibrium."""
    r0 = [analysis.r0] * with_r0
    rows = [
        (number, e.kind, e.stable, *e.state.values(), *r0, ", ".join(map(_complex, e.eigenvalues)))
        for number, e in enumerate(analysis.equilibria, 1)
    ]
    return Rows(cells=rows, columns=["number", "kind", "stable", *analysis.states, *["R0"] * with_r0, "eigenvalues"])


def analysis_record(analysis: Analysis) -> dict[str, Any]:
    """Return an analysis in plain JSON types. An eigenvalue is a pair of its real and imaginary part."""
    formula, centre = analysis.formula, analysis.centre_manifold
    record: dict[str, Any] = {
        "R0": _finite(analysis.r0),
        "R0_frozen": _finite(analysis.frozen_r0),
        "period": analysis.period,
        "in_shares": analysis.in_shares,
        "equilibria": [
            {
                "kind": e.kind,
                "state": dict(e.state),
                "stable": e.stable,
                "eigenvalues": [[v.real, v.imag] for v in e.eigenvalues],
            }
            for e in analysis.equilibria
        ],
        "formula": None,
        "centre_manifold": asdict(centre) if centre else None,
        "global_stability": asdict(analysis.global_stability) if analysis.global_stability else None,
        "notes": list(analysis.notes),
    }
    if formula:
        record["formula"] = {
            "text": None if formula.r0 is None else as_text(formula.r0),
            "latex": None if formula.r0 is None else as_latex(formula.r0),
            "frozen": None if formula.frozen_r0 is None else as_text(formula.frozen_r0),
            "states": list(formula.carriers),
            "F": _rows(formula.new),
            "V": _rows(formula.transfers),
        }
    return record


def analysis_text(analysis: Analysis, format: str) -> str:
    """Return an analysis for reading, as "table", "markdown" or "latex"."""
    formula, centre, lines = analysis.formula, analysis.centre_manifold, []
    if formula:
        numbers = [("R0", "R_0", formula.r0, analysis.r0)]
        if analysis.period is not None:
            numbers = [("Periodic R0", r"R_0^\mathrm{periodic}", None, analysis.r0)]
        if analysis.frozen_r0 is not None:
            numbers.append(("Frozen R0", r"R_0^\mathrm{frozen}", formula.frozen_r0, analysis.frozen_r0))
        if format == "table":
            for name, _, closed, number in numbers:
                lines.append(" = ".join([name, *([] if closed is None else [as_text(closed)]), rounded(number)]))
            lines.append(f"\nNext-generation matrices over {', '.join(formula.carriers)}:")
            for name, matrix in (("F", formula.new), ("V", formula.transfers)):
                lines.append(f"{name} = " + "\n    ".join(f"[{', '.join(row)}]" for row in _rows(matrix)))
        else:
            left, right = ("$$", "$$") if format == "markdown" else (r"\[", r"\]")
            for _, name, closed, number in numbers:
                sides = [name, *([] if closed is None else [as_latex(closed)]), rounded(number)]
                lines.append(f"{left} {' = '.join(sides)} {right}")
            lines.append(rf"{left} F = {as_latex(formula.new)}, \quad V = {as_latex(formula.transfers)} {right}")
        lines.append("")
    lines.append(format_table(equilibria_table(analysis, with_r0=False), format))
    if centre and format == "table":
        lines.append(
            f"R0 = 1 at {centre.parameter} = {centre.value:.8g}. The bifurcation there is {centre.direction} "
            f"(a = {centre.a:.6g}, b = {centre.b:.6g}).\n"
        )
    return "\n".join(lines)


def points_table(result: "Bifurcation") -> Rows:
    """Return a row a bifurcation point."""
    rows = [(point.kind, point.value, point.r0, *point.state.values()) for point in result.points]
    return Rows(cells=rows, columns=["kind", "value", "R0", *result.states])


def branches_table(result: "Bifurcation") -> Rows:
    """Return a row for each point of each branch."""
    parts = zip(result.branches, result.stable, result.kinds, strict=True)
    rows = [
        (number, kind, bool(flag), *row)
        for number, (branch, stable, kind) in enumerate(parts, 1)
        for flag, row in zip(stable, branch.itertuples(), strict=True)
    ]
    return Rows(cells=rows, columns=["branch", "kind", "stable", result.parameter, *result.states])


def bifurcation_record(result: "Bifurcation") -> dict[str, Any]:
    """Return a bifurcation analysis in plain JSON types."""
    return {
        "parameter": result.parameter,
        "points": [{"kind": p.kind, "value": p.value, "R0": _finite(p.r0), "state": p.state} for p in result.points],
        "bistable": result.bistable,
        "in_shares": result.in_shares,
        "branches": [
            {"kind": kind, "value": branch.index.tolist(), "state": branch.to_dict("list"), "stable": stable.tolist()}
            for branch, stable, kind in zip(result.branches, result.stable, result.kinds, strict=True)
        ],
        "notes": result.notes,
    }


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _rows(matrix: sp.Matrix) -> list[list[str]]:
    return [list(map(as_text, row)) for row in matrix.tolist()]


def _complex(value: complex) -> str:
    return f"{value.real:.5g}" + (f"{value.imag:+.5g}i" if value.imag else "")
