"""The Dormand-Prince 5(4) method with dense output and a test for stiffness.

Coefficients and the test: Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations, I and II.
lanes/dopri5.py does the same operations on vectors, so a change here must be made there too.
"""

import numpy as np

from drinkfit.compiler.cache import lean
from drinkfit.compiler.pointers import call
from drinkfit.solve.status import OK, STEP_TOO_SMALL, STIFF, TOO_MANY_STEPS
from drinkfit.solve.stepping import Progress, Stretch, accept, error_norm, is_too_small, keep, must_stop
from drinkfit.solve.tasks import DERIVATIVE

STABILITY_LIMIT = 3.25
STIFF_STEPS = 15  # steps at the stability limit before the method gives up
STEPS_WORTH_SWITCHING = 150
LEAST_LOG_ERROR = float(np.log(1e-4))  # that the choice of a step remembers of the one before

# The slopes' weights, for the adjoint and the lanes. `dormand_prince` has them written out.
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
DENSE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


@lean
def dormand_prince(s: Stretch, z: np.ndarray, at: Progress, work: np.ndarray) -> tuple[int, Progress]:
    """Advance `z` in place to the end of the stretch, writing the outputs that fall inside it. `work` is (14, size)."""
    t, h, steps, written = at
    kernel, p, column, k, phase, times, out = s.kernel, s.p, s.column, s.k, s.phase, s.times, s.out
    size = z.size
    k1, k2, k3, k4, k5, k6, k7 = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    y2, y3, y4, y5, y6, new, error = work[7], work[8], work[9], work[10], work[11], work[12], work[13]
    call(kernel, DERIVATIVE, s.origin + t, phase, z, p, column, k, k1)
    rejected = False
    previous, at_limit, below_limit = LEAST_LOG_ERROR, 0, 0
    while t < s.end:
        if must_stop(steps, s.max_steps, s.halt):
            return TOO_MANY_STEPS, (t, h, steps, written)
        if is_too_small(h, t):
            return STEP_TOO_SMALL, (t, h, steps, written)
        steps += 1
        h = min(h, s.longest)
        last = t + 1.01 * h >= s.end
        if last:
            h = s.end - t
        now = s.origin + t
        for i in range(size):
            y2[i] = z[i] + h * (1 / 5 * k1[i])
        call(kernel, DERIVATIVE, now + h / 5, phase, y2, p, column, k, k2)
        for i in range(size):
            y3[i] = z[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
        call(kernel, DERIVATIVE, now + 3 / 10 * h, phase, y3, p, column, k, k3)
        for i in range(size):
            y4[i] = z[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
        call(kernel, DERIVATIVE, now + 4 / 5 * h, phase, y4, p, column, k, k4)
        for i in range(size):
            slope = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i]
            y5[i] = z[i] + h * slope
        call(kernel, DERIVATIVE, now + 8 / 9 * h, phase, y5, p, column, k, k5)
        for i in range(size):
            slope = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i] + 49 / 176 * k4[i]
            y6[i] = z[i] + h * (slope - 5103 / 18656 * k5[i])
        call(kernel, DERIVATIVE, now + h, phase, y6, p, column, k, k6)
        for i in range(size):
            slope = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i] - 2187 / 6784 * k5[i]
            new[i] = z[i] + h * (slope + 11 / 84 * k6[i])
        call(kernel, DERIVATIVE, now + h, phase, new, p, column, k, k7)
        for i in range(size):
            slope = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i] - 17253 / 339200 * k5[i]
            error[i] = h * (slope + 22 / 525 * k6[i] - 1 / 40 * k7[i])
        norm = error_norm(error, z, new, s.scales, s.n, s.rtol, s.atol)
        if not norm <= 1.0:
            h *= max(0.2, 0.9 * np.exp(-0.2 * np.log(norm))) if norm < np.inf else 0.2
            rejected = True
            continue

        if len(s.record):
            for place in range(7):
                keep(s.record, place, work[6 + place] if place else z)
            accept(s.record, t, h, phase, norm, 0.0)
        reached = s.end if last else t + h
        while written < times.size and times[written] <= reached:
            x = (times[written] - t) / h
            for i in range(size):
                change = new[i] - z[i]
                bend = h * k1[i] - change
                top = h * (
                    -12715105075 / 11282082432 * k1[i]
                    + 87487479700 / 32700410799 * k3[i]
                    - 10690763975 / 1880347072 * k4[i]
                    + 701980252875 / 199316789632 * k5[i]
                    - 1453857185 / 822651844 * k6[i]
                    + 69997945 / 29380423 * k7[i]
                )
                curve = bend + x * (change - h * k7[i] - bend + (1 - x) * top)
                out[written, i] = z[i] + x * (change + (1 - x) * curve)
            written += 1

        # The last two stages share their time, so their difference estimates the fastest rate.
        rise, run = 0.0, 0.0
        for i in range(s.n):
            rise += (k7[i] - k6[i]) ** 2
            run += (new[i] - y6[i]) ** 2
        if h * h * rise > (0.8 * STABILITY_LIMIT) ** 2 * run:
            at_limit, below_limit = at_limit + 1, 0
        else:
            below_limit += 1
            if below_limit == 6:
                at_limit = 0
        for i in range(size):
            z[i], k1[i] = new[i], k7[i]
        t = reached
        log_error = np.log(max(norm, 1e-10))  # one logarithm and one exponential cost far less than two powers
        h *= min(1.0 if rejected else 10.0, max(0.2, 0.9 * np.exp(0.04 * previous - 0.17 * log_error)))
        previous, rejected = max(log_error, LEAST_LOG_ERROR), False
        slow = at_limit >= STIFF_STEPS or 2 * steps > s.max_steps
        if slow and s.end - t > STEPS_WORTH_SWITCHING * h:
            return STIFF, (t, h, steps, written)
    return OK, (t, h, steps, written)
