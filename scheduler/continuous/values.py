"""Loop code for the values of terms at one point, and for how much rounding may be in them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from sigloom.graph.netlist import Node
from sigloom.graph.tuning import is_always
from sigloom.scheduler.continuous.equations import Loop
from sigloom.scheduler.continuous.history import History
from sigloom.scheduler.continuous.terms import (
    GROWING,
    MODES,
    Kind,
    Term,
    arguments_of,
    logic_of,
    logic_parts,
    needed,
)
from sigloom.scheduler.loopcode.elementary_functions import FUNCTIONS
from sigloom.scheduler.loopcode.writer import Value, Variable, total
from sigloom.scheduler.operations.formulas import applied
from sigloom.scheduler.operations.memory import Memory
from sigloom.scheduler.operations.newton import instantaneous, root_of

# The share of a term's magnitude that its rounding stays within.
ROUNDING = 2e-15
# Above this, a series may overflow.
HUGE = 1e200


@dataclass(frozen=True)
class Surroundings:
    """What terms read, besides the time and the states."""

    memory: Memory
    drives: Mapping[int, Variable]
    histories: Mapping[int, History]
    calls: Mapping[str, Node]
    modes: Mapping[Term, Variable]
    # Where each algebraic loop stood as the step began, so that it keeps to that branch.
    anchors: Mapping[Loop, Sequence[Variable]]
    # The size of each state over the last step, which its rounding is a share of.
    blurs: Mapping[Term, Variable]


class Values:
    """Each is written where it is first asked for. Modes stay as they are, unless `decide` is
    given: it returns a mode, once the values of that mode's arguments are known."""

    def __init__(
        self,
        around: Surroundings,
        time: Value,
        known: Mapping[Term, Value],
        decide: Callable[[Term, "Values"], Value] | None = None,
    ) -> None:
        self.around, self.code = around, around.memory.code
        self.time, self.known, self.decide = time, dict(known), decide
        self.magnitudes: dict[Term, Value] = {}

    def copy(self) -> "Values":
        """For a branch, outside which what it adds is not known."""
        other = Values(self.around, self.time, self.known)
        other.magnitudes = dict(self.magnitudes)
        return other

    def __getitem__(self, term: Term) -> Value:
        if term not in self.known:
            for each in needed([term], self._missing):
                if each not in self.known:
                    self.known[each] = self._value(each)
        return self.known[term]

    def with_sides(self, term: Term, sides: Mapping[Term, Value]) -> Value:
        """A condition, if some of its sides were otherwise."""
        if not sides:
            return self[term]
        known = {k: self[k] for k in logic_of(term) if not logic_parts(k)}
        return Values(self.around, self.time, known | dict(sides))[term]

    def _missing(self, term: Term) -> Iterable[Term]:
        is_kept = term.kind in MODES and not self.decide
        return () if is_kept else (each for each in term.arguments if each not in self.known)

    def _value(self, term: Term) -> Value:
        around, code = self.around, self.code
        if term.kind in MODES:
            return self.decide(term, self) if self.decide else around.modes[term].get()
        x = [self.known[each] for each in term.arguments]
        match term.kind:
            case Kind.NUMBER if is_always(term.detail, 0, 1, -1):
                return code.constant(float(term.detail))
            case Kind.NUMBER:
                return around.memory.coefficient(term.detail)
            case Kind.DRIVE:
                return around.drives[term.detail].get()
            case Kind.TIME:
                return self.time
            case Kind.SUM:
                return -x[0] if len(x) == 1 else x[0] + x[1] if term.detail[1] > 0 else x[0] - x[1]
            case Kind.PRODUCT:
                return x[0] * x[1]
            case Kind.QUOTIENT:
                return code.select(x[1].equals(0), 0.0, x[0] / x[1]) if term.detail else x[0] / x[1]
            case Kind.TURNS:
                return (x[0] - code.call("round", x[0])) * math.tau
            case Kind.PICK:
                return code.select(x[0].differs(0), x[1], x[2])
            case Kind.FUNCTION if term.detail == "atan2":
                angle = code.call("atan2", x[0], x[1])
                return code.select((x[1] < 0) & (angle * x[2] < 0), angle + math.tau * x[2], angle)
            case Kind.FUNCTION if term.detail in FUNCTIONS:
                return FUNCTIONS[term.detail](*x)
            case Kind.FUNCTION | Kind.STEADY:
                return applied(code, term.detail, x)
            case Kind.DELAYED:
                index, is_slope = term.detail
                return around.histories[index].within_step(self.time, is_slope)
            case Kind.CALL:
                return instantaneous(around.memory, around.calls[term.detail], x)
        assert term.kind is Kind.UNKNOWN
        self._solve(term.detail[0], dict(zip(term.arguments, x, strict=True)))
        return self.known[term]

    def _solve(self, loop: Loop, inputs: Mapping[Term, Value]) -> None:
        def residuals(trial: Sequence[Value]) -> list[Value]:
            given = dict(zip(loop.unknowns, trial, strict=True))
            inner = Values(self.around, self.time, {**self.known, **given})
            return [each - inner[k] for each, k in zip(trial, loop.results, strict=True)]

        start = [each.get() for each in self.around.anchors[loop]]
        found, is_solved = root_of(self.around.memory, residuals, start, list(inputs.values()))
        for unknown, value in zip(loop.unknowns, found, strict=True):
            self.known[unknown] = self.code.select(is_solved, value, math.nan)

    def saturation(self, term: Term) -> Value | None:
        """Whether it stands still though what it is made of may overflow, as 1/cosh(x) does far
        from 0. None if that cannot be."""
        if term.is_steady or term.kind not in (Kind.QUOTIENT, Kind.FUNCTION):
            return None
        x = term.arguments[term.kind is Kind.QUOTIENT]
        if not any(
            k.kind is Kind.FUNCTION and k.detail in GROWING for k in needed([x], arguments_of)
        ):
            return None
        return (abs(self[x]) > HUGE) & (abs(self[term]) < 2.0)

    def magnitude(self, term: Term) -> Value:
        """Its rounding error, to first order, is a few units in the last place of this."""

        def missing(each: Term) -> Iterable[Term]:
            return () if each.is_steady else (k for k in each.arguments if k not in self.magnitudes)

        if term not in self.magnitudes:
            for each in needed([term], missing):
                found = self._magnitude(each)
                if (is_saturated := self.saturation(each)) is not None:
                    # What it leaves out is measured against what it would be at full strength.
                    own = abs(self[each])
                    full = abs(self[each.arguments[0]]) if each.kind is Kind.QUOTIENT else 1.0
                    full = self.code.select(own > HUGE**-0.5, own, full)
                    found = self.code.select(is_saturated, full, found)
                self.magnitudes[each] = found
        return self.magnitudes[term]

    def _magnitude(self, term: Term) -> Value:
        code, own = self.code, abs(self[term])
        if term.is_steady:
            return own
        m = [self.magnitudes[each] for each in term.arguments]
        x = [abs(self[each]) for each in term.arguments]
        match term.kind:
            case Kind.STATE:
                return code.greater(own, self.around.blurs[term].get())
            case Kind.SUM:
                return total(code, m)
            case Kind.PRODUCT if term.arguments[0].is_steady or term.arguments[1].is_steady:
                return m[0] * m[1]
            case Kind.PRODUCT:
                return m[0] * x[1] + x[0] * m[1]
            case Kind.QUOTIENT:
                return (m[0] + own * m[1]) / x[1]
            case Kind.TURNS:
                return m[0] * math.tau
            case Kind.PICK:
                return code.select(self[term.arguments[0]].differs(0), m[1], m[2])
            case Kind.FUNCTION:
                return own + total(
                    code, (abs(self[g]) * self.magnitudes[u] for g, u in term.slopes)
                )
            case Kind.UNKNOWN:
                return own + total(code, m)
        return own
