"""Pontryagin's necessary conditions, written out as a paper gives them."""

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import sympy as sp

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.display import as_latex, as_text
from drinkfit.model.functions import symbol
from drinkfit.model.parser import number
from drinkfit.projection.control.problem import ControlProblem

_FORMATS = ("text", "latex")


class _Line(NamedTuple):
    """A formula in both forms."""

    text: str
    latex: str


class Principle:
    """The Hamiltonian, adjoint equations and characterisation of a problem, in present values."""

    def __init__(self, problem: ControlProblem) -> None:
        self.problem, model, goal = problem, problem.model, problem.goal
        taken = {*model.parameters, *model.written, *model.inputs, *model.observables}
        self.adjoints = [symbol(name) for name in adjoint_names(problem)]
        self._of_budget, self._of_cap = (
            symbol(next(name for name in (*own, *(f"{own[0]}{k}" for k in range(len(taken)))) if name not in taken))
            for own in (("kappa", "xi"), ("eta", "zeta"))
        )
        self._running = problem.discounted(problem.running)
        if goal.budget is not None:
            self._running += self._of_budget * problem.discounted(problem.spending)
        if goal.cap is not None:
            self._running += self._of_cap * (problem.prevalence - number(goal.cap))
        self.hamiltonian = self._running + sp.Add(*(a * f for a, f in zip(self.adjoints, problem.rhs, strict=True)))

    def written(self, format: str) -> str:
        """Return the conditions as plain text, or as LaTeX that needs `amsmath`."""
        if format not in _FORMATS:
            raise InputError(f"The conditions have no format '{shorten(format, 40)}'. {suggest(format, _FORMATS)}")
        blocks = []
        for sentence, lines in self._sections():
            if format == "text":
                blocks.append("\n".join([sentence.replace("$", ""), *(f"  {line.text}" for line in lines)]))
            else:
                rows = " \\\\\n".join(f"&{line.latex}" for line in lines)
                blocks.append(f"{sentence}\n\\begin{{align*}}\n{rows}\n\\end{{align*}}")
        return "\n\n".join(blocks) + "\n"

    def _sections(self) -> Iterator[tuple[str, list[_Line]]]:
        problem, end = self.problem, f"{self.problem.until:g}"
        states = problem.model.state_symbols
        each = " Each draw has its own, with its own states and adjoints." if problem.source.run else ""
        yield f"The Hamiltonian, which the controls minimise.{each}", self._hamiltonian()
        yield (
            "The adjoint equations.",
            [
                _equation(f"d({a.name})/dt", rf"\frac{{d{as_latex(a)}}}{{dt}}", -self._slope(y))
                for a, y in zip(self.adjoints, states, strict=True)
            ],
        )
        final = problem.discounted(problem.terminal, number(problem.until))
        yield (
            f"The transversality conditions, with the states at $t = {end}$.",
            [
                _equation(f"{a.name}({end})", f"{as_latex(a)}({end})", final.diff(y))
                for a, y in zip(self.adjoints, states, strict=True)
            ],
        )
        mean = " $E$ is the mean over the draws." if problem.source.run else ""
        yield (
            f"The characterisation of the controls.{mean}",
            [line for j in range(len(problem.controls)) for line in self._characterisation(j)],
        )
        if limits := list(self._limits()):
            yield "The multipliers of the limits. The adjoints may jump where a cap is met.", limits

    def _hamiltonian(self) -> list[_Line]:
        lines = [_equation("H", "H", self._running)]
        for a, f in zip(self.adjoints, self.problem.rhs, strict=True):
            lines.append(_Line(f"    + {a.name}*({as_text(f)})", rf"\quad + {as_latex(a)} \left({as_latex(f)}\right)"))
        return lines

    def _slope(self, by: sp.Symbol) -> sp.Expr:
        """Return a derivative of H with the adjoints of each flow together, as in phi*(lambda_R - lambda_D)."""
        by_factor: dict[sp.Expr, sp.Expr] = {}
        for adjoint, equation in zip(self.adjoints, self.problem.rhs, strict=True):
            for term in sp.Add.make_args(equation.diff(by)):
                size, factor = term.as_coeff_Mul()
                by_factor[factor] = by_factor.get(factor, sp.S.Zero) + size * adjoint
        by_weight: dict[sp.Expr, sp.Expr] = {}
        for factor, weight in by_factor.items():
            sign = -1 if weight.could_extract_minus_sign() else 1
            by_weight[sign * weight] = by_weight.get(sign * weight, sp.S.Zero) + sign * factor
        return self._running.diff(by) + sp.Add(*(weight * factor for weight, factor in by_weight.items()))

    def _mean(self, expression: sp.Expr) -> sp.Expr:
        source = self.problem.source
        uncertain = {*map(symbol, source.draws), *self.adjoints, *source.model.state_symbols}
        return sp.Function("E")(expression) if source.run and expression.free_symbols & uncertain else expression

    def _characterisation(self, j: int) -> Iterator[_Line]:
        problem = self.problem
        u, low, high = problem.controls[j], f"{problem.lower[j]:.12g}", f"{problem.upper[j]:.12g}"
        tex, tex_low, tex_high = as_latex(u), as_latex(number(problem.lower[j])), as_latex(number(problem.upper[j]))
        star, slope = f"{{{tex}}}^*", self._slope(u)
        curvature, partial = slope.diff(u), rf"\partial H/\partial {tex}"
        if problem.source.run:
            plain, partial = f"E(dH/d{u.name})", rf"E\left({partial}\right)"
        else:
            plain = f"dH/d{u.name}"
        is_smooth = not self.hamiltonian.has(*(x for x in self.hamiltonian.atoms(sp.Min, sp.Max, sp.Abs) if x.has(u)))
        yield _equation(plain, partial, self._mean(slope))
        if is_smooth and curvature == 0:
            yield _Line(
                f"{u.name}* = {low} where that is above 0, {high} where it is below 0, and singular where it stays 0",
                rf"{star} = \begin{{cases}} {tex_low} & \text{{if }} {partial} > 0 \\ {tex_high} & \text{{if }} "
                rf"{partial} < 0 \\ \text{{singular}} & \text{{while }} {partial} = 0 \end{{cases}}",
            )
        elif is_smooth and not curvature.has(u) and not (sure := self._at_values(curvature)).is_nonpositive:
            inner = self._mean(-slope.xreplace({u: 0})) / self._mean(curvature)
            yield _Line(
                f"{u.name}* = min({high}, max({low}, {_text(inner)}))",
                rf"{star} = \min\left\{{{tex_high}, \max\left\{{{tex_low}, {as_latex(inner)}\right\}}\right\}}",
            )
            if not sure.is_positive:
                convex = self._mean(curvature)
                yield _Line(
                    f"    where {_text(convex)} > 0; elsewhere the bound with the lower H",
                    rf"\quad \text{{where }} {as_latex(convex)} > 0 \text{{; elsewhere the bound with the lower }} H",
                )
        else:
            yield _Line(
                f"{u.name}* has the lowest H among {low}, {high} and the points between where that changes sign",
                rf"{star} = \operatorname*{{arg\,min}}_{{{tex_low} \le {tex} \le {tex_high}}} "
                + ("E(H)" if problem.source.run else "H"),
            )

    def _at_values(self, expression: sp.Expr) -> sp.Expr:
        """Put in the parameters that are fixed."""
        source = self.problem.source
        varied = {*source.draws, *self.problem.names}
        return expression.xreplace(
            {symbol(k): number(x) for k, x in source.model.parameters.items() if k not in varied}
        )

    def _limits(self) -> Iterator[_Line]:
        goal = self.problem.goal
        for limit, price, rest in (
            (goal.budget, self._of_budget, "is constant, and is 0 unless the budget is spent"),
            (goal.cap, self._of_cap, "varies in time, and is 0 while prevalence is below the cap"),
        ):
            if limit is not None:
                yield _Line(f"{price.name} >= 0 {rest}", rf"{as_latex(price)} \ge 0 \text{{ {rest}}}")


def adjoint_names(problem: ControlProblem) -> list[str]:
    """Return a name for each state's adjoint that the model does not use."""
    model = problem.model
    taken = {*model.parameters, *model.written, *model.inputs, *model.observables}
    stems = (stem + str(k or "") for k in count() for stem in ("lambda", "psi", "p"))
    return next(names for stem in stems if not taken & {*(names := [f"{stem}_{state}" for state in model.states])})


def _text(expression: sp.Expr) -> str:
    """As `as_text`, which would write the mean in lower case."""
    return re.sub(r"(?<!\w)e\(", "E(", as_text(expression))


def _equation(text: str, latex: str, value: sp.Expr) -> _Line:
    return _Line(f"{text} = {_text(value)}", f"{latex} = {as_latex(value)}")
