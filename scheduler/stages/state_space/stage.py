"""The stage that runs a linear region many samples at a time."""

from functools import cached_property

import numpy as np

from sigloom.blocks.delay import Delay
from sigloom.filters.algebra.precise import Precise, many_digits, precise, rounded
from sigloom.graph.loops import evaluation_order
from sigloom.scheduler.loopcode.language import Function
from sigloom.scheduler.loopcode.native import vector_lanes
from sigloom.scheduler.lowering.linear import linear_forms
from sigloom.scheduler.stage import Samples, Setting, Snapshot, Stage, Worker, aligned_copy, fitted
from sigloom.scheduler.stages.drawn.stage import DrawnStage
from sigloom.scheduler.stages.state_space.basis import normal_basis
from sigloom.scheduler.stages.state_space.kernel import (
    ALL_FINITE,
    BLOCK,
    block_kernel,
    block_table,
    padded,
)


class StateSpaceStage(Stage):
    """Raises `IllSuitedError` for a region that it would run less accurately than the drawing."""

    def __init__(self, setting: Setting, members: list[int], outputs: list[int]) -> None:
        super().__init__(setting, members, outputs)
        nodes = setting.nodes
        self.delays = {k: block for k in members if isinstance(block := nodes[k].block, Delay)}
        self.order = sum(delay.samples for delay in self.delays.values())
        self.lanes = vector_lanes()
        self.drawn = DrawnStage(setting, members, outputs)
        with many_digits():
            a, b, c, d = self._matrices()
            self.basis = normal_basis(a, b, c, BLOCK)
            forth, back = self.basis.from_drawn, self.basis.to_drawn
            self.table = block_table(forth @ a @ back, forth @ b, c @ back, d, self.lanes)

    def _matrices(self) -> tuple[Precise, Precise, Precise, Precise]:
        """The state is the samples in each delay, oldest first."""
        nodes, order, size = self.setting.nodes, self.order, self.order + len(self.inputs)
        starts = np.cumsum([0, *(delay.samples for delay in self.delays.values())]).tolist()
        columns = dict(zip(self.delays, starts, strict=False))
        columns |= {index: order + k for k, index in enumerate(self.inputs)}
        rows = linear_forms(nodes, evaluation_order(nodes, self.members), columns, size)
        following = precise(np.eye(order, size, 1))
        for index, end in zip(self.delays, starts[1:], strict=True):
            following[end - 1] = rows[nodes[index].inputs[0]]
        given = np.array([rows[index] for index in self.outputs])
        return following[:, :order], following[:, order:], given[:, :order], given[:, order:]

    @cached_property
    def function(self) -> Function:
        shape = self.order, self.basis.hidden, len(self.inputs), len(self.outputs)
        return self.setting.backend(block_kernel(*shape, self.lanes))

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        worker = _GuardedWorker(self, snapshot)
        return Worker(worker.run, worker.snapshot)

    def describe(self) -> str:
        return (
            f"block state-space, {BLOCK} samples at a time in vectors of {self.lanes}, "
            f"since it is linear, of order {self.order - self.basis.hidden}"
        )

    def packed(self, snapshot: Snapshot) -> Samples | None:
        """The state in the kernel's basis, if the kernel can go on from it."""
        drawn = np.concatenate(
            [
                fitted(
                    snapshot.get(self.setting.nodes[k].name, np.zeros(0)),
                    delay.samples,
                    delay.initial.real,
                )
                for k, delay in self.delays.items()
            ]
        )
        state = self.basis.entered(drawn)
        return None if state is None else aligned_copy(padded(state, self.lanes))

    def unpacked(self, state: Samples) -> Snapshot:
        with many_digits():
            drawn = rounded(self.basis.to_drawn @ precise(state[: self.order]))
        lines = np.split(drawn, np.cumsum([delay.samples for delay in self.delays.values()]))
        return {
            self.setting.nodes[k].name: line for k, line in zip(self.delays, lines, strict=False)
        }


class _GuardedWorker:
    """In a block, 0·NaN would carry a NaN to earlier outputs. So the kernel reports a state that is
    no longer finite without storing it, and the drawing takes over from the first such sample."""

    def __init__(self, stage: StateSpaceStage, snapshot: Snapshot) -> None:
        self.stage, self.function = stage, stage.function
        self.resume(snapshot)

    def resume(self, snapshot: Snapshot) -> None:
        self.state = self.stage.packed(snapshot)
        if self.state is None:
            self.drawn = self.stage.drawn.start(0, snapshot)

    def snapshot(self) -> Snapshot:
        return self.drawn.snapshot() if self.state is None else self.stage.unpacked(self.state)

    def run(self, count: int, streams: tuple[Samples, ...]) -> bool:
        if self.state is None:
            self.drawn.run(count, streams)
        elif status := self.function(count, (self.stage.table, self.state, *streams)):
            return status == ALL_FINITE
        else:
            self.hand_over(self.state, count, streams)
        self.resume(self.drawn.snapshot())
        return False

    def hand_over(self, state: Samples, count: int, streams: tuple[Samples, ...]) -> None:
        """The samples before the first bad input come out as they would have without it."""
        table, inputs = self.stage.table, len(self.stage.inputs)
        good = int(np.argmin(np.isfinite(streams[:inputs]).all(axis=0)))
        trial = [np.where(np.arange(count) < good, stream, 0) for stream in streams]
        if not self.function(count, (table, state.copy(), *trial)):
            good = 0
        self.function(good, (table, state, *streams))
        self.drawn = self.stage.drawn.start(0, self.stage.unpacked(state))
        self.drawn.run(count - good, tuple(stream[good:] for stream in streams))
        for stream, tried in zip(streams[inputs:], trial[inputs:], strict=True):
            stream[:good] = tried[:good]
