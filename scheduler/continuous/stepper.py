"""Loop code for one step of a Runge-Kutta or a Rosenbrock method."""

from collections.abc import Callable
from dataclasses import astuple

import numpy as np

from sigloom.graph.terminals import Options
from sigloom.scheduler.continuous.accuracy import TINY
from sigloom.scheduler.continuous.tableaus import DEGREE, GAMMA, STAGES, tableaus
from sigloom.scheduler.continuous.values import ROUNDING
from sigloom.scheduler.loopcode.elimination import LinearSystem
from sigloom.scheduler.loopcode.language import INT, REAL
from sigloom.scheduler.loopcode.writer import Array, Value, total
from sigloom.scheduler.operations.memory import Memory

Derivative = Callable[[Value, Value], Value]  # of the time since the step began, and y

_STEPS_BETWEEN_CHECKS = 40
# At a tight tolerance, a mode with |h·λ| near 1 must have died out: only stability holds h back.
_STIFF_ABOVE, _EXPLICIT_BELOW, _SERIES_BELOW = 1.0, 0.5, 2.0
# Near rest, a fast mode's rounding is large beside the motion, and holds a series back sooner.
_CALM_ABOVE, _ON_TRIAL = 0.2, 2 * _STEPS_BETWEEN_CHECKS
_POWER_ITERATIONS = 12
_TIME_NUDGE = 0.01  # of the step


