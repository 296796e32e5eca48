"""Loop code that keeps track of which side of each switching surface a flow is on.

Away from a surface, the value tells. Within rounding of it, the first coefficient of the series
that is more than rounding tells which way the flow is about to go.
"""

from dataclasses import dataclass

from sigloom.scheduler.continuous.equations import Equations
from sigloom.scheduler.continuous.polynomials import in_any_lane, put, size_of
from sigloom.scheduler.continuous.series import ORDER, Series
from sigloom.scheduler.continuous.terms import MODES, Kind, Term, arguments_of, needed
from sigloom.scheduler.continuous.values import ROUNDING, Values
from sigloom.scheduler.loopcode.language import BOOL
from sigloom.scheduler.loopcode.writer import Value, Variable, total
from sigloom.scheduler.operations.faults import Faults

# Chatter is this many switches in a row, each so much sooner than the longest wait for one, and
# after a swing so much smaller than the largest.
_CHATTER_COUNT, _CHATTER_WAIT, _CHATTER_SWING = 1000, 1e-4, 1e-7
_STAYS = float(ORDER + 1)

CHATTER = (
    "at {time} it switches back and forth without end (chatter), in a way that is no sliding on "
    "one surface; give it hysteresis with a 'relay', soften it as tanh does for sign, or put a "
    "'sampler' and a 'zoh' in its loop"
)
_CLASH = (
    "at {time} it starts to slide along with another switch that acts on the same signal, and only "
    "one such surface is simulated; soften one of them, as tanh does for sign"
)


@dataclass(frozen=True)
class _Swings:
    switched_at: Variable
    longest: Variable
    swing: Variable
    largest: Variable
    count: Variable


