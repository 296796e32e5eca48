"""A stage for one node that works out tables from its numbers, where those are tunable."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sigloom.graph.tuning import Case, is_tunable
from sigloom.scheduler.stage import Setting, Snapshot, Stage, Worker

Make = Callable[[Setting, int, Any], Stage]


def stage_of(setting: Setting, index: int, make: Make) -> Stage:
    """What `make` gives for the node's block: at once, or else for each set of values."""
    block = setting.nodes[index].block
    return _Unmade(setting, index, make) if is_tunable(block) else make(setting, index, block)


class _Unmade(Stage):
    def __init__(self, setting: Setting, index: int, make: Make) -> None:
        super().__init__(setting, [index], [index])
        self._make = make

    def bound(self, cases: Sequence[Case]) -> Stage:
        (case,), (index,), nodes = cases, self.members, list(self.setting.nodes)
        nodes[index] = nodes[index]._replace(block=case.value(nodes[index].block))
        return self._make(replace(self.setting, nodes=tuple(nodes)), index, nodes[index].block)

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        raise AssertionError("a plan is bound before it runs")

    def describe(self) -> str:
        raise AssertionError("a plan is bound before it is explained")
