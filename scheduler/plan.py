"""From a netlist to a plan: the stages that run it, in order."""

import math
import secrets
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial

from sigloom.blocks.sources import Chirp, Noise, Periodic
from sigloom.blocks.whole_record import Record
from sigloom.graph.clocks import timebase
from sigloom.graph.netlist import Netlist, pruned
from sigloom.graph.terminals import Input, Output
from sigloom.scheduler.alignment import aligned
from sigloom.scheduler.discretize import discretized, is_held
from sigloom.scheduler.loopcode.language import Backend
from sigloom.scheduler.loopcode.native import compile_kernel
from sigloom.scheduler.partition import partition
from sigloom.scheduler.runner import Runner
from sigloom.scheduler.stage import Plan, Setting, Tap

_OVERSAMPLING = 16
_FEWEST_POINTS = 1000


def make_plan(
    nodes: Netlist,
    *,
    exact: bool = False,
    duration: Fraction | None = None,
    backend: Backend = compile_kernel,
) -> Plan:
    """`duration` serves only to choose the rate of a continuous output where there is no clock."""
    reading_rate = partial(_reading_rate, nodes, duration)
    ends = [index for index, node in enumerate(nodes) if isinstance(node.block, Input | Output)]
    nodes = pruned(nodes, ends)
    shapes = {
        nodes[k].name: _shape(nodes, k)
        for k in range(len(nodes))
        if isinstance(nodes[k].block, Output)
    }
    nodes = _settled(discretized(aligned(nodes), reading_rate))
    setting = Setting(nodes, timebase(node.clock for node in nodes if node.clock), exact, backend)
    inputs, outputs = {}, {}
    for index, node in enumerate(nodes):
        if isinstance(node.block, Input) and node.clock:
            inputs[node.name] = Tap(index, node.clock)
        elif isinstance(node.block, Output) and node.clock:
            outputs[node.name] = Tap(node.inputs[0], node.clock, shapes[node.name])
    ahead = next((node for node in nodes if node.block.looks_ahead()), None)
    stages = partition(setting, partial(_run_record, exact=exact, backend=backend))
    return Plan(setting, stages, inputs, outputs, ahead)


def _run_record(nodes: Netlist, record: Record, *, exact: bool, backend: Backend) -> Record:
    runner = Runner(make_plan(nodes, exact=exact, backend=backend), [{}])
    ((_, clock),) = runner.inputs
    return runner.advance([record[:, None]], len(record) * runner.clocks[clock].period)[0][:, 0]


def _shape(nodes: Netlist, output: int) -> str:
    if nodes[output].clock:
        return "discrete"
    return "held" if is_held(nodes, output) else "smooth"


def _reading_rate(nodes: Netlist, duration: Fraction | None, output: Output) -> Fraction:
    if output.rate:
        return output.rate
    if rates := [node.clock.rate for node in nodes if node.clock]:
        return _OVERSAMPLING * max(rates)
    # With no clock at all: a power of ten that shows both the sources and the whole run.
    frequencies = [Fraction(_FEWEST_POINTS, _OVERSAMPLING) / duration] if duration else []
    for node in nodes:
        if isinstance(node.block, Periodic):
            frequencies.append(abs(node.block.frequency))
        elif isinstance(node.block, Chirp):
            frequencies += [abs(node.block.start), abs(node.block.stop)]
    highest = max(frequencies, default=0) or 1
    return Fraction(10) ** math.ceil(math.log10(_OVERSAMPLING * highest))


def _settled(nodes: Netlist) -> Netlist:
    """With a seed for every noise, and a name of its own for every node, to key its state by."""
    seen: Counter[str] = Counter()
    settled = []
    for node in nodes:
        if isinstance(node.block, Noise) and node.block.seed is None:
            node = replace(node, block=replace(node.block, seed=secrets.randbits(64)))
        if not isinstance(node.block, Input | Output):
            seen[node.name] += 1
            if seen[node.name] > 1:
                node = replace(node, role=f"{node.role}#{seen[node.name]}")
        settled.append(node)
    return tuple(settled)
