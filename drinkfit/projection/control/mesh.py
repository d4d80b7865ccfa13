"""The first mesh of a problem, and the method that suits its stiffness."""

import numpy as np
import sympy as sp

from drinkfit.base.errors import InputError, SolveError
from drinkfit.model.changes import path_text
from drinkfit.model.inputs.series import inputs_in
from drinkfit.projection.control.kernel import control_kernel
from drinkfit.projection.control.problem import ControlProblem
from drinkfit.projection.control.replay import Replay
from drinkfit.projection.control.runge_kutta import CLASSICAL, SDIRK
from drinkfit.projection.control.transcription import MAX_STEPS, Effort, Schedule, Transcription
from drinkfit.solve.breaks import break_points, longest_step

_INTERVALS = 32
_MAX_JUMPS = 64  # more than these are ends of steps only, and not of intervals
_STIFF = 600  # the fastest rate times the length of the plan, beyond which implicit steps are cheaper
_DRAWS_PROBED = 12


def transcribe(problem: ControlProblem) -> tuple[Transcription, Schedule]:
    """Return a problem in finite form, and a schedule with every control at its lower bound."""
    begin, until, m = problem.begin, problem.until, len(problem.controls)
    edges, parameters = np.linspace(begin, until, _INTERVALS + 1), problem.source.vectors(problem.model, {})
    initial, eigenvalues = _probe(problem, edges, parameters)
    is_stiff = abs(eigenvalues).max() * (until - begin) > _STIFF
    # An explicit step must follow the fastest mode. An implicit one must follow growth, which it would damp.
    speeds = (eigenvalues.real if is_stiff else abs(eigenvalues) / 1.5).max(1)
    counts = np.clip(np.maximum(speeds[:-1], speeds[1:]) * np.diff(edges), 1, 64)

    shared, others, longest = _features(problem, parameters)
    counts = np.maximum(counts, np.diff(edges) / (2 * longest))
    if counts.sum() + len(shared) + len(others) > MAX_STEPS / 2:
        raise InputError("The rates change too often in the time of the plan. Choose an earlier --until.")
    counts = 2 ** np.ceil(np.log2(counts)).astype(int)
    inside = [np.linspace(a, b, count, endpoint=False) for a, b, count in zip(edges, edges[1:], counts, strict=False)]
    times = np.append(np.concatenate(inside), until)
    schedule = Schedule(edges, np.tile(problem.lower, (_INTERVALS, 1)), times, np.zeros(len(times)))
    if len(shared) <= _MAX_JUMPS:
        schedule = schedule.with_edges(shared)
    schedule = schedule.with_times(schedule.with_edges(np.append(shared, others)).edges)
    method, kernel = SDIRK if is_stiff else CLASSICAL, control_kernel(problem).address
    return Transcription(problem, kernel, method, parameters, initial, np.ones(m, bool), Effort()), schedule


def _probe(problem: ControlProblem, times: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the states when the plan begins, and the Jacobian's eigenvalues, (times, many), under level plans."""
    model, n = problem.model, len(problem.model.states)
    replay = Replay(problem, [path_text(name, [1.0], [problem.begin, problem.until]) for name in problem.names])
    planned = sp.Matrix(problem.rhs).jacobian(model.state_symbols)
    some = slice(None, None, -(-len(parameters) // _DRAWS_PROBED))
    found, failure = [], None
    for share in (0.0, 0.5, 1.0):
        levels = problem.lower + share * (problem.upper - problem.lower)
        try:
            states = replay.states(times, dict(enumerate(levels)))
        except SolveError as error:
            failure = error
            continue
        jacobian = model.function(
            list(planned.xreplace(dict(zip(problem.controls, map(sp.Float, levels), strict=True))))
        )
        matrices = np.nan_to_num(jacobian(times, states[some], parameters[some, None]), posinf=0.0, neginf=0.0)
        found += list(np.linalg.eigvals(matrices.reshape(-1, len(times), n, n)))
    if not found:
        raise SolveError(
            f"The model and the cost cannot be solved with the controls at either bound, or halfway. {failure}"
        )
    return np.ascontiguousarray(states[:, 0]), np.hstack(found)


def _features(problem: ControlProblem, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the times at which a formula jumps or bends in all draws, those in some, and the longest step."""
    model = problem.model
    formulas = [*model.rhs, problem.running, problem.spending, problem.prevalence]
    moving = [*model.state_symbols, *problem.controls]
    jumps, corners = break_points(formulas, moving)
    found = model.function([longest_step(formulas, moving), *jumps, *corners])(
        0.0, np.zeros(len(model.states)), parameters
    )
    longest, times = found[:, 0].min(), found[:, 1:]
    is_shared = np.ptp(times, axis=0) == 0
    shared = np.concatenate([times[0, is_shared], *(series.knots for series in inputs_in(formulas))])
    others = times[:, ~is_shared].ravel()
    shared, others = (np.unique(x[(problem.begin < x) & (x < problem.until)]) for x in (shared, others))
    apart = 1e-9 * (problem.until - problem.begin)
    shared, others = (x[np.diff(x, prepend=-np.inf) > apart] for x in (shared, others))
    return shared, others, float(longest)
