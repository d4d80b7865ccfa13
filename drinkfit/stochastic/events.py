"""The compiled loop over events: Gillespie's direct method, with thinning where rates change in time.

Thinning proposes events at a rate that bounds the true one over a window, and accepts each with the ratio of the two.
It is exact for any window, across jumps too, so the window's length only has to keep the waste small.

States that are not whole numbers drift between events. Where their rates change on the way, or they change another
rate, they take Euler steps so short that none of them moves by more than a thousandth.
"""

import numpy as np

from drinkfit.compiler.cache import inner, jit
from drinkfit.compiler.pointers import call, pointer
from drinkfit.stochastic.rates import CEILINGS, RATES
from drinkfit.stochastic.streams import open_stream, uniform

DONE, HALTED, TOO_MANY, BAD_RATE, UNBOUNDED = range(5)
FOREVER = 1e100
_ROUNDING = 1e-12  # of a rate that should be 0
_TRIES_PER_EVENT = 4
_SPARE_TRIES, _SPARE_STEPS = 10_000, 10_000_000
_DRIFT = 1e-3  # the most that one step covers of a drifting state, and of the whole run
_SHORTEST = 1e-9  # step, as a share of the run: a state that is 0 has no size to go by


@inner
def _is_empty(y: np.ndarray, persons: np.ndarray) -> bool:
    """Whether everyone has left, so that a rate may be 0/0."""
    people = 0.0
    for i in persons:
        people += y[i]
    return people == 0


@inner
def _total(rates: np.ndarray, flows: int, is_empty: bool, size: float) -> tuple[float, int]:
    """Return the sum of the rates, and a flow whose rate is negative or not finite, or else -1."""
    total = 0.0
    for j in range(flows):
        if not 0 <= rates[j] < np.inf:
            if not ((is_empty and np.isnan(rates[j])) or -_ROUNDING * size < rates[j] < 0):
                return total, j
            rates[j] = 0.0
        total += rates[j]
    return total, -1


@jit
def run_events(
    address: int,
    moves: np.ndarray,
    counters: np.ndarray,
    drifting: np.ndarray,
    persons: np.ndarray,
    has_steps: bool,
    varies: bool,
    start: float,
    end: float,
    times: np.ndarray,
    quota: int,
    limit: int,
    keys: np.ndarray,
    parameters: np.ndarray,
    sizes: np.ndarray,
    states: np.ndarray,
    paths: np.ndarray,
    stops: np.ndarray,
    halt: np.ndarray,
) -> tuple[int, int, int]:
    """Advance each row of `states` to `end`, or by `quota` events. Return a status, and the run and flow at fault.

    `moves` is each flow's (source, target), with the number of states for the outside, and `counters` likewise
    lists the states that count it. The rates of the states in `drifting` follow those of the flows. `paths` (runs,
    times, states) is filled as far as each run goes, and `stops` (runs, 2) takes its last time and its events.
    """
    n, flows, drifts = states.shape[1], len(moves), len(drifting)
    rates, slopes, padded = np.empty(flows + drifts), np.zeros(drifts), np.zeros(n + 1)
    most_tries = _TRIES_PER_EVENT * limit + (_SPARE_STEPS if has_steps else _SPARE_TRIES)
    y = padded[:n]
    for run in range(len(keys)):
        stream, size = open_stream(keys[run]), sizes[run]
        # Pointers spare each call the counting of references to its arrays, which would take most of the time.
        at, p, out = pointer(y.ctypes.data), pointer(parameters[run].ctypes.data), pointer(rates.ctypes.data)
        for i in range(n):
            y[i] = states[run, i]
        t, latest, window, events, tries, saved, status = start, start, 1.0, 0, 0, 0, DONE
        drifted = start
        while True:
            for m in range(drifts):
                y[drifting[m]] += slopes[m] * (t - drifted) if drifted < t < FOREVER else 0.0
            drifted = t
            call(address, RATES, t, t, at, p, size, out)
            ceiling, lowest, flow = 0.0, 0.0, -1
            for j in range(flows):
                ceiling, lowest = ceiling + rates[j], min(lowest, rates[j])
            if lowest < 0 or not ceiling < np.inf:
                ceiling, flow = _total(rates, flows, _is_empty(y, persons), size)
            for m in range(drifts):
                slopes[m] = rates[flows + m]
                if not abs(slopes[m]) < np.inf:
                    slopes[m], flow = 0.0, flow if _is_empty(y, persons) else flows + m
            if flow >= 0:
                status = BAD_RATE
            elif halt[0]:
                status = HALTED
            elif events > limit or tries > most_tries:
                status = TOO_MANY
            if status != DONE or events == quota or t >= end:
                break
            until, tries = end, tries + 1
            if has_steps:
                step = _DRIFT * (end - start)
                for m in range(drifts):
                    if slopes[m] != 0:
                        step = min(step, max(_DRIFT * abs(y[drifting[m]] / slopes[m]), _SHORTEST * (end - start)))
                until = min(max(t + step, np.nextafter(t, np.inf)), end)
            if varies:
                until = min(max(t + window, np.nextafter(t, np.inf)), until)
                call(address, CEILINGS, t, until, at, p, size, out)
                ceiling = 0.0
                for j in range(flows):
                    ceiling += 0.0 if rates[j] < 0 or (np.isnan(rates[j]) and _is_empty(y, persons)) else rates[j]
                if not ceiling < np.inf:
                    if until <= np.nextafter(t, np.inf):
                        status = UNBOUNDED
                        break
                    window = (until - t) / 2
                    continue
            u, stream = uniform(stream)
            wait = -np.log(1.0 - u) / ceiling if ceiling > 0 else np.inf
            is_proposed, span = wait < until - t, until - t
            t = t + wait if is_proposed else until
            while saved < len(times) and times[saved] < t:
                for i in range(n):
                    paths[run, saved, i] = y[i]
                for m in range(drifts):
                    paths[run, saved, drifting[m]] += slopes[m] * (times[saved] - drifted)
                saved += 1
            if not is_proposed:
                window = 2 * span
                continue
            u, stream = uniform(stream)
            mark = u * ceiling
            if varies:
                call(address, RATES, t, t, at, p, size, out)
                total, flow = _total(rates, flows, _is_empty(y, persons), size)
                if flow >= 0 or mark >= total:
                    window = span / 2
                    continue
            chosen, below = 0, 0.0
            for j in range(flows - 1):  # counted, not searched: a branch here is mispredicted most of the time
                below += rates[j]
                chosen += below <= mark
            padded[moves[chosen, 0]] -= 1
            padded[moves[chosen, 1]] += 1
            for m in range(counters.shape[1]):
                padded[counters[chosen, m]] += 1
            events, latest = events + 1, t
        while saved < len(times) and times[saved] <= t:
            for i in range(n):
                paths[run, saved, i] = y[i]
            saved += 1
        for i in range(n):
            states[run, i] = y[i]
        stops[run, 0], stops[run, 1] = latest if t >= FOREVER else t, events
        if status != DONE:
            return status, run, flow
    return DONE, -1, -1
