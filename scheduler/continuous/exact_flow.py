"""Loop code for a linear flow: between two instants, x(t + gap) = exp(M·gap)·(x, u) exactly."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from sigloom.blocks.arithmetic import Gain
from sigloom.filters.algebra.precise import Floats
from sigloom.graph.clocks import MOST_TICKS, Ticks
from sigloom.graph.loops import evaluation_order
from sigloom.graph.netlist import Netlist
from sigloom.graph.tuning import Case, gathered, is_tunable
from sigloom.scheduler.continuous.flow_code import FlowClocks, FlowCode
from sigloom.scheduler.continuous.transitions import Extended, Place, changes, exp_minus_one, places
from sigloom.scheduler.loopcode.interpreter import interpret
from sigloom.scheduler.loopcode.language import INT, REAL
from sigloom.scheduler.loopcode.writer import Array, Code, Value, sum_of_products
from sigloom.scheduler.lowering.linear import linear_rows
from sigloom.scheduler.operations.memory import Memory
from sigloom.scheduler.stage import Snapshot

# How the names of these parts of its state end. The first is by how many of its clocks' units the
# states are later than the last stop, as new values leave them until the next. The second holds the
# states as they were last read, whether they were, and a number that new values may keep there.
SHIFT, SEEN = " shift", " seen"


class ExactFlow(FlowCode):
    def __init__(self, memory: Memory, name: str, body: Netlist, clocks: FlowClocks) -> None:
        super().__init__(memory, name, body, clocks)
        (self.shift,) = memory.registers(name + SHIFT)
        self.last_read = memory.stored(name + SEEN, self.lanes + 2, REAL.wide(memory.lanes))
        with self.code.at_start():
            units = self.shift.get().lane(0)
            is_sound = (units > 0) & (units < memory.coefficient(MOST_TICKS / clocks.unit))
            ticks = self.code.select(is_sound, units, 0.0).converted(INT)
            self.ticks_later = self.code.variable(ticks * memory.integer(clocks.unit))

    @cached_property
    def order(self) -> list[int]:
        return evaluation_order(self.body, self.varying)

    @cached_property
    def gains(self) -> dict[int, float]:
        blocks = ((index, self.body[index].block) for index in self.order)
        return {index: block.gain.real for index, block in blocks if isinstance(block, Gain)}

    @property
    def height(self) -> int:
        """Each matrix is stored column by column, with every column this long."""
        return self.lanes if self.is_packed else len(self.lane)

    def rates(self, cases: Sequence[Case]) -> Extended:
        """For each case, the derivatives of the states, as weights on them and the held inputs."""
        columns = [*self.lane, *self.drives]
        gains = gathered(list(self.gains.values()), cases, np.longdouble)
        identity = np.eye(len(columns), dtype=np.longdouble)[..., None].repeat(gains.shape[1], 2)
        unknowns = dict(zip(columns, identity, strict=True))
        rows = linear_rows(
            self.body, self.order, unknowns, dict(zip(self.gains, gains, strict=True))
        )
        return np.array([rows[self.body[k].inputs[0]] for k in self.lane]).transpose(2, 0, 1)

    def _table(self, radix: list[Place], cases: Sequence[Case]) -> Floats:
        """With a column for each case."""
        rates = self.rates(cases)
        found = np.concatenate([changes(rates, self.clocks.tick, place) for place in radix])
        table = np.zeros((len(found), rates.shape[2], self.height, len(rates)))
        table[:, :, : len(self.lane)] = found.transpose(0, 3, 2, 1)
        return table.reshape(-1, len(rates))

    def arrive(self, elapsed: Value, is_stop: Value, is_read: Value) -> None:
        # Stops have a table of their own, so not even their rounding depends on the reads.
        code, reads, later = self.code, self.clocks.reads, self.ticks_later.get()
        with code.when(is_stop & later.equals(0) if reads else is_stop):
            self._advance(elapsed - later, ())
        if reads:
            with code.otherwise(), code.when(is_stop | is_read):
                self._advance(elapsed - later, reads)
                for row, seen in enumerate(self.seens):
                    self.last_read[row] = seen.get()
                self.last_read[self.lanes] = 1.0
        with code.when(is_stop):
            self.ticks_later.set(0)
            self.shift.set(0.0)
            for state, seen in zip(self.states, self.seens, strict=True):
                state.set(seen.get())

    def _advance(self, gap: Value, reads: Sequence[Ticks]) -> None:
        code, memory, width = self.code, self.memory, len(self.lane) + len(self.drives)
        radix = places(len(self.lane) * width, self.clocks.stops, reads)
        if is_tunable(list(self.gains.values())):
            table = memory.late_table(partial(self._table, radix))
        else:
            table = memory.table(self._table(radix, ()))
        size = width * self.height
        for state, seen in zip(self.states, self.seens, strict=True):
            seen.set(state.get())
        if len(radix) == 1:
            unit = memory.integer(radix[0].unit)
            with code.when(gap >= unit):
                digit = gap if radix[0].unit == 1 else gap // unit
                self._apply(table, (digit - 1) * size)
            return
        units = memory.table([place.unit for place in radix], type=INT)
        starts = memory.table(np.cumsum([0, *(place.digits for place in radix)]), type=INT)
        rest = code.variable(gap)
        with code.loop(0, memory.integer(len(radix))) as place:
            code.leave_if(rest.get().equals(0))
            unit = units[place]
            with code.when(rest.get() >= unit):
                digit = rest.get() // unit
                rest.set(rest.get() - digit * unit)
                self._apply(table, (starts[place] + digit - 1) * size)

    def _apply(self, table: Array, start: Value) -> None:
        weights = [*map(self.probe, self.lane), *(u.get() for u in self.drives.values())]
        lanes = self.lanes if self.is_packed else 1
        for row, seen in enumerate(self.seens):
            terms = [
                (table.load(start + k * self.height + row, lanes), weight)
                for k, weight in enumerate(weights)
            ]
            seen.set(seen.get() + sum_of_products(terms[::-1]))


def advanced(body: Netlist, name: str, state: Snapshot, seconds: float) -> Snapshot:
    """The states of a flow without tunables, after any time in which it does not stop."""
    memory = Memory(Code())
    flow = ExactFlow(memory, name, body, FlowClocks(Fraction(1), [Ticks(1, 0)], []))
    known = [*map(flow.probe, flow.lane), *(each.get() for each in flow.drives.values())]
    found = memory.scratch(len(known))
    for row, value in enumerate(known):
        found[row] = value
    memory.finish()
    read, columns = interpret(memory.code.kernel()), []
    names = [body[index].name for index in flow.lane]
    with np.errstate(all="ignore"):
        for channel in range(state[names[0]].shape[1]):
            arrays = memory.arrays(0, {key: held[:, channel] for key, held in state.items()})
            read(0, tuple(arrays.values()))
            columns.append(arrays[found.number])
        now = np.column_stack(columns)
        later = now[: len(names)] + exp_minus_one(flow.rates(()) * seconds)[0] @ now
    return dict(zip(names, later.astype(float)[:, None], strict=True))
