"""Loop code for a linear flow: between two instants, x(t + gap) = exp(M·gap)·(x, u) exactly."""

from collections.abc import Collection

import numpy as np

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.blocks.integrator import Integrator
from sigloom.filters.precise import many_digits, precise, rounded
from sigloom.graph.clocks import Ticks, Timebase
from sigloom.graph.loops import evaluation_order
from sigloom.graph.netlist import Netlist
from sigloom.scheduler.flows import Flow, Held
from sigloom.scheduler.formulas import MEMORYLESS, memoryless
from sigloom.scheduler.linear import linear_forms
from sigloom.scheduler.loopcode.writer import Value, Variable, sum_of_products
from sigloom.scheduler.memory import Memory
from sigloom.scheduler.transitions import Extended, places


def steady_nodes(body: Netlist) -> list[int]:
    """The nodes that are constant between instants, each after its inputs.

    Any function of held values is one, so a clipped or quantized hold needs no solver.
    """
    steady: dict[int, None] = {}
    for index in evaluation_order(body):
        node = body[index]
        if isinstance(node.block, Held | MEMORYLESS) and all(k in steady for k in node.inputs):
            steady[index] = None
    return list(steady)


def nonlinear_nodes(body: Netlist) -> list[int]:
    steady = set(steady_nodes(body))
    return [
        index
        for index, node in enumerate(body)
        if index not in steady and not isinstance(node.block, Gain | Add | Integrator)
    ]


class ExactFlow:
    """`stops` are the clocks at which the state moves on; at `reads` it is only looked at."""

    def __init__(
        self,
        memory: Memory,
        flow: Flow,
        timebase: Timebase,
        stops: Collection[Ticks],
        reads: Collection[Ticks],
    ) -> None:
        self.memory, self.code, self.body = memory, memory.code, flow.body
        self.tick, self.stops, self.reads = timebase.tick, stops, reads
        body = flow.body
        self.steady = steady_nodes(body)
        initials = {
            index: (node.name, node.block.initial)
            for index, node in enumerate(body)
            if isinstance(node.block, Integrator)
        }
        self.lane = {index: lane for lane, index in enumerate(initials)}
        self.lanes = len(initials) if len(initials) <= 2 else -(-len(initials) // 4) * 4
        self.state = memory.vector(list(initials.values()), self.lanes)
        self.held = {
            index: memory.registers(f"{node.name}@{body[0].name}", 1, node.block.initial)[0]
            for index, node in enumerate(body)
            if isinstance(node.block, Held)
        }
        varying = set(range(len(body))) - set(self.steady)
        driving = sorted({k for index in varying for k in body[index].inputs} - varying)
        self.rates = self._rates(varying, driving)
        with self.code.at_start():
            self.seen = self.code.variable(self.state.get())
            self.drives = {index: self.code.variable(self.code.constant(0.0)) for index in driving}
            self.settle()

    def _rates(self, varying: set[int], driving: list[int]) -> Extended:
        columns = {index: column for column, index in enumerate([*self.lane, *driving])}
        with many_digits():
            rows = linear_forms(
                self.body, evaluation_order(self.body, varying), columns, len(columns)
            )
            rates = np.array([rows[self.body[index].inputs[0]] for index in self.lane])
            leading = rounded(rates)
            return leading.astype(np.longdouble) + rounded(rates - precise(leading))

    def stop(self, gap: Value) -> None:
        """Move the state on by `gap` ticks."""
        self._advance(gap, ())
        self.state.set(self.seen.get())

    def look(self, gap: Value) -> None:
        """Let probes see the state `gap` ticks after the last stop."""
        self._advance(gap, self.reads)

    def probe(self, integrator: int) -> Value:
        return self.seen.get().lane(self.lane[integrator])

    def set(self, target: int, value: Value) -> None:
        if target in self.held:
            self.held[target].set(value)
        else:
            self.state.set(self.state.get().with_lane(self.lane[target], value))

    def settle(self) -> None:
        """Follow the held values after they have been set."""
        values = {index: variable.get() for index, variable in self.held.items()}
        for index in self.steady:
            if index not in values:
                node = self.body[index]
                values[index] = memoryless(self.memory, node, [values[k] for k in node.inputs])
        for index, variable in self.drives.items():
            variable.set(values[index])

    def _advance(self, gap: Value, reads: Collection[Ticks]) -> None:
        code, memory = self.code, self.memory
        radix = places(self.rates, self.tick, self.stops, reads)
        # Each matrix is stored column by column, with every column as long as the state vector.
        changes = np.concatenate([place.changes for place in radix]).transpose(0, 2, 1)
        table = memory.table(np.pad(changes, ((0, 0), (0, 0), (0, self.lanes - len(self.lane)))))
        size = changes.shape[1] * self.lanes
        self.seen.set(self.state.get())
        if len(radix) == 1:
            with code.when(gap > 0):
                digit = gap // memory.integer(radix[0].unit)
                self._apply(self.seen, table + (digit - 1) * size)
            return
        firsts = np.cumsum([0, *(len(place.changes) for place in radix)]).tolist()
        units, starts = (
            memory.integer_table([place.unit for place in radix]),
            memory.integer_table(firsts),
        )
        rest = code.variable(gap)
        with code.loop(0, memory.integer(len(radix))) as place:
            code.leave_if(rest.get().equals(0))
            unit = memory.integers[units + place]
            with code.when(rest.get() >= unit):
                digit = rest.get() // unit
                rest.set(rest.get() - digit * unit)
                self._apply(self.seen, table + (memory.integers[starts + place] + digit - 1) * size)

    def _apply(self, state: Variable, matrix: Value) -> None:
        x = state.get()
        weights = [
            *(x.lane(k) for k in self.lane.values()),
            *(u.get() for u in self.drives.values()),
        ]
        columns = [
            self.memory.coefficients.load(matrix + k * self.lanes, self.lanes)
            for k in range(len(weights))
        ]
        state.set(x + sum_of_products(list(zip(columns, weights, strict=True))[::-1]))
