"""The stage for a change of rate by a whole factor outside any loop: a strided copy."""

from sigloom.blocks.rate_change import Upsample
from sigloom.scheduler.lowering.tapped_lines import kept_stride
from sigloom.scheduler.stage import Samples, Setting, Snapshot, Stage, Worker


class StridedStage(Stage):
    def __init__(self, setting: Setting, index: int) -> None:
        super().__init__(setting, [index], [index])
        block = setting.nodes[index].block
        self.inserts_zeros = isinstance(block, Upsample)
        stride = (
            (block.factor, 0) if isinstance(block, Upsample) else kept_stride(setting.nodes, index)
        )
        assert stride is not None
        self.step, self.first = stride

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        # The place, among the faster stream's next samples, of the next that the two share.
        ahead = (
            self.first - self.setting.timebase.clocks[self.clocks[-1]].count_before(tick)
        ) % self.step

        def run(count: int, streams: tuple[Samples, ...]) -> None:
            nonlocal ahead
            given, made = streams
            if self.inserts_zeros:
                made.fill(0)
                made[ahead :: self.step] = given
            else:
                made[:] = given[ahead :: self.step]
            ahead = (ahead - max(len(given), len(made))) % self.step

        return Worker(run, dict)

    def describe(self) -> str:
        return "a strided copy, since it changes the rate by a whole factor"
