"""One model for all scenarios: each change has a switch and a size, and each outcome a running total."""

from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np
import sympy as sp

from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.model.changes import Change
from drinkfit.model.display import as_text
from drinkfit.model.flows import named_flow
from drinkfit.model.model import Model
from drinkfit.model.parser import ExpressionError
from drinkfit.model.rewrite import rewrite, substitute
from drinkfit.projection.source import Source
from drinkfit.solve.solver import Solver

MAX_CHANGES = 50
_MAX_VALUES = 50_000_000


class Extended:
    """Solves a source under any choice of its changes. `totals` names what is accumulated; None for nothing."""

    def __init__(
        self, source: Source, changes: Sequence[Change], prevalence: str | None, accumulate: Mapping[str, str] | None
    ) -> None:
        if len(changes) > MAX_CHANGES:
            raise InputError(f"The scenarios hold {len(changes)} changes, and the limit is {MAX_CHANGES}. Use fewer.")
        self.source, base = source, source.model
        taken = " ".join([*base.parameters, *base.written, *base.observables])
        self._prefix = own = next(prefix for k in count() if (prefix := f"own{k}_") not in taken)
        self.prevalence = prevalence or _default_prevalence(base)
        formulas = {f"{own}prevalence": self.prevalence}
        flows = {}
        for place, (name, text) in enumerate((accumulate or {}).items()):
            try:
                if named_flow(base.flows, text) is None:
                    formulas[f"{own}formula{place}"] = text
            except ExpressionError as error:
                raise InputError(f"Cannot accumulate '{shorten(text, 60)}': {error}") from None
            flows[name] = f"{own}formula{place}", text
        for text in formulas.values():
            try:
                base.expression(text)
            except ExpressionError as error:
                raise InputError(f"Cannot project '{shorten(text, 60)}': {error}") from None
        spelt = {name: f"({entry['value']})" for name, entry in base.to_dict()["observables"].items()}
        observables = {name: {"value": substitute(text, spelt)} for name, text in formulas.items()}
        model = self._with_changes(rewrite(base, {}, observables=observables), changes)

        share, rates = model.observables[f"{own}prevalence"], {}
        if accumulate is not None:
            rates = {"person-time": share * sp.Add(*model.state_symbols), **_deaths(model)}
            rates |= {
                name: model.observables.get(key, named_flow(model.flows, text)) for name, (key, text) in flows.items()
            }
        self.totals = tuple(rates)
        texts = {f"{own}total{place}": as_text(rate) for place, rate in enumerate(rates.values())}
        declaration = model.to_dict()
        declaration["states"] |= dict.fromkeys(texts, 0)
        if "flows" in declaration:
            declaration["flows"] += [f"-> {name}: {text}" for name, text in texts.items()]
        else:
            declaration["equations"] |= texts
        self.model = Model(**declaration)
        self._share = self.model.function([share])

    def _with_changes(self, model: Model, changes: Sequence[Change]) -> Model:
        own, source, parameters, formulas = self._prefix, self.source, dict[str, dict](), dict[str, str]()
        varying = source.study.varying.entries if source.study else {}
        for place, change in enumerate(changes):
            begin = source.now if change.begin is None else change.begin
            if begin < source.start or (change.end is not None and change.end <= begin):
                raise InputError(
                    f"A change of {change.rate} must begin at or after the start, {source.start:g}, and end after it "
                    f"begins, at {begin:g}. Correct its dates."
                )
            switch, size = f"{own}switch{place}", f"{own}size{place}"
            parameters |= {switch: {"value": 0.0}, size: {"value": change.size}}
            shape = f"min(max((t - {begin!r})/{change.ramp!r}, 0), 1)" if change.ramp else f"step(t - {begin!r})"
            weight = f"{switch}*{shape}" + ("" if change.end is None else f"*(1 - step(t - {change.end!r}))")
            name = f"{change.rate}_t" if change.rate in varying else change.rate  # the rate as it is at the time
            before = formulas.get(name, name)
            formulas[name] = (
                f"{before}*(1 + {weight}*({size} - 1))"
                if change.scales
                else f"({before}*(1 - {weight}) + {weight}*{size})"
            )
        define = {f"{own}rate{place}": {"value": text} for place, text in enumerate(formulas.values())}
        return rewrite(model, dict(zip(formulas, define, strict=True)), parameters=parameters, define=define)

    def solve(self, times: np.ndarray, sizes: Mapping[int, float]) -> tuple[np.ndarray, np.ndarray]:
        """With the changes in `sizes` on, return prevalence (draws, times), and the totals from the first time."""
        values = {f"{self._prefix}switch{place}": 1.0 for place in sizes}
        p = self.source.vectors(self.model, values | {f"{self._prefix}size{k}": size for k, size in sizes.items()})
        if len(p) * len(times) * len(self.model.states) > _MAX_VALUES:
            raise InputError(f"{len(p):,} draws at {len(times):,} times are too many. Use fewer of either.")
        solver = Solver(self.model, times, start=self.source.start, rtol=1e-9)
        solution = solver.solve_many(p)
        if (failed := np.flatnonzero(solution.status)).size:
            try:
                solver.solve(p[failed[0]])
            except SolveError as error:
                raise SolveError(f"{len(failed)} of {len(p)} draws cannot be projected. The first: {error}") from None
        totals = solution.states[:, :, len(self.source.model.states) :]
        return self._share(times, solution.states, p[:, None])[..., 0], totals[:, -1] - totals[:, 0]


def _default_prevalence(model: Model) -> str:
    if "prevalence" in model.observables:
        return "prevalence"
    if not model.drinkers:
        raise InputError(f'{model.name} names no drinkers. Say what to project, as in --prevalence "D/N".')
    return f"({' + '.join(model.drinkers)})/({' + '.join(model.states)})"


def _deaths(model: Model) -> dict[str, sp.Expr]:
    """Return the rate at which people leave the model, and the part of it above that of the first sober state."""
    leaving = {
        s: sp.Add(*(f.rate for f in model.flows if (f.source, f.target) == (s.name, None))) for s in model.state_symbols
    }
    if (total := sp.Add(*leaving.values())) == 0:
        return {}
    sober = next((s for s in model.state_symbols if s.name not in model.drinkers), None)
    usual = sp.expand(leaving[sober] / sober) if model.drinkers and sober is not None else None
    if usual is None or usual.has(*model.state_symbols):
        return {"deaths": total}
    excess = sp.expand(total - usual * sp.Add(*leaving))
    return {"deaths": total} | ({} if excess == 0 else {"excess deaths": excess})