class Switches:
    def __init__(self, faults: Faults, name: str, equations: Equations) -> None:
        self.faults, self.equations = faults, equations
        self.code, self.memory = faults.memory.code, faults.memory
        self.sides, self.holds = equations.of_kind(Kind.SIDE), equations.sliding.holds

        def registers(purpose: str, terms: list[Term], initial: float = 0) -> dict[Term, Variable]:
            found = self.memory.registers(f"{name} {purpose}", len(terms), initial) if terms else []
            return dict(zip(terms, found, strict=True))

        self.modes = registers("modes", equations.of_kind(*MODES))
        # How far sliding has drifted off its surface, which then counts as rounding.
        self.drifts = registers("drifts", list(self.holds))
        # For a surface that is bounced off: how far off it was when the last step began within
        # rounding of it, else -1. Ever lower bounces are followed from that level.
        bounced = [side for each in equations.changes for side in equations.rebounds(each)]
        self.levels = registers("levels", list(dict.fromkeys(bounced)), -1.0)
        self.touches = {term.arguments[0]: term for term in equations.of_kind(Kind.TOUCH)}
        self.swings = {
            side: _Swings(*self.memory.registers(f"{name} swings {k}", 5))
            for k, side in enumerate(self.sides)
            if side in equations.edges
        }
        self.no = self.code.constant(0, BOOL)

    def begin(self, active: Value, is_exact: Value) -> None:
        """A pass over the values. If it `is_exact`, even a value within rounding tells."""
        self.active, self.is_exact = active, is_exact
        self.before = {side: self.modes[side].get() for side in self.sides}
        self.bands: dict[Term, Value] = {}
        self.is_near: dict[Term, Value] = {}
        # The number of the coefficient that tells the way, or 0 away from the surface.
        self.leads: dict[Term, Value] = {}
        # An algebraic loop has to be solved again after a change, and takes one at a time.
        self.is_stale = self.has_flipped_in_loop = self.no

    def decide(self, term: Term, values: Values) -> Value:
        code, mode, (g,) = self.code, self.modes[term], term.arguments
        old, x = mode.get(), values[g]
        if term.kind is Kind.TOUCH:
            return old
        if term.kind is Kind.NEAREST:
            wanted, is_told = code.call("round", x), x.equals(x)
        else:
            band = ROUNDING * values.magnitude(g)
            band = code.select(band < 1e300, band, 0.0)
            if term in self.levels:
                band += code.greater(self.levels[term].get(), 0.0)
            self.bands[term] = band + self.drifts[term].get() if term in self.drifts else band
            self.is_near[term] = abs(x) <= self.bands[term]
            wanted = code.select(x > 0, 1.0, code.select(x < 0, -1.0, 0.0))
            is_told = x.equals(x) & (self.is_exact | ~self.is_near[term])
        changes = self.active & is_told & wanted.differs(old)
        if any(each.kind is Kind.UNKNOWN for each in needed([g], arguments_of)):
            changes &= ~self.has_flipped_in_loop
            self.is_stale |= changes
            if term.kind is Kind.SIDE:
                self.has_flipped_in_loop |= changes
        put(mode, changes, wanted)
        return mode.get()

    def follow_slopes(
        self, series: Series, where: Value, noise: Value, has_jumped: Value
    ) -> tuple[Value, Value]:
        """Turn the sides that are about to be left. Gives whether any was, and the last of those.

        `noise` is the share of their operands' motion that the coefficients may be off by.
        """
        code, values = self.code, series.values
        has_turned, which = self.no, code.constant(0.0)
        for number, side in enumerate(self.sides):
            (g,), old = side.arguments, values[side]
            is_near = self.is_near[side]
            is_free = (
                is_near & values[self.holds[side]].equals(0) if side in self.holds else is_near
            )
            lead = code.variable(code.spread(code.select(is_near, _STAYS, 0.0), series.type))
            wanted = code.variable(old)
            with in_any_lane(is_free):
                p = series[g]
                motion = size_of(p[1:]) if p[1:] else code.constant(0.0)
                is_clear = has_jumped | (motion > self.bands[side])
                if side in self.levels:
                    is_clear |= self.levels[side].get() >= 0
                moves = is_free & is_clear
                least = noise * self._motion(g, series, {})
                put(wanted, is_free & motion.equals(0), 0.0)
                for k in reversed(range(1, len(p))):
                    tells = moves & (abs(p[k]) > least)
                    put(lead, tells, float(k))
                    put(wanted, tells, code.select(p[k] > 0, 1.0, -1.0))
            self.leads[side] = lead.get()
            turns = where & wanted.get().differs(old)
            if self.equations.loops:
                turns &= ~has_turned
            if side in self.touches:
                put(self.modes[self.touches[side]], turns & old.differs(0), 1.0)
            # A surface that can be slid along is stepped onto first, to see whether it holds.
            new = (
                code.select(old.equals(0), wanted.get(), 0.0)
                if side in self.holds
                else wanted.get()
            )
            put(self.modes[side], turns, new)
            has_turned, which = has_turned | turns, code.select(turns, float(number), which)
        return has_turned, which

    def _motion(self, term: Term, series: Series, known: dict[Term, Value]) -> Value:
        """How much it would change over the step if nothing cancelled."""
        code, values = self.code, series.values

        def linear_parts(each: Term) -> tuple[Term, ...]:
            is_scaled = each.kind is Kind.PRODUCT and any(k.is_steady for k in each.arguments)
            is_linear = is_scaled or each.kind in (Kind.SUM, Kind.PICK)
            return each.arguments if is_linear and not each.is_steady else ()

        for each in needed([term], linear_parts):
            parts = [known[k] for k in linear_parts(each)]
            if not parts:
                known[each] = total(code, map(abs, series[each][1:]))
                if each.kind is Kind.STATE and not each.is_steady:
                    known[each] += series.step * values.magnitude(series.rates[each])
            elif each.kind is Kind.PICK:
                known[each] = code.select(values[each.arguments[0]].differs(0), parts[1], parts[2])
            else:
                known[each] = total(code, parts)
                if each.kind is Kind.PRODUCT:
                    known[each] *= abs(values[next(k for k in each.arguments if k.is_steady)])
        return known[term]

    def leaves_at_a_tangent(self, side: Term) -> Value:
        return (self.leads[side] > 1) & (self.leads[side] < _STAYS)

    def forget_touches(self, where: Value) -> Value:
        """Gives whether there were any."""
        found = self.no
        for term in self.touches.values():
            found |= where & self.modes[term].get().differs(0)
            put(self.modes[term], where, 0.0)
        return found

    def distances(self, series: Series, is_forced: Value) -> list[list[Value]]:
        """Polynomials that stay positive for as long as every side holds."""
        code, found = self.code, []
        for side in self.sides:
            lead, sign = self.leads[side], series.values[side]
            lead = code.select(sign.equals(0) | (is_forced & (lead > 0)), _STAYS, lead)
            first, *rest = (
                code.select(lead > float(k), 0.0, sign * each)
                for k, each in enumerate(series[side.arguments[0]])
            )
            found += [[code.select(lead < _STAYS, first, 1.0), *rest]] * bool(rest)
        return found

    def count(self, time: Value) -> Value:
        """At the end of a pass, look for chatter. Gives whether any side has changed in it."""
        code, has_changed = self.code, self.no
        for side in self.sides:
            changed = self.modes[side].get().differs(self.before[side])
            has_changed |= changed
            if side not in self.swings:
                continue
            past = self.swings[side]
            wait = time - past.switched_at.get()
            with in_any_lane(is_new := changed & (wait > 0)):
                put(past.longest, is_new, code.greater(past.longest.get(), wait))
                put(past.largest, is_new, code.greater(past.largest.get(), past.swing.get()))
                is_quick = wait < _CHATTER_WAIT * past.longest.get()
                is_slight = past.swing.get() < _CHATTER_SWING * past.largest.get()
                put(
                    past.count, is_new, code.select(is_quick & is_slight, past.count.get() + 1, 0.0)
                )
                put(past.switched_at, is_new, time)
                put(past.swing, is_new, 0.0)
                self.faults.raise_if(past.count.get() > _CHATTER_COUNT, time, CHATTER, [side.node])
        return has_changed

    def take_step(self, series: Series, where: Value, share: Value, time: Value) -> None:
        for side, past in self.swings.items():
            first, *rest = series[side.arguments[0]]
            swing = abs(first) + abs(rest[0]) * share if rest else abs(first)
            put(past.swing, where, self.code.greater(past.swing.get(), swing))
        for side, level in self.levels.items():
            off = abs(series.values[side.arguments[0]])
            put(level, where, self.code.select(self.is_near[side], off, -1.0))
        for pair in sorted(self.equations.sliding.clashes, key=lambda p: [k.number for k in p]):
            first, second = (series.values[self.holds[side]].differs(0) for side in pair)
            self.faults.raise_if(where & first & second, time, _CLASH, [pair[0].node])

    def end_step(self, values: Values, where: Value) -> None:
        code = self.code
        for side, drift in self.drifts.items():
            off = abs(values[side.arguments[0]])
            kept = code.select(off > drift.get(), 0.0, drift.get())
            put(drift, where, code.select(values[self.holds[side]].differs(0), 2.0 * off, kept))

    def pass_stop(self) -> None:
        """A clock may turn a switch as often as it likes."""
        for past in self.swings.values():
            past.count.set(0.0)
