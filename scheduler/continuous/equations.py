"""Loop code for the right-hand side of a flow that is not linear."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from sigloom.blocks.nonlinear import Operation
from sigloom.blocks.sources import Chirp, Ramp, Sine
from sigloom.graph.loops import evaluation_order
from sigloom.scheduler.continuous.flow_code import FlowCode
from sigloom.scheduler.continuous.history import History
from sigloom.scheduler.loopcode.language import REAL
from sigloom.scheduler.loopcode.writer import Value
from sigloom.scheduler.operations.formulas import SWITCHES, arguments, on_piece, piece_of
from sigloom.scheduler.operations.generators import chirp
from sigloom.scheduler.operations.newton import instantaneous

_STEPS_PER_CYCLE = 16


@dataclass(frozen=True)
class Evaluation:
    """`pieces` holds, for each switch, the piece that its arguments are on."""

    values: Mapping[int, Value]
    derivative: Value
    pieces: list[Value]


class Equations:
    """For the length of a step, each switch (a clip, a sign, a rounding) stays on the piece that it
    began on. So the equations are smooth, and the method keeps its order up to the switching point.
    """

    def __init__(self, flow: FlowCode, histories: Mapping[int, History]) -> None:
        self.flow, self.histories = flow, histories
        self.order = evaluation_order(flow.body, flow.varying)
        self.switches = [
            index
            for index in self.order
            if isinstance(block := flow.body[index].block, Operation) and block.function in SWITCHES
        ]
        with flow.code.at_start():
            self.kept = {
                index: flow.code.variable(flow.code.constant(0.0)) for index in self.switches
            }

    def at(self, time: Value, y: Value, is_free: Value) -> Evaluation:
        """With `is_free`, switches follow their arguments."""
        flow, memory, code = self.flow, self.flow.memory, self.flow.code
        values = {index: variable.get() for index, variable in flow.drives.items()}
        pieces = []
        for index in self.order:
            node = flow.body[index]
            if index in flow.lane:
                values[index] = y.lane(flow.lane[index])
            elif index in self.histories:
                values[index] = self.histories[index].within_step(time)
            elif isinstance(node.block, Sine | Ramp | Chirp):
                values[index] = self._source(node.block, time)
            elif index in self.kept and isinstance(node.block, Operation):
                given = arguments(memory, node.block, [values[k] for k in node.inputs])
                pieces.append(piece_of(code, node.block.function, given))
                piece = code.select(is_free, pieces[-1], self.kept[index].get())
                values[index] = on_piece(code, node.block.function, given, piece)
            else:
                values[index] = instantaneous(memory, node, [values[k] for k in node.inputs])
        derivative = code.constant(0, REAL.wide(flow.lanes))
        for index, lane in flow.lane.items():
            derivative = derivative.with_lane(lane, values[flow.body[index].inputs[0]])
        return Evaluation(values, derivative, pieces)

    def _source(self, source: Sine | Ramp | Chirp, time: Value) -> Value:
        memory, code = self.flow.memory, self.flow.code
        if isinstance(source, Chirp):
            return chirp(memory, source, time)
        if isinstance(source, Ramp):
            return memory.coefficient(source.slope) * time
        turns = memory.coefficient(float(source.frequency)) * time
        angle = (turns - code.call("round", turns)) * math.tau + memory.coefficient(
            float(source.phase)
        )
        return memory.coefficient(source.amplitude) * code.call("sin", angle)

    def steps_per_second(self) -> tuple[float, float]:
        """At t = 0, and their rise in each second: enough that no cycle of a source is missed."""
        highest = rise = 0.0
        for block in (self.flow.body[index].block for index in self.order):
            if isinstance(block, Sine):
                highest = max(highest, abs(float(block.frequency)))
            elif isinstance(block, Chirp):
                sweep = abs(float((block.stop - block.start) / block.duration))
                highest, rise = (
                    max(highest, abs(float(block.start)), math.sqrt(sweep)),
                    max(rise, sweep),
                )
        return _STEPS_PER_CYCLE * highest, _STEPS_PER_CYCLE * rise
