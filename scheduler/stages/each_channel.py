"""A stage that fills its lanes with time, in a plan whose streams hold several channels.

A few channels take it in turns. Enough to fill the lanes themselves run as drawn.
"""

from collections import Counter

import numpy as np

from sigloom.scheduler.loopcode.native import vector_lanes
from sigloom.scheduler.stage import Samples, Snapshot, Stage, Worker
from sigloom.scheduler.stages.drawn.stage import DrawnStage


def channel_by_channel(stage: Stage) -> Stage:
    return _EachChannel(stage) if stage.setting.across_channels else stage


class _EachChannel(Stage):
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
        if 2 * lanes > vector_lanes():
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