class Stepper:
    """y is a vector of `lanes`, of which `size` are states. Unless the equations are opaque, the
    Taylor series takes the place of the explicit method."""

    def __init__(
        self, memory: Memory, name: str, size: int, lanes: int, options: Options, is_opaque: bool
    ) -> None:
        self.memory, self.code, self.options = memory, memory.code, options
        # As a count that is known only when it runs, the size keeps loops from being written out.
        self.size, self.count, self.lanes = size, memory.integer(size), lanes
        self.explicit_below = _EXPLICIT_BELOW if is_opaque else _SERIES_BELOW
        self.polynomial = memory.scratch(DEGREE * lanes)
        (self.is_stiff,) = memory.registers(f"{name} is stiff", 1, options.solver == "stiff")
        (self.unchecked,) = memory.registers(f"{name} unchecked steps")
        self.stages = memory.scratch(STAGES * lanes)
        # Column by column, followed by df/dt.
        self.jacobian = memory.scratch((size + 2) * lanes)
        scratch = memory.scratch
        self.linear = LinearSystem(self.count, scratch(size**2), scratch(size, INT), scratch(lanes))
        both = [np.array(pair) for pair in zip(*map(astuple, tableaus(is_opaque)), strict=True)]
        self.counts = memory.table(both[0], type=INT)
        self.orders, self.a, self.c, self.time, self.drift, self.error, self.dense = map(
            memory.table, both[1:]
        )

    def value_at(self, y: Value, share: Value) -> Value:
        """Within the last step, which started from `y`."""
        change = self.polynomial.load((DEGREE - 1) * self.lanes, self.lanes)
        for power in reversed(range(DEGREE - 1)):
            change = change * share + self.polynomial.load(power * self.lanes, self.lanes)
        return y + change * share

    def step(
        self,
        f: Derivative,
        y: Value,
        slope: Value,
        h: Value,
        time: Value,
        floor: Value,
        flux: Value,
        rtol: Value,
    ) -> Value:
        """Fill the polynomial, and return each state's squared error in units of the tolerance.

        A state counts as no smaller than its `floor`. `flux` is the magnitude of its rate.
        """
        code = self.code
        is_stiff, method = self.is_stiff.get() > 0, self.is_stiff.get().converted(INT)
        least = code.greater(code.select(floor > 0, floor, 1e-3 * h * flux), 1e-100)
        self._look_at_stiffness(f, y, slope, h, least)
        count, first = self.counts[method], method * STAGES
        with code.when(is_stiff):
            self._factor(h)
        derivative = code.variable(slope)
        with code.loop(0, count) as i:
            row = first + i
            with code.when(i > 0):
                derivative.set(f(self.time[row] * h, y + self._weighted(self.a, row, i)))
            right = derivative.get() * h + self._weighted(self.c, row, i)
            with code.when(is_stiff):
                drift = self.jacobian.load(self.size * self.lanes, self.lanes) * (
                    self.drift[row] * h
                )
                self.linear.vector[0] = right / h + drift
                self.linear.solve()
                self.stages[i * self.lanes] = self.linear.vector.load(0, self.lanes)
            with code.otherwise():
                self.stages[i * self.lanes] = right
        with code.loop(0, DEGREE) as power:
            self.polynomial[power * self.lanes] = self._weighted(
                self.dense, method * DEGREE + power, count - 1
            )
        after = self.value_at(y, code.constant(1.0))
        # A stiff state follows its sources at once, and with them the rounding of the time.
        jitter = method.converted(REAL) * (2e-16 / _TIME_NUDGE) * time / h * abs(after - y)
        # It also forgets the rounding of its rate as fast as it forgets anything.
        damping = code.constant(0, REAL.wide(self.lanes))
        for k in range(self.size):
            damping = damping.with_lane(k, abs(self.jacobian[k * self.lanes + k]))
        noise = 10 * ROUNDING * h * flux / (1.0 + code.select(is_stiff, h * damping, 0.0))
        size = code.greater(code.greater(abs(after), abs(y)), floor)
        allowed = self.tolerance(size, rtol) + jitter + noise + TINY
        error = self._weighted(self.error, method, count - 1) / allowed
        defect = self.stages.load((count - 1) * self.lanes, self.lanes) / allowed
        return error * error + defect * defect

    def tolerance(self, size: Value, rtol: Value | None = None) -> Value:
        rtol = self.memory.coefficient(self.options.rtol) if rtol is None else rtol
        return self.memory.coefficient(self.options.atol or 0.0) + rtol * size

    def growth(self, squared_error: Value) -> Value:
        """The factor from this step's length to the next one's. It is least for a NaN."""
        code, order = self.code, self.orders[self.is_stiff.get().converted(INT)]
        factor = 0.9 * code.call("pow", squared_error + 1e-30, -0.5 / order)
        return code.select(factor > 0.1, code.lesser(factor, 5.0), 0.1)

    def _weighted(self, weights: Array, row: Value, count: Value) -> Value:
        result = self.code.variable(self.code.constant(0, REAL.wide(self.lanes)))
        with self.code.loop(0, count) as j:
            stage = self.stages.load(j * self.lanes, self.lanes)
            result.set(self.code.call("fma", weights[row * STAGES + j], stage, result.get()))
        return result.get()

    def _look_at_stiffness(
        self, f: Derivative, y: Value, slope: Value, h: Value, least: Value
    ) -> None:
        """Find the Jacobian if it is needed, and now and then choose the next step's method."""
        code, is_free = self.code, self.memory.coefficient(self.options.solver == "auto")
        self.unchecked.set(self.unchecked.get() + is_free)
        is_due = self.unchecked.get() >= _STEPS_BETWEEN_CHECKS
        with code.when(is_due | (self.is_stiff.get() > 0)):
            self._differentiate(f, y, slope, h, least)
        with code.when(is_due):
            limit = code.select(self.is_stiff.get() > 0, self.explicit_below, _STIFF_ABOVE)
            limit = code.select(self.unchecked.get() > _ON_TRIAL, _CALM_ABOVE, limit)
            self.unchecked.set(0.0)
            self.is_stiff.set((h * self._spectral_radius() > limit).converted(REAL))

    def check_soon(self, condition: Value, is_calm: bool = False) -> None:
        """Have the next step look for stiffness, of which `is_calm` steps have given a sign."""
        is_free = self.memory.coefficient(self.options.solver == "auto")
        count = is_free * (_ON_TRIAL if is_calm else _STEPS_BETWEEN_CHECKS)
        self.unchecked.set(self.code.select(condition, count, self.unchecked.get()))

    def _differentiate(self, f: Derivative, y: Value, slope: Value, h: Value, least: Value) -> None:
        code, moved, sizes = self.code, self.linear.vector, self.memory.scratch(self.lanes)
        sizes[0] = code.greater(abs(y), least)
        # Each state is nudged, and then the time forwards and backwards.
        with code.loop(0, self.count + 2) as j:
            moved[0] = y
            nudge = code.variable(code.select(j > self.size, -_TIME_NUDGE, _TIME_NUDGE) * h)
            with code.when(j < self.size):
                old = moved[j]
                moved[j] = old + 1.5e-8 * sizes[j]
                nudge.set(moved[j] - old)
            change = (
                f(code.select(j < self.size, 0.0, nudge.get()), moved.load(0, self.lanes)) - slope
            )
            self.jacobian[j * self.lanes] = change / nudge.get()
        forwards, backwards = (
            self.jacobian.load((self.size + k) * self.lanes, self.lanes) for k in (0, 1)
        )
        self.jacobian[self.size * self.lanes] = 0.5 * (forwards + backwards)

    def _spectral_radius(self) -> Value:
        """By power iteration, as the mean growth: a complex pair never settles on one ratio."""
        code, v = self.code, self.linear.vector
        for k in range(self.size):
            v[k] = 1 / (k + 1.7)
        logarithm = code.variable(code.constant(0.0))
        with code.loop(0, self.memory.integer(2 * _POWER_ITERATIONS)) as iteration:
            image = code.variable(code.constant(0, REAL.wide(self.lanes)))
            with code.loop(0, self.count) as j:
                image.set(image.get() + self.jacobian.load(j * self.lanes, self.lanes) * v[j])
            length = total(code, (abs(image.get().lane(k)) for k in range(self.size))) + 1e-300
            v[0] = image.get() / length
            counted = code.select(iteration < _POWER_ITERATIONS, 0.0, code.call("log", length))
            logarithm.set(logarithm.get() + counted)
        return code.call("exp", logarithm.get() / _POWER_ITERATIONS)

    def _factor(self, h: Value) -> None:
        code, diagonal = self.code, 1 / (GAMMA * h)
        with code.loop(0, self.count) as i, code.loop(0, self.count) as j:
            entry = code.select(i.equals(j), diagonal, 0.0) - self.jacobian[j * self.lanes + i]
            self.linear.matrix[i * self.size + j] = entry
        self.linear.factor()
