"""Loop code for a linear flow: between two instants, x(t + gap) = exp(M·gap)·(x, u) exactly."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sigloom.blocks.arithmetic import Gain
from sigloom.filters.algebra.precise import Floats
from sigloom.graph.clocks import Ticks
from sigloom.graph.loops import evaluation_order
from sigloom.graph.tuning import Case, gathered, is_tunable
from sigloom.scheduler.continuous.flow_code import FlowCode
from sigloom.scheduler.continuous.transitions import Place, changes, places
from sigloom.scheduler.loopcode.language import INT
from sigloom.scheduler.loopcode.writer import Array, Value, sum_of_products
from sigloom.scheduler.lowering.linear import linear_rows


class ExactFlow(FlowCode):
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

    def _table(self, radix: list[Place], cases: Sequence[Case]) -> Floats:
        """With a column for each case."""
        columns = {index: column for column, index in enumerate([*self.lane, *self.drives])}
        gains = gathered(list(self.gains.values()), cases, np.longdouble)
        identity = np.eye(len(columns), dtype=np.longdouble)[..., None].repeat(gains.shape[1], 2)
        unknowns = {index: identity[column] for index, column in columns.items()}
        rows = linear_rows(
            self.body, self.order, unknowns, dict(zip(self.gains, gains, strict=True))
        )
        # For each case, the derivatives of the states, as weights on them and the held inputs.
        rates = np.array([rows[self.body[k].inputs[0]] for k in self.lane]).transpose(2, 0, 1)
        found = np.concatenate([changes(rates, self.clocks.tick, place) for place in radix])
        table = np.zeros((len(found), len(columns), self.height, len(rates)))
        table[:, :, : len(self.lane)] = found.transpose(0, 3, 2, 1)
        return table.reshape(-1, len(rates))

    def arrive(self, elapsed: Value, is_stop: Value, is_read: Value) -> None:
        # Stops have a table of their own, so not even their rounding depends on the reads.
        with self.code.when(is_stop):
            self._advance(elapsed, ())
            for state, seen in zip(self.states, self.seens, strict=True):
                state.set(seen.get())
        if self.clocks.reads:
            with self.code.otherwise(), self.code.when(is_read):
                self._advance(elapsed, self.clocks.reads)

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
            with code.when(gap > 0):
                digit = gap if radix[0].unit == 1 else gap // memory.integer(radix[0].unit)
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
