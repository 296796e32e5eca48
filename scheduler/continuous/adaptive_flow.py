"""Loop code for a flow that is not linear: adaptive steps from each stop to the next.

Steps are chosen by the equations and the stops alone. An instant between two stops is read from
the polynomial of the step that covers it. Times in here are seconds from the last stop.
"""

import math

from sigloom.blocks.transport_delay import TransportDelay
from sigloom.graph.netlist import Netlist
from sigloom.graph.terminals import Options
from sigloom.scheduler.continuous.equations import Equations
from sigloom.scheduler.continuous.flow_code import FlowClocks, FlowCode
from sigloom.scheduler.continuous.history import SHARES, History
from sigloom.scheduler.continuous.stepper import Stepper
from sigloom.scheduler.loopcode.language import BOOL, INT, REAL
from sigloom.scheduler.loopcode.writer import Value, Variable, total
from sigloom.scheduler.operations.faults import Faults
from sigloom.scheduler.stage import UNTIL_RETUNED

_FIRST_STEP = 1e-9
_LOOKS_FOR_A_SWITCH = 6
_MOST_BISECTIONS = 52
# Chatter is this many switches in a row, each this much sooner than the longest wait for one.
_CHATTER_COUNT, _CHATTER_SHARE = 5000, 1e-5
_MOST_STEPS = 2_000_000  # between two instants, beyond those that the sources ask for

_BLOW_UP = (
    "at {time} the solver can take no further step: this signal grows without bound, or its rate "
    "of change is no longer a number; check the feedback's sign and the functions that drive it"
)
_CHATTER = (
    "at {time} it switches back and forth without end (chatter); "
    "soften it, as tanh does for sign, or put a 'sampler' and a 'zoh' in its loop"
)
_TOO_LONG = (
    f"near {{time}} the solver took {_MOST_STEPS:,} steps between two samples; if the signal is "
    "that fast, read the output at a higher rate or set 'max_step'; else raise 'rtol' or 'atol'"
)
_FULL = (
    "at {time} it spans more steps of the solver than it can hold; raise 'rtol' or set 'max_step'"
)


