"""Loop code for a linear flow: between two instants, x(t + gap) = exp(M·gap)·(x, u) exactly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sigloom.filters.algebra.precise import many_digits, precise, rounded
from sigloom.graph.clocks import Ticks
from sigloom.graph.loops import evaluation_order
from sigloom.scheduler.continuous.flow_code import FlowCode
from sigloom.scheduler.continuous.transitions import Extended, places
from sigloom.scheduler.loopcode.language import INT
from sigloom.scheduler.loopcode.writer import Array, Value, sum_of_products
from sigloom.scheduler.lowering.linear import linear_forms


class ExactFlow(FlowCode):
    @cached_property
    def rates(self) -> Extended:
        """The derivatives of the states, as weights on the states and then the held inputs."""
        columns = {index: column for column, index in enumerate([*self.lane, *self.drives])}
        with many_digits():
            order = evaluation_order(self.body, self.varying)
            rows = linear_forms(self.body, order, columns, len(columns))
            rates = np.array([rows[self.body[index].inputs[0]] for index in self.lane])
            leading = rounded(rates)
            return leading.astype(np.longdouble) + rounded(rates - precise(leading))

    def arrive(self, elapsed: Value, is_stop: Value, is_read: Value, next_stop: Value) -> None:
        # Stops have a table of their own, so not even their rounding depends on the reads.
        with self.code.when(is_stop):
            self._advance(elapsed, ())
            self.state.set(self.seen.get())
        if self.clocks.reads:
            with self.code.otherwise(), self.code.when(is_read):
                self._advance(elapsed, self.clocks.reads)

    def _advance(self, gap: Value, reads: Sequence[Ticks]) -> None:
        code, memory = self.code, self.memory
        radix = places(self.rates, self.clocks.tick, self.clocks.stops, reads)
        # Each matrix is stored column by column, with every column as long as the state vector.
        changes = np.concatenate([place.changes for place in radix]).transpose(0, 2, 1)
        table = memory.table(np.pad(changes, ((0, 0), (0, 0), (0, self.lanes - len(self.lane)))))
        size = changes.shape[1] * self.lanes
        self.seen.set(self.state.get())
        if len(radix) == 1:
            with code.when(gap > 0):
                digit = gap if radix[0].unit == 1 else gap // memory.integer(radix[0].unit)
                self._apply(table, (digit - 1) * size)
            return
        units = memory.table([place.unit for place in radix], type=INT)
        starts = memory.table(np.cumsum([0, *(len(place.changes) for place in radix)]), type=INT)
        rest = code.variable(gap)
        with code.loop(0, memory.integer(len(radix))) as place:
            code.leave_if(rest.get().equals(0))
            unit = units[place]
            with code.when(rest.get() >= unit):
                digit = rest.get() // unit
                rest.set(rest.get() - digit * unit)
                self._apply(table, (starts[place] + digit - 1) * size)

    def _apply(self, table: Array, start: Value) -> None:
        x = self.seen.get()
        weights = [
            *(x.lane(k) for k in self.lane.values()),
            *(u.get() for u in self.drives.values()),
        ]
        terms = [(table.load(start + k * self.lanes, self.lanes), w) for k, w in enumerate(weights)]
        self.seen.set(x + sum_of_products(terms[::-1]))
