"""Dormand and Prince's method for a trajectory in each lane, without sensitivities.

Each lane has its own time and step length, and takes the next trajectory when it has finished one. It does the very
operations of solve/integrate.py and solve/dopri5.py, in their order, so its numbers are theirs to the last bit. A
trajectory that fails or turns stiff is left for them.
"""

from collections.abc import Sequence
from math import inf

import numpy as np

from drinkfit.solve import dopri5, integrate
from drinkfit.solve.lanes.code import DOUBLE, INTEGER, Array, Code, Traced, Vectors, Workspace
from drinkfit.solve.lanes.machine import Routine, workspace
from drinkfit.solve.status import OK
from drinkfit.solve.tasks import BREAKS, DERIVATIVE, INITIAL, NEXT_POINT

SCALAR_SLOPES = 0  # in the place of an address: call the model's scalar function for each lane in turn
_FEW_LANES, _STRAGGLING_STEPS = 2, 200  # so few trajectories, for so long, are quicker one at a time
_ROWS_A_STATE, _OTHER_ROWS = 13, 18  # of the workspace


def solve_in_lanes(
    kernel: int,
    slopes: int,
    sizes: np.ndarray,
    settings: np.ndarray,
    p: np.ndarray,
    times: np.ndarray,
    out: np.ndarray,
    status: np.ndarray,
    halt: np.ndarray,
) -> None:
    """Solve for each row of `p`, and set its `status` to OK; or leave that alone, for `integrate` to find out.

    `slopes` is the address of the model's function for all lanes (see slopes.py), or SCALAR_SLOPES.
    The work ends soon after `halt[0]` is set. The other arguments are those of `integrate`.
    """
    memory = workspace(_ROWS_A_STATE * sizes[0] + p.shape[1] + sizes[2] + _OTHER_ROWS)
    shape = np.array([*p.shape, len(times)], np.int64)
    DOPRI5(kernel, slopes, sizes, settings, shape, p, times, out, status, halt, memory)