class AdaptiveFlow(FlowCode):
    def __init__(
        self, faults: Faults, name: str, body: Netlist, clocks: FlowClocks, options: Options
    ) -> None:
        super().__init__(faults.memory, name, body, clocks)
        memory, code = self.memory, self.code
        self.faults, self.options = faults, options
        self.stepper = Stepper(memory, name, len(self.lane), self.lanes, options)
        self.histories: dict[int, History] = {}
        self.equations = Equations(self, self.histories)
        self.fewest, self.rise = self.equations.steps_per_second()
        self.fewest = max(self.fewest, float(1 / options.max_step) if options.max_step else 0)
        stop_rate = sum(1 / (clock.period * clocks.tick) for clock in clocks.stops if clock.period)
        for index, node in enumerate(body):
            if isinstance(node.block, TransportDelay):
                self.histories[index] = History(
                    memory, node, node.block.time, self.fewest + float(stop_rate)
                )
        self.suspects = [body[index] for index in [*self.lane, *self.histories]]
        # The last step began at `start` with `state`, and holds until `end`.
        self.start, self.end, self.per_second = memory.registers(f"{name} step", 3)
        (self.next_step,) = memory.registers(
            f"{name} next step", 1, float(options.max_step or _FIRST_STEP)
        )
        # The time of the last stop, as a sum of two floats, which does not drift.
        self.base, self.base_rest = memory.registers(f"{name} last stop", 2)
        self.switched_at, self.longest, self.chatter, self.is_free = memory.registers(
            f"{name} switches", 4
        )
        with code.at_start():
            self.work = code.variable(code.constant(0, INT))
            self.now = code.variable(code.constant(0.0))
            # A step taken with other parameters holds only up to the present.
            (is_current,) = memory.registers(f"{name}{UNTIL_RETUNED}")
            present = code.lesser(self.end.get(), self._seconds(self.since.get()))
            self.end.set(code.select(is_current.get() > 0, self.end.get(), present))
            is_current.set(1.0)

    def _seconds(self, ticks: Value) -> Value:
        """Counted in the stops' own unit, so that not even the rounding depends on the reads."""
        unit = (
            math.gcd(*(span for each in self.clocks.stops for span in (each.period, each.offset)))
            or 1
        )
        whole = ticks // self.memory.integer(unit)
        rest = ticks - whole * self.memory.integer(unit)
        per_unit, per_tick = (
            self.memory.coefficient(float(k * self.clocks.tick)) for k in (unit, 1)
        )
        return whole.converted(REAL) * per_unit + rest.converted(REAL) * per_tick

    def _absolute(self, t: Value) -> Value:
        return self.base.get() + (self.base_rest.get() + t)

    def _state_at(self, t: Value) -> Value:
        return self.stepper.value_at(
            self.state.get(), (t - self.start.get()) * self.per_second.get()
        )

    def probe(self, target: int) -> Value:
        if target in self.histories:
            return self.histories[target].at_instant(self.now.get())
        return super().probe(target)

    def arrive(self, elapsed: Value, is_stop: Value, is_read: Value, next_stop: Value) -> None:
        code = self.code
        with code.when(is_stop | is_read):
            t = self._seconds(elapsed)
            with code.when(self.end.get() < t):
                self._reach(t, code.select(next_stop < 0, math.inf, self._seconds(next_stop)))
            self.seen.set(self._state_at(t))
            self.now.set(self._absolute(t))
            with code.when(is_stop):
                self.state.set(self.seen.get())
                self.stepper.stand_still()
                step = self.base_rest.get() + t
                self.base_rest.set(step - (self.now.get() - self.base.get()))
                self.base.set(self.now.get())
                for variable in (self.start, self.end, self.switched_at, self.longest):
                    variable.set(0.0)

    def _reach(self, t: Value, horizon: Value) -> None:
        code, steps = self.code, self.code.variable(self.code.constant(0.0))
        shortest = min(
            (
                float(each.time)
                for node in self.body
                if isinstance(each := node.block, TransportDelay)
            ),
            default=math.inf,
        )
        asked = self._fewest_steps(self._absolute(t)) + self.memory.coefficient(1 / shortest)
        allowed = _MOST_STEPS + 1000 * asked * (t - self.end.get())
        with code.forever():
            code.leave_if((self.end.get() >= t) | self.faults.status.get().differs(0))
            self.state.set(self._state_at(self.end.get()))
            self.start.set(self.end.get())
            # A NaN among the held inputs or in the state passes on, as it does in a linear flow.
            known = [*(each.get() for each in self.drives.values()), self.state.get().lane(0)]
            poison = total(code, (each * 0.0 for each in known))
            with code.when(poison.equals(0)):
                blamed = self._attempt(horizon)
                steps.set(steps.get() + 1)
                now = self._absolute(self.end.get())
                self.faults.raise_if(steps.get() > allowed, now, _TOO_LONG, self.suspects, blamed)
            with code.otherwise():
                self.state.set(self.state.get() + poison)
                self.stepper.stand_still()
                self.end.set(t)
        self.work.set(self.work.get() + steps.get().converted(INT))

    def _fewest_steps(self, time: Value) -> Value:
        return self.memory.coefficient(self.fewest) + self.memory.coefficient(self.rise) * time

    def _attempt(self, horizon: Value) -> Value:
        """Try one step. Returns the number of the suspect with the largest error."""
        code, stepper, equations = self.code, self.stepper, self.equations
        t, y = self.start.get(), self.state.get()
        time, is_free = self._absolute(t), self.is_free.get() > 0
        # Growing no faster than time itself, a step is unlikely to pass over a short event.
        cautious = time / 8 + self.memory.coefficient(float(self.options.max_step or _FIRST_STEP))
        wanted = code.lesser(
            code.lesser(self.next_step.get(), cautious), 1 / self._fewest_steps(time)
        )
        h = code.select(horizon - t < 1.01 * wanted, horizon - t, wanted)
        for history in self.histories.values():
            h = history.limit_step(time, h)
        end = code.select(h >= horizon - t, horizon, t + h)
        first = equations.at(time, y, code.constant(1, BOOL))
        for kept, piece in zip(equations.kept.values(), first.pieces, strict=True):
            kept.set(piece)
        squares = stepper.step(
            lambda at, state: equations.at(self._absolute(at), state, is_free).derivative,
            t,
            y,
            first.derivative,
            h,
            time,
        )
        self.per_second.set(1 / h)
        errors = [squares.lane(lane) for lane in self.lane.values()]
        fits = self._fit_histories(t, h, is_free)
        errors += [(miss / allowed) * (miss / allowed) for _, miss, allowed in fits]
        error, blamed = total(code, errors), self._largest(errors)
        proposed = h * stepper.growth(error)
        with code.when(error <= 1):
            self.end.set(end)
            for history, (polynomial, _, allowed) in zip(
                self.histories.values(), fits, strict=True
            ):
                self.faults.raise_if(
                    history.append(time, h, polynomial, allowed), time, _FULL, [history.node]
                )
            # A step that was cut short says little about how long the next can be.
            self.next_step.set(code.select(h < wanted, code.greater(proposed, wanted), proposed))
            if equations.switches:
                self._find_switch(wanted)
        with code.otherwise():
            stepper.stand_still()
            self.next_step.set(proposed)
            # A piece may have no value past its end, as with sqrt(abs(x)).
            self.is_free.set((is_free | error.differs(error)).converted(REAL))
            stepper.check_soon(proposed < 1e-10 * time)
        is_stuck = self.next_step.get() < code.greater(1e-15 * t, 1e-24 * time + 1e-100)
        self.faults.raise_if(is_stuck, time, _BLOW_UP, self.suspects, blamed)
        return blamed

    def _largest(self, errors: list[Value]) -> Value:
        """Which of them it is. The first NaN counts as largest."""
        which, largest = self.code.constant(0, INT), errors[0]
        for k, error in enumerate(errors[1:], start=1):
            is_larger = ~(error <= largest) & largest.equals(largest)
            which, largest = (
                self.code.select(is_larger, self.code.constant(k, INT), which),
                self.code.select(is_larger, error, largest),
            )
        return which

    def _fit_histories(
        self, t: Value, h: Value, is_free: Value
    ) -> list[tuple[list[Value], Value, Value]]:
        """For each delay, its input over this step: a polynomial, its error and the tolerance."""
        if not self.histories:
            return []
        shares = self.memory.table(SHARES)
        with self.code.loop(0, len(SHARES)) as k:
            y = self.stepper.value_at(self.state.get(), shares[k])
            values = self.equations.at(self._absolute(t + shares[k] * h), y, is_free).values
            for history in self.histories.values():
                history.samples[k] = values[history.node.inputs[0]]
        fits = (history.fit() for history in self.histories.values())
        return [(polynomial, miss, self.stepper.tolerance(size)) for polynomial, miss, size in fits]

    def _find_switch(self, wanted: Value) -> None:
        """End the step just past its first switching point, which bisection finds."""
        code, equations = self.code, self.equations
        start, end = self.start.get(), self.end.get()
        before, switch = code.variable(start), code.variable(code.constant(-1, INT))
        with code.loop(1, _LOOKS_FOR_A_SWITCH + _MOST_BISECTIONS) as look:
            is_found = switch.get() >= 0
            left = (_LOOKS_FOR_A_SWITCH - look).converted(REAL) / _LOOKS_FOR_A_SWITCH
            t = code.select(
                is_found, 0.5 * (before.get() + self.end.get()), end - left * (end - start)
            )
            code.leave_if(
                code.select(is_found, (t <= before.get()) | (t >= self.end.get()), left < 0)
            )
            pieces = equations.at(
                self._absolute(t), self._state_at(t), code.constant(1, BOOL)
            ).pieces
            changed = code.constant(-1, INT)
            for k, (kept, piece) in reversed(
                list(enumerate(zip(equations.kept.values(), pieces, strict=True)))
            ):
                changed = code.select(piece.differs(kept.get()), code.constant(k, INT), changed)
            with code.when(changed >= 0):
                self.end.set(t)
                switch.set(changed)
            with code.otherwise():
                before.set(t)
        with code.when(switch.get() >= 0):
            self.next_step.set(code.lesser(self.next_step.get(), wanted))
            self.is_free.set(0.0)
            self._watch_for_chatter(switch, end - start)

    def _watch_for_chatter(self, switch: Variable, h: Value) -> None:
        code, now = self.code, self.end.get()
        waited = now - self.switched_at.get()
        self.switched_at.set(now)
        self.longest.set(code.greater(code.greater(self.longest.get(), waited), h))
        self.chatter.set(
            code.select(waited < _CHATTER_SHARE * self.longest.get(), self.chatter.get() + 1, 0.0)
        )
        switches = [self.body[index] for index in self.equations.switches]
        is_chatter = self.chatter.get() > _CHATTER_COUNT
        self.faults.raise_if(is_chatter, self._absolute(now), _CHATTER, switches, switch.get())
