"""Loop code for a step by stages, where the equations are stiff or known only by their values.

It gives polynomials for the states and for what is opaque. The series of all other terms follow
from those, so that switches and pulses are found just as in a step by Taylor series.
"""

from collections.abc import Mapping

from sigloom.graph.terminals import Options
from sigloom.scheduler.continuous.accuracy import TINY
from sigloom.scheduler.continuous.equations import Equations
from sigloom.scheduler.continuous.history import SHARES, fitted_polynomial
from sigloom.scheduler.continuous.series import ORDER, Coefficient, Order
from sigloom.scheduler.continuous.stepper import Stepper
from sigloom.scheduler.continuous.tableaus import DEGREE
from sigloom.scheduler.continuous.terms import MODES, OPAQUE, Kind, Term, arguments_of, needed
from sigloom.scheduler.continuous.values import ROUNDING, Values
from sigloom.scheduler.loopcode.language import REAL
from sigloom.scheduler.loopcode.writer import Value, Variable
from sigloom.scheduler.operations.memory import Memory

# A signal is followed to `rtol` of its present size, down to this share of its peak.
_FLOOR = 1e-3


class Stages:
    def __init__(
        self, memory: Memory, name: str, equations: Equations, lanes: int, options: Options
    ) -> None:
        self.memory, self.code, self.equations = memory, memory.code, equations
        self.options, self.lanes = options, lanes
        self.states = list(equations.rates)
        self.stepper = Stepper(memory, name, len(self.states), lanes, options, equations.is_opaque)
        ends = [k for term in equations.watched for k in term.fences] + equations.of_kind(*MODES)
        self.opaque = [
            term
            for term in needed(ends, arguments_of)
            if term.kind in OPAQUE and not term.is_steady and not _is_slope(term)
        ]
        self.sampled = list(dict.fromkeys([*self.opaque, *equations.delayed.values()]))
        self.samples = memory.scratch(max(1, len(self.sampled)) * len(SHARES))
        self.rows = {
            term: row * (ORDER + 1)
            for row, term in enumerate([*self.states, *equations.of_kind(*OPAQUE)])
        }
        self.table = memory.scratch(len(self.rows) * (ORDER + 1))
        # For each signal that is fitted: its polynomial over the step, and its tolerance.
        self.fits: dict[Term, tuple[list[Value], Value]] = {}

    def coefficient(self, term: Term, k: Order) -> Coefficient:
        return None if isinstance(k, int) and k > DEGREE else self.table[k + self.rows[term]]

    def _packed(self, values: list[Value]) -> Value:
        vector = self.code.constant(0, REAL.wide(self.lanes))
        for lane, value in enumerate(values):
            vector = vector.with_lane(lane, value)
        return vector

    def step(
        self, start: Values, h: Value, peaks: Mapping[Term, Variable], rtols: Mapping[Term, Value]
    ) -> Value:
        """Gives the square of the error, in units of the tolerance."""
        code, stepper, rates = self.code, self.stepper, list(self.equations.rates.values())

        def at(offset: Value, y: Value) -> Values:
            # A memory is never nudged: it selects among equations, which has no derivative.
            states = {
                state: start[state] if state.is_steady else y.lane(lane)
                for lane, state in enumerate(self.states)
            }
            return Values(start.around, start.time + offset, states)

        def f(offset: Value, y: Value) -> Value:
            values = at(offset, y)
            return self._packed([values[rate] for rate in rates])

        y, slope, floor, flux, rtol = map(
            self._packed,
            (
                [start[state] for state in self.states],
                [start[rate] for rate in rates],
                [_FLOOR * peaks[state].get() for state in self.states],
                [start.magnitude(rate) for rate in rates],
                [rtols[state] for state in self.states],
            ),
        )
        squares, error = (
            stepper.step(f, y, slope, h, start.time, floor, flux, rtol),
            code.constant(0.0),
        )
        for lane, state in enumerate(self.states):
            error += squares.lane(lane)
            for power in range(DEGREE):
                self.table[self.rows[state] + power + 1] = stepper.polynomial[
                    power * self.lanes + lane
                ]
        if not self.sampled:
            return error
        shares = self.memory.table(SHARES)
        with code.loop(0, len(SHARES)) as k:
            values = at(shares[k] * h, stepper.value_at(y, shares[k]))
            for row, term in enumerate(self.sampled):
                self.samples[k + row * len(SHARES)] = values[term]
        for row, term in enumerate(self.sampled):
            samples = [self.samples[row * len(SHARES) + k] for k in range(len(SHARES))]
            polynomial, miss, size = fitted_polynomial(samples)
            allowed = stepper.tolerance(code.greater(size, _FLOOR * peaks[term].get())) + TINY
            allowed += 100 * ROUNDING * start.magnitude(term)
            # A signal that is read from the past shows the rounding of the time.
            allowed += ROUNDING * start.time / h * code.lesser(abs(polynomial[1]), 1e-3 * size)
            self.fits[term] = polynomial, allowed
            error += (miss / allowed) * (miss / allowed)
        self._spread_fits(h)
        return error

    def _spread_fits(self, h: Value) -> None:
        fitted = {term: self.fits[term][0] for term in self.opaque}
        delayed = {term.detail[0]: fitted[term] for term in fitted if term.kind is Kind.DELAYED}
        for term in self.equations.of_kind(*OPAQUE):
            polynomial = fitted.get(term, [])
            if _is_slope(term):
                whole = delayed.get(term.detail[0], [])
                polynomial = [each * float(k) / h for k, each in enumerate(whole) if k]
            for k, each in enumerate(polynomial):
                self.table[self.rows[term] + k] = each


def _is_slope(term: Term) -> bool:
    return bool(term.kind is Kind.DELAYED and term.detail[1])
