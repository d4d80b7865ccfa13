"""One model for all scenarios: each change has a switch and a size, and each outcome a running total."""

from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np

from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.model.changes import Change
from drinkfit.model.display import as_text
from drinkfit.model.flows import flows_from, named_flow
from drinkfit.model.model import Model, rebuilt
from drinkfit.model.parser import ExpressionError, substitute
from drinkfit.model.rewrite import rewrite
from drinkfit.model.strata.rates import isolated
from drinkfit.model.strata.totals import spell_out
from drinkfit.projection.outcomes import Departures, default_prevalence, people_affected
from drinkfit.projection.source import Source
from drinkfit.solve.status import OK, TOO_MANY_STEPS
from drinkfit.study.evidence.steady import solver_of

MAX_CHANGES = 50
_MAX_VALUES = 50_000_000
_MAX_STEPS = 100_000_000  # of the solver, over all the draws of one scenario
_STEPS_OF_A_DRAW = (20_000, 1_000_000)  # the least and the most that one is allowed
_BATCHES = (4, 4100)  # the draws at which a new batch begins
FEWEST = 1e-8  # of the first population; below it the solver's absolute tolerance spoils a share


class Extended:
    """Solves a source under any choice of its changes. `totals` names what is accumulated; None for nothing.

    `notes` say how deaths were counted. `strata` are those in which the prevalence can be given. `changed` is
    the model without the totals, and `rates` are the totals' derivatives.
    """

    def __init__(
        self, source: Source, changes: Sequence[Change], prevalence: str | None, accumulate: Mapping[str, str] | None
    ) -> None:
        if len(changes) > MAX_CHANGES:
            raise InputError(f"The scenarios hold {len(changes)} changes, and the limit is {MAX_CHANGES}. Use fewer.")
        self.source, base = source, source.model
        taken = " ".join([*base.parameters, *base.written, *base.inputs, *base.observables])
        self._prefix = own = next(prefix for k in count() if (prefix := f"own{k}_") not in taken)
        self.prevalence = prevalence or default_prevalence(base)
        formulas = {f"{own}prevalence": self.prevalence, f"{own}people": as_text(base.people)}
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
        formulas = {name: base.plain(text) for name, text in formulas.items()}
        share_text = formulas[f"{own}prevalence"]
        self.strata = [] if not base.strata or "[" in share_text else [",".join(own) for own in base.strata.all]
        formulas |= {f"{own}stratum{k}": f"({share_text})[{levels}]" for k, levels in enumerate(self.strata)}
        varying = source.study.varying.entries if source.study else {}
        model, held = isolated(base, [change.rate for change in changes], varying)
        named = model.to_dict()
        spelt = {name: f"({entry['value']})" for name, entry in named["observables"].items()}
        observables = {name: {"value": substitute(spell_out(named, text), spelt)} for name, text in formulas.items()}
        model = self._with_changes(rewrite(model, {}, observables=observables), changes, held)

        share, people = (model.observables[own + name] for name in ("prevalence", "people"))
        rates, self.notes = {}, list[str]()
        if accumulate is not None:
            # Who is a person is a matter of the model as it was given, whatever the changes make of its terms.
            equations = dict(zip(model.state_symbols, model.rhs, strict=True))
            moves = model.flows if "flows" in base.to_dict() else flows_from(equations, base.person_states)
            departures = Departures(base, moves)
            rates = {"person-time": people_affected(base, share, people), **departures.rates}
            self.notes = departures.notes
            rates |= {name: model.observables.get(key, named_flow(moves, text)) for name, (key, text) in flows.items()}
        self.changed, self.rates, self.totals = model, rates, tuple(rates)
        texts = {f"{own}total{place}": as_text(rate) for place, rate in enumerate(rates.values())}
        declaration = model.to_dict()
        declaration["states"] |= dict.fromkeys(texts, 0)
        if "flows" in declaration:
            declaration["flows"] += [f"-> {name}: {text}" for name, text in texts.items()]
        else:
            declaration["equations"] |= texts
        self.model = rebuilt(declaration)
        self._observe = self.model.function([share, people])
        self._first_people = source.people()
        self._is_ratio = share.as_numer_denom()[1].has(*model.state_symbols)

    def _with_changes(self, model: Model, changes: Sequence[Change], held: Mapping[str, Sequence[str]]) -> Model:
        """`held` gives the names that hold each rate, as it is at the time."""
        own, source, parameters, formulas = self._prefix, self.source, dict[str, dict](), dict[str, str]()
        for place, change in enumerate(changes):
            begin = source.now if change.begin is None else change.begin
            if begin < source.start or (change.end is not None and change.end <= begin):
                raise InputError(
                    f"A change of {change.rate} must begin at or after the start, {source.start:g}, and end after it "
                    f"begins, at {begin:g}. Correct its dates."
                )
            switch, size = f"{own}switch{place}", f"{own}size{place}"
            parameters |= {switch: {"value": 0.0}, size: {"value": change.size}}
            if change.path:
                times, levels = zip(*change.path, strict=True)
                series = {f"{own}path{place}": {"times": list(times), "values": list(levels), "steps": True}}
                model, size = rewrite(model, {}, inputs=series), f"{size}*{own}path{place}"
            shape = f"min(max((t - {begin!r})/{change.ramp!r}, 0), 1)" if change.ramp else f"step(t - {begin!r})"
            weight = f"{switch}*{shape}" + ("" if change.end is None else f"*(1 - step(t - {change.end!r}))")
            for name in held[change.rate]:
                before = formulas.get(name, name)
                formulas[name] = (
                    f"{before}*(1 + {weight}*({size} - 1))"
                    if change.scales
                    else f"({before}*(1 - {weight}) + {weight}*{size})"
                )
        define = {f"{own}rate{place}": {"value": text} for place, text in enumerate(formulas.values())}
        return rewrite(model, dict(zip(formulas, define, strict=True)), parameters=parameters, define=define)

    def vectors(self, sizes: Mapping[int, float]) -> np.ndarray:
        """Return the parameters of each draw, with the changes in `sizes` on."""
        values = {f"{self._prefix}switch{place}": 1.0 for place in sizes}
        return self.source.vectors(self.model, values | {f"{self._prefix}size{k}": size for k, size in sizes.items()})

    def solve(self, times: np.ndarray, sizes: Mapping[int, float]) -> tuple[np.ndarray, np.ndarray]:
        """With the changes in `sizes` on, return prevalence (draws, times), and the totals from the first time.

        Prevalence is NaN where the population has died out.
        """
        p = self.vectors(sizes)
        if len(p) * len(times) * len(self.model.states) > _MAX_VALUES:
            raise InputError(f"{len(p):,} draws at {len(times):,} times are too many. Use fewer of either.")
        states = self.states(p, times)
        share, people = np.moveaxis(self._observe(times, states, p[:, None]), -1, 0)
        if self._is_ratio:
            share[people < FEWEST * self._first_people[:, None]] = np.nan
        totals = states[:, :, len(self.source.model.states) :]
        return share, totals[:, -1] - totals[:, 0]

    def by_stratum(self, times: np.ndarray, sizes: Mapping[int, float]) -> np.ndarray:
        """With the changes in `sizes` on, return the prevalence in each of `strata`: (strata, draws, times)."""
        p, shares = self.vectors(sizes), [f"{self._prefix}stratum{k}" for k in range(len(self.strata))]
        observe = self.model.function([self.model.observables[name] for name in shares])
        return np.moveaxis(observe(times, self.states(p, times), p[:, None]), -1, 0)

    def states(self, p: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Solve for every draw. A few go first, so that a projection that cannot be made fails at once."""
        limit = int(np.clip(_MAX_STEPS // len(p), *_STEPS_OF_A_DRAW))
        solver = solver_of(self.model, times, self.source.steady, start=self.source.start, rtol=1e-9, max_steps=limit)
        states = np.empty((len(p), len(times), len(self.model.states)))
        for rows in np.split(np.arange(len(p)), [edge for edge in _BATCHES if edge < len(p)]):
            solution = solver.solve_many(p[rows])
            if np.any(solution.status == TOO_MANY_STEPS):
                raise SolveError(
                    f"A projection to {times.max():g} passes the limit of {limit:,} steps of the solver"
                    + (f" for each of {len(p):,} draws" if len(p) > 1 else "")
                    + ". Choose an earlier --until, or check the rates and their units."
                )
            for row in rows[solution.status != OK][:1]:
                try:
                    solver.solve(p[row])
                except SolveError as error:
                    subject = f"Draw {row + 1} of {len(p):,}" if len(p) > 1 else "The model"
                    cure = "If the population explodes or dies out, choose an earlier --until."
                    raise SolveError(f"{subject} cannot be projected: {error} {cure}") from None
            states[rows] = solution.states
        return states
