"""The compiled loop over events: Gillespie's direct method, with thinning where rates change in time.

Thinning proposes events at a rate that bounds the true one over a window, and accepts each with the ratio of the two.
It is exact for any window, across jumps too, so the window's length only has to keep the waste small.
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


@inner
def _total(rates: np.ndarray, y: np.ndarray, size: float) -> tuple[float, int]:
    """Return the sum of the rates, and a flow whose rate is negative or not finite, or else -1."""
    total = 0.0
    for j in range(len(rates)):
        if not 0 <= rates[j] < np.inf:
            is_empty = np.isnan(rates[j]) and not y.any()  # 0/0 after everyone has left
            if not (is_empty or -_ROUNDING * size < rates[j] < 0):
                return total, j
            rates[j] = 0.0
        total += rates[j]
    return total, -1


@jit
def run_events(
    address: int,
    moves: np.ndarray,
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

    `moves` is each flow's (source, target), with the number of states for the outside. `paths` (runs, times, states)
    is filled as far as each run goes, and `stops` (runs, 2) takes the time at which it stopped and its events.
    """
    n, flows = states.shape[1], len(moves)
    rates, padded = np.empty(flows), np.zeros(n + 1)
    y = padded[:n]
    for run in range(len(keys)):
        stream, size = open_stream(keys[run]), sizes[run]
        # Pointers spare each call the counting of references to its arrays, which would take most of the time.
        at, p, out = pointer(y.ctypes.data), pointer(parameters[run].ctypes.data), pointer(rates.ctypes.data)
        for i in range(n):
            y[i] = states[run, i]
        t, latest, window, events, tries, saved, status = start, start, 1.0, 0, 0, 0, DONE
        while True:
            call(address, RATES, t, t, at, p, size, out)
            ceiling, lowest, flow = 0.0, 0.0, -1
            for j in range(flows):
                ceiling, lowest = ceiling + rates[j], min(lowest, rates[j])
            if lowest < 0 or not ceiling < np.inf:
                ceiling, flow = _total(rates, y, size)
            if flow >= 0:
                status = BAD_RATE
            elif halt[0]:
                status = HALTED
            elif events > limit or tries > _TRIES_PER_EVENT * limit + 10_000:
                status = TOO_MANY
            if status != DONE or events == quota or t >= end:
                break
            until, tries = end, tries + 1
            if varies:
                until = min(max(t + window, np.nextafter(t, np.inf)), end)
                call(address, CEILINGS, t, until, at, p, size, out)
                ceiling = 0.0
                for j in range(flows):
                    ceiling += 0.0 if rates[j] < 0 or (np.isnan(rates[j]) and not y.any()) else rates[j]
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
                saved += 1
            if not is_proposed:
                window = 2 * span
                continue
            u, stream = uniform(stream)
            mark = u * ceiling
            if varies:
                call(address, RATES, t, t, at, p, size, out)
                total, flow = _total(rates, y, size)
                if flow >= 0 or mark >= total:
                    window = span / 2
                    continue
            chosen, below = 0, 0.0
            for j in range(flows - 1):  # counted, not searched: a branch here is mispredicted most of the time
                below += rates[j]
                chosen += below <= mark
            padded[moves[chosen, 0]] -= 1
            padded[moves[chosen, 1]] += 1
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