class _Solves:
    """The state of the solves. Each method records one part of the code."""

    def __init__(self, code: Code, *arguments: Traced) -> None:
        self.code = code
        self.kernel, self.slopes, sizes, settings, shape, p, times, out, status, self.halt, memory = arguments
        counts, numbers, lengths = Array(sizes, INTEGER), Array(settings), Array(shape, INTEGER)
        self.n, self.count, self.max_steps, self.column = counts[0], counts[2], counts[3], counts.after(4)
        self.origin, self.rtol, self.given_atol = numbers[0], numbers[1], numbers[2]
        self.runs, self.width, self.outputs = lengths[0], lengths[1], lengths[2]
        self.p, self.times, self.out, self.status = Array(p), Array(times), Array(out), Array(status, INTEGER)
        self.taken, self.first_step = code.variable(0, INTEGER), 0.2 * self.rtol**0.2

        space, n = Workspace(memory), self.n
        self.z, self.stage, self.new, self.curve = (space.rows(n) for _ in range(4))
        self.k, self.parameters = [space.rows(n) for _ in range(7)], space.rows(self.width)
        self.y, self.dy, self.breaks = space.array(n), space.array(n), space.array(1 + self.count)  # for one lane
        self.run, self.written, self.steps = space.row(), space.row(), space.row()  # `run` is -1 in an idle lane
        self.t, self.h, self.end, self.due = (space.row() for _ in range(4))  # `due` is the time of the next output
        self.now, self.phase, self.point, self.longest, self.atol, self.total = (space.row() for _ in range(6))
        self.previous, self.rejected, self.at_limit, self.below_limit = (space.row() for _ in range(4))
        self.run.all = -1.0

    def solve(self) -> None:
        code, straggling = self.code, self.code.variable(0, INTEGER)

        def goes_on() -> Traced:
            has_work = (self.run.all >= 0.0).any() | (self.taken.value < self.runs)
            return has_work & (straggling.value < _STRAGGLING_STEPS) & ~code.is_raised(self.halt)

        for _ in code.repeat(goes_on):
            is_free = (self.run.all < 0.0) & (self.taken.value < self.runs)
            for lane in code.lanes(is_free | ((self.run.all >= 0.0) & ~(self.t.all < self.end.all))):
                self._move_on(lane)
            self._step()
            straggling.value += code.where(
                ((self.run.all >= 0.0).count() <= _FEW_LANES) & (self.taken.value >= self.runs), 1, 0
            )

    def _move_on(self, lane: Traced) -> None:
        """Begin the next stretch of a lane's trajectory, or the next trajectory."""
        code = self.code
        with code.when((self.run[lane] >= 0.0) & (self.written[lane] >= self.outputs)):
            self.status[self.run[lane].whole()] = OK
            self.run[lane] = -1.0
        # A stop at a point of an input keeps the step length, and is not counted.
        is_at_point = (self.run[lane] >= 0.0) & self.end[lane].equals(self.point[lane])
        self.steps[lane] -= is_at_point
        carried = code.where(is_at_point, self.h[lane], 0.0)
        with code.when((self.run[lane] < 0.0) & (self.taken.value < self.runs)):
            self._begin_trajectory(lane)
        with code.when(self.run[lane] >= 0.0):
            self._begin_stretch(lane, carried)

    def _call(self, lane: Traced, task: int, t: Traced, phase: Traced, out: Array) -> None:
        """Ask the model's scalar function about one lane, whose states are in `y`."""
        p = self.p.after(self.run[lane].whole() * self.width)
        self.code.call(self.kernel, task, t, phase, self.y, p, self.column, 0, out)

    def _begin_trajectory(self, lane: Traced) -> None:
        code, n, y, run = self.code, self.n, self.y, self.taken.value
        self.run[lane], self.t[lane], self.steps[lane] = run, 0.0, 0.0
        self.taken.value += 1
        for j in code.range(self.width):
            self.parameters[j, lane] = self.p[run * self.width + j]
        self._call(lane, INITIAL, self.origin, self.origin, y)
        breaks = self.breaks.after(lane * (1 + self.count))
        self._call(lane, BREAKS, self.origin, self.origin, breaks)

        summed, smallest = code.variable(0.0, DOUBLE), code.variable(inf, DOUBLE)
        for i in code.range(n):
            summed.value += abs(y[i])
        total = summed.value
        for i in code.range(n):
            with code.when(~((y[i] >= -1e-14 * total) & (total < inf))):
                self.run[lane] = -1.0
            smallest.value = code.where(y[i] > 1e-14 * total, code.min(smallest.value, y[i]), smallest.value)
            self.z[i, lane] = code.max(y[i], 0.0)
        scaled = integrate.ATOL_SHARE * self.rtol * code.where(smallest.value < inf, smallest.value, 1.0)
        self.atol[lane] = code.where(self.given_atol.equals(0.0), scaled, self.given_atol)
        self.total[lane], self.longest[lane] = total, breaks[0]

        self.written[lane], self.due[lane] = 0.0, self.times[0]
        with code.when((self.times[0] <= 0.0) & (self.run[lane] >= 0.0)):  # the times are distinct, and none is before
            self._write(lane, self.z)

    def _begin_stretch(self, lane: Traced, carried: Traced) -> None:
        code, t, origin, y, dy = self.code, self.t[lane], self.origin, self.y, self.dy
        for i in code.range(self.n):
            y[i] = self.z[i, lane]
        nearest, breaks = (
            code.variable(self.times[self.outputs - 1], DOUBLE),
            self.breaks.after(lane * (1 + self.count)),
        )
        for b in code.range(1 + self.count, start=1):
            moment = breaks[b] - origin
            nearest.value = code.where((t < moment) & (moment < nearest.value), moment, nearest.value)
        dy[0] = inf
        self._call(lane, NEXT_POINT, t, origin, dy)
        end = code.min(nearest.value, dy[0])
        self.point[lane], self.end[lane], self.phase[lane] = dy[0], end, origin + 0.5 * (t + end)

        self._call(lane, DERIVATIVE, origin + t, self.phase[lane], dy)
        speed = code.variable(0.0, DOUBLE)
        for i in code.range(self.n):
            self.k[0][i, lane] = dy[i]
            speed.value = code.max(speed.value, abs(dy[i]) / (abs(y[i]) + 0.01 * self.total[lane] + self.atol[lane]))
        self.h[lane] = code.max(code.max(self.first_step / (speed.value + 1.0 / (end - t)), 1e-13 * t), carried)
        self.previous[lane], self.rejected[lane] = dopri5.LEAST_LOG_ERROR, 0.0
        self.at_limit[lane], self.below_limit[lane] = 0.0, 0.0

    def _step(self) -> None:
        """Try a step in every lane that has a trajectory."""
        code, t, end = self.code, self.t.all, self.end.all
        self.run.set_where((self.steps.all >= self.max_steps) | ~(self.h.all > 4e-16 * t + 1e-100), -1.0)
        active = self.run.all >= 0.0
        self.steps.all += 1.0
        h = code.min(self.h.all, self.longest.all)
        is_last = t + 1.01 * h >= end
        h, now = code.where(is_last, end - t, h), self.origin + t

        offsets = h / 5.0, 3 / 10 * h, 4 / 5 * h, 8 / 9 * h, h, h
        for weights, offset, slope in zip(dopri5.STAGES, offsets, self.k[1:], strict=True):
            point = self.new if weights is dopri5.STAGES[-1] else self.stage
            for i in code.range(self.n):
                point[i] = self.z[i] + h * self._weighted(weights, i)
            self.now.all = now + offset
            self._evaluate(active, point, slope)

        norm = self._error_norm(h)
        accepted, reached = active & (norm <= 1.0), code.where(is_last, end, t + h)
        self._write_outputs(accepted, h, reached)
        self._watch_stiffness(accepted, h)
        for i in code.range(self.n):
            self.z[i] = code.where(accepted, self.new[i], self.z[i])
            self.k[0][i] = code.where(accepted, self.k[6][i], self.k[0][i])
        self.t.set_where(accepted, reached)
        self.h.all = h * self._next_length(active, accepted, norm)
        is_slow = (self.at_limit.all >= dopri5.STIFF_STEPS) | (2.0 * self.steps.all > self.max_steps)
        is_far = end - self.t.all > dopri5.STEPS_WORTH_SWITCHING * self.h.all
        self.run.set_where(accepted & is_slow & is_far, -1.0)

    def _weighted(self, weights: Sequence[float], i: Traced) -> Traced:
        first, *rest = (weight * slope[i] for weight, slope in zip(weights, self.k, strict=False) if weight)
        return sum(rest, first)

    def _evaluate(self, active: Traced, point: Vectors, slope: Vectors) -> None:
        code = self.code
        with code.when(~self.slopes.equals(SCALAR_SLOPES)):
            code.call(self.slopes, self.now, self.phase, point, self.parameters, slope)
        with code.when(self.slopes.equals(SCALAR_SLOPES)):
            for lane in code.lanes(active):
                for i in code.range(self.n):
                    self.y[i] = point[i, lane]
                self._call(lane, DERIVATIVE, self.now[lane], self.phase[lane], self.dy)
                for i in code.range(self.n):
                    slope[i, lane] = self.dy[i]

    def _error_norm(self, h: Traced) -> Traced:
        code, total = self.code, self.code.variable(0.0)
        for i in code.range(self.n):
            new = self.new[i]
            ratio = (
                h * self._weighted(dopri5.ERROR, i) / (self.atol.all + self.rtol * code.max(abs(self.z[i]), abs(new)))
            )
            total.value += ratio * ratio + 0.0 * new  # NaN if the new value is not finite
        return code.where(total.value < inf, code.intrinsic("sqrt", total.value / self.n), inf)

    def _write_outputs(self, accepted: Traced, h: Traced, reached: Traced) -> None:
        code, k = self.code, self.k
        for _ in code.repeat(lambda: (accepted & (self.due.all <= reached)).any()):
            x = (self.due.all - self.t.all) / h
            for i in code.range(self.n):
                change = self.new[i] - self.z[i]
                bend, top = h * k[0][i] - change, h * self._weighted(dopri5.DENSE, i)
                curve = bend + x * (change - h * k[6][i] - bend + (1.0 - x) * top)
                self.curve[i] = self.z[i] + x * (change + (1.0 - x) * curve)
            for lane in code.lanes(accepted & (self.due.all <= reached)):
                self._write(lane, self.curve)

    def _write(self, lane: Traced, states: Vectors) -> None:
        """Store a lane's states as its next output."""
        code, written = self.code, self.written[lane].whole()
        out = self.out.after((self.run[lane].whole() * self.outputs + written) * self.n)
        for i in code.range(self.n):
            out[i] = states[i, lane]
        following = self.times[code.min(written + 1, self.outputs - 1)]
        self.written[lane], self.due[lane] = written + 1, code.where(written + 1 < self.outputs, following, inf)

    def _watch_stiffness(self, accepted: Traced, h: Traced) -> None:
        code = self.code
        rise, run = code.variable(0.0), code.variable(0.0)
        for i in code.range(self.n):
            rise.value += (self.k[6][i] - self.k[5][i]) ** 2
            run.value += (self.new[i] - self.stage[i]) ** 2
        is_at_limit = h * h * rise.value > (0.8 * dopri5.STABILITY_LIMIT) ** 2 * run.value
        below = code.where(is_at_limit, 0.0, self.below_limit.all + 1.0)
        self.at_limit.set_where(accepted, code.where(below.equals(6.0), 0.0, self.at_limit.all + is_at_limit))
        self.below_limit.set_where(accepted, below)

    def _next_length(self, active: Traced, accepted: Traced, norm: Traced) -> Traced:
        """Return the next step's length, as a multiple of this one's."""
        code = self.code
        log_error = code.intrinsic("log", code.where(active, code.max(norm, 1e-10), 1.0))
        exponent = code.where(accepted, 0.04 * self.previous.all - 0.17 * log_error, -0.2 * log_error)
        factor = code.max(0.2, 0.9 * code.intrinsic("exp", exponent))
        most = code.where(self.rejected.all > 0.0, 1.0, 10.0)
        self.previous.set_where(accepted, code.max(log_error, dopri5.LEAST_LOG_ERROR))
        self.rejected.all = ~accepted
        return code.min(most, factor)


DOPRI5 = Routine(lambda code, *arguments: _Solves(code, *arguments).solve(), 11, __name__)
