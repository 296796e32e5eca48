"""Stages that fill the lanes of vectors with time, where a plan's channels are too few to.

Enough channels run as drawn, a lane each.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigloom.graph.tuning import Case
from sigloom.scheduler.loopcode.native import vector_lanes
from sigloom.scheduler.stage import Samples, Setting, Snapshot, Stage, Worker
from sigloom.scheduler.stages.drawn.stage import DrawnStage


def channel_by_channel(stage: Stage) -> Stage:
    return _EachChannel(stage) if stage.setting.across_channels else stage


def _fill_the_lanes(channels: int) -> bool:
    return 2 * channels > vector_lanes()


class _EachChannel(Stage):
    """The channels take a stage in turns."""

    def __init__(self, inner: Stage) -> None:
        super().__init__(inner.setting, inner.members, inner.outputs)
        self.inner, self.drawn = inner, DrawnStage(inner.setting, inner.members, inner.outputs)

    def work(self) -> int:
        return self.inner.work()

    def describe(self) -> str:
        return f"{self.inner.describe()}; or as drawn, if the channels fill the lanes of vectors"

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        if lanes == 1:
            return self.inner.start(tick, snapshot)
        if _fill_the_lanes(lanes):
            return self.drawn.start(tick, snapshot, lanes)
        workers = [
            self.inner.start(tick, {name: state[:, k] for name, state in snapshot.items()})
            for k in range(lanes)
        ]
        counters = [worker.overflows for worker in workers if worker.overflows]

        def run(count: int, streams: tuple[Samples, ...]) -> bool:
            given, made = streams[: len(self.inputs)], streams[len(self.inputs) :]
            spare, is_finite = [np.empty(len(each)) for each in made], True
            for k, worker in enumerate(workers):
                columns = (each[:, k].copy() for each in given)
                is_finite &= bool(worker.run(count, (*columns, *spare)))
                for stream, column in zip(made, spare, strict=True):
                    stream[:, k] = column
            return is_finite

        def joined() -> Snapshot:
            parts = [worker.snapshot() for worker in workers]
            return {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}

        def overflows() -> Counter[str]:
            return sum((Counter(taken()) for taken in counters), Counter[str]())

        return Worker(run, joined, overflows if counters else None)


class MemorylessStage(DrawnStage):
    """To nodes without memory, the samples of all the channels are one stream."""

    def __init__(self, setting: Setting, members: list[int], outputs: list[int]) -> None:
        super().__init__(setting, members, outputs)
        self.flat = DrawnStage(replace(setting, across_channels=False), members, outputs)

    def bound(self, cases: Sequence[Case]) -> DrawnStage:
        stage = super().bound(cases)
        assert isinstance(stage, MemorylessStage)
        stage.flat = self.flat.bound(cases)
        return stage

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        if _fill_the_lanes(lanes):
            return super().start(tick, snapshot, lanes)
        worker = self.flat.start(tick, snapshot)

        def run(count: int, streams: tuple[Samples, ...]) -> bool | None:
            # So few channels are a bundle by themselves, so only inputs can be copied.
            return worker.run(count * lanes, tuple(each.ravel() for each in streams))

        return replace(worker, run=run)
