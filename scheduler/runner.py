"""Run a plan: cut time into spans whose streams fit in the cache, and run each stage on each."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from sigloom.graph.errors import SigloomError
from sigloom.scheduler.stage import Plan, Samples, Snapshot, aligned_empty

# Samples of the fastest clock in one span.
_SPAN = 2**15
MOST_OUTPUT_BYTES = 2**34


class Runner:
    """A plan with the state of some channels, at a tick."""

    def __init__(self, plan: Plan, snapshots: Sequence[Snapshot], tick: int = 0) -> None:
        """There is one channel for each snapshot; an empty one starts at rest."""
        self.plan, self.tick, self.channels = plan, tick, len(snapshots)
        nodes, timebase = plan.setting.nodes, plan.setting.timebase
        number = {clock: k for k, clock in enumerate(timebase.clocks)}
        self.clocks = list(timebase.clocks.values())
        self.span = _SPAN * min(clock.period for clock in self.clocks if clock.period)
        self.passed = [clock.count_before(tick) for clock in self.clocks]
        self.inputs = [(tap.stream, number[tap.clock]) for tap in plan.inputs.values()]
        self.outputs = [(tap.stream, number[tap.clock]) for tap in plan.outputs.values()]
        self.routes = [
            ([number[clock] for clock in stage.clocks], [*stage.inputs, *stage.outputs])
            for stage in plan.stages
        ]
        self.workers = [[stage.start(tick, each) for stage in plan.stages] for each in snapshots]
        slots = _buffer_slots(plan)
        self.slots = [(k, number[clock], slots[k]) for k in slots if (clock := nodes[k].clock)]
        self.buffers = [np.empty(0)] * len(set(slots.values()))
        made = {stream for stage in plan.stages for stream in stage.outputs}
        # A stage writes straight into the first output that shows its stream; others are copies.
        first = {stream: k for k, (stream, _) in reversed(list(enumerate(self.outputs)))}
        self.is_direct = [s in made and first[s] == k for k, (s, _) in enumerate(self.outputs)]

    def snapshots(self) -> list[Snapshot]:
        return [
            {name: state for worker in workers for name, state in worker.snapshot().items()}
            for workers in self.workers
        ]

    def advance(self, inputs: Sequence[Samples], end: int) -> list[Samples]:
        """The outputs up to the tick `end`. All arrays are (samples, channels).

        Each input holds exactly its samples for that time.
        """
        channels, begun = self.channels, self.passed
        ended = [clock.count_before(end) for clock in self.clocks]
        for (_, clock), samples in zip(self.inputs, inputs, strict=True):
            assert samples.shape == (ended[clock] - begun[clock], channels)
        lengths = [ended[clock] - begun[clock] for _, clock in self.outputs]
        check_size(sum(lengths) * channels)
        outputs = [np.empty((length, channels)) for length in lengths]
        while self.tick < end:
            tick = end if self.plan.looks_ahead else min(end, self.tick + self.span)
            before = self.passed
            after = ended if tick == end else [clock.count_before(tick) for clock in self.clocks]
            spans = [slice(a - b, c - b) for a, b, c in zip(before, begun, after, strict=True)]
            for channel in range(channels):
                self._run_span(channel, spans, inputs, outputs)
            self.tick, self.passed = tick, after
        return outputs

    def _run_span(
        self, channel: int, spans: list[slice], inputs: Sequence[Samples], outputs: list[Samples]
    ) -> None:
        counts = [span.stop - span.start for span in spans]
        streams = {}
        for stream, clock, slot in self.slots:
            if len(self.buffers[slot]) < counts[clock]:
                check_size(counts[clock])
                self.buffers[slot] = aligned_empty(counts[clock])
            streams[stream] = self.buffers[slot][: counts[clock]]
        for (stream, clock), samples in zip(self.inputs, inputs, strict=True):
            streams[stream] = np.require(samples[spans[clock], channel], np.float64, ["C", "A"])
        copies = []
        for (stream, clock), samples, is_direct in zip(
            self.outputs, outputs, self.is_direct, strict=True
        ):
            if is_direct and self.channels == 1:
                streams[stream] = samples[spans[clock], 0]
            else:
                copies.append((samples[spans[clock], channel], stream))
        for worker, (clocks, wires) in zip(self.workers[channel], self.routes, strict=True):
            if count := sum([counts[clock] for clock in clocks]):
                worker.run(count, tuple([streams[stream] for stream in wires]))
        for samples, stream in copies:
            samples[:] = streams[stream]


def _buffer_slots(plan: Plan) -> Mapping[int, int]:
    """The number of a buffer for each stream that a stage makes. One that is read is used again."""
    last_use = {stream: k for k, stage in enumerate(plan.stages) for stream in stage.inputs}
    last_use |= {tap.stream: len(plan.stages) for tap in plan.outputs.values()}
    slots: dict[int, int] = {}
    free: list[int] = []
    unused = itertools.count()
    for k, stage in enumerate(plan.stages):
        for stream in stage.outputs:
            slots[stream] = free.pop() if free else next(unused)
        free += [slots[each] for each in stage.inputs if each in slots and last_use[each] == k]
    return slots


def check_size(samples: int) -> None:
    if 8 * samples > MOST_OUTPUT_BYTES:
        raise SigloomError(
            f"the outputs would hold {float(min(samples, 10**300)):.3g} samples, over "
            f"{MOST_OUTPUT_BYTES >> 30} GiB; shorten the run, lower the outputs' rates, "
            "or take it in stretches with process()"
        )
