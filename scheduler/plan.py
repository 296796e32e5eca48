"""From a netlist to a plan: the stages that run it, in order."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

import numpy as np

from sigloom.blocks.own import Own
from sigloom.blocks.sources import Chirp, Noise, Periodic
from sigloom.blocks.whole_record import Record
from sigloom.graph.arithmetic import Floating
from sigloom.graph.clocks import timebase
from sigloom.graph.loops import evaluation_order
from sigloom.graph.netlist import Netlist, pruned
from sigloom.graph.terminals import Input, Options, Output
from sigloom.scheduler.loopcode.language import Backend
from sigloom.scheduler.loopcode.native import compile_kernel
from sigloom.scheduler.lowering.algebraic import Solution, solved
from sigloom.scheduler.lowering.alignment import aligned
from sigloom.scheduler.lowering.discretize import discretized
from sigloom.scheduler.lowering.elementary import IMAGINARY, elementary
from sigloom.scheduler.lowering.flows import Flow, is_staircase
from sigloom.scheduler.lowering.interpolation import without_interpolators
from sigloom.scheduler.lowering.tapped_lines import Polyphase, folded, polyphased
from sigloom.scheduler.lowering.word_length import with_roundings
from sigloom.scheduler.partition import partition
from sigloom.scheduler.runner import Runner
from sigloom.scheduler.stage import Plan, Setting, Tap

_OVERSAMPLING = 16
_FEWEST_POINTS = 1000
_MOST_TAPS_ACROSS_CHANNELS = 96


@dataclass(frozen=True)
class Request:
    """How a netlist is to be run. `seed` seeds each noise that has no seed of its own."""

    options: Options = field(default_factory=Options)
    exact: bool = False
    complex_inputs: frozenset[str] = frozenset()
    has_channels: bool = False
    threads: int = 1
    seed: int = 0
    backend: Backend = compile_kernel


def make_plan(nodes: Netlist, request: Request) -> Plan:
    nodes = _needed(nodes)
    shapes = {
        node.name: "discrete" if node.clock else "held" if is_staircase(nodes, index) else "smooth"
        for index, node in enumerate(nodes)
        if isinstance(node.block, Output)
    }
    if any(node.arithmetic is not Floating.DOUBLE for node in nodes):
        request = replace(request, exact=True, has_channels=False)
    ahead = next((node for node in nodes if node.block.looks_ahead()), None)
    nodes = lowered(nodes, request)
    clocks = timebase(node.clock for node in nodes if node.clock)
    across = request.has_channels and not ahead and _suits_lanes(nodes)
    setting = Setting(
        nodes, clocks, request.options, request.exact, across, request.threads, request.backend
    )
    stages = partition(setting, partial(_run_record, request))
    return Plan(setting, stages, _taps(nodes, Input, {}), _taps(nodes, Output, shapes), ahead)


def lowered(nodes: Netlist, request: Request) -> Netlist:
    """The netlist in real, discrete nodes and flows, with no delay-free loop."""
    reading_rate = partial(_reading_rate, nodes, request.options.duration)
    solve: Callable[[Netlist], Netlist] = (
        solved if request.options.algebraic_loops == "solve" else tuple
    )
    nodes = solve(elementary(nodes, request.complex_inputs))
    if solve is solved:
        evaluation_order(nodes, [index for index, node in enumerate(nodes) if not node.clock])
    # A loop through a sampler and a hold is all on one clock only once it is discrete.
    nodes = solve(discretized(without_interpolators(aligned(nodes)), reading_rate))
    if not request.exact:
        nodes = _needed(folded(nodes))
    return _settled(_needed(polyphased(with_roundings(nodes))), request.seed)


def _needed(nodes: Netlist) -> Netlist:
    return pruned(
        nodes, [k for k, node in enumerate(nodes) if isinstance(node.block, Input | Output)]
    )


def _taps(nodes: Netlist, kind: type[Input | Output], shapes: dict[str, str]) -> dict[str, Tap]:
    found = [
        (node, (*node.inputs, k)[0]) for k, node in enumerate(nodes) if isinstance(node.block, kind)
    ]
    imaginary = {node.owner: stream for node, stream in found if node.role == IMAGINARY}
    return {
        node.owner: Tap(
            stream, node.clock, shapes.get(node.owner, "discrete"), imaginary.get(node.owner)
        )
        for node, stream in found
        if node.clock and not node.role
    }


def _suits_lanes(nodes: Netlist) -> bool:
    """Channels can share vectors if none branches on its own data, and no line is long."""
    blocks = [node.block for node in nodes]
    taps = sum(block.length for block in blocks if isinstance(block, Polyphase))
    return taps <= _MOST_TAPS_ACROSS_CHANNELS and not any(
        isinstance(each, Flow | Solution | Own) for each in blocks
    )


def _run_record(request: Request, nodes: Netlist, record: Record) -> Record:
    names = (
        node.name for node in nodes if isinstance(node.block, Input) and np.iscomplexobj(record)
    )
    runner = Runner(
        make_plan(
            nodes, replace(request, complex_inputs=frozenset(names), has_channels=False, threads=1)
        )
    )
    period = runner.clocks[runner.input_clocks[0]].period
    return runner.advance([record[:, None]], len(record) * period)[0][:, 0]


def _reading_rate(nodes: Netlist, duration: Fraction | None, output: Output) -> Fraction:
    if output.rate:
        return output.rate
    # A block's inner clocks, such as a resampler's, are not the system's.
    if rates := [node.clock.rate for node in nodes if node.clock and not node.role]:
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


def _settled(nodes: Netlist, seed: int) -> Netlist:
    """With a seed for every noise, and a name of its own for every node, to key its state by."""
    seen: Counter[str] = Counter()

    def settled(nodes: Netlist) -> Netlist:
        result = []
        for node in nodes:
            if isinstance(node.block, Noise) and node.block.seed is None:
                digest = hashlib.sha256(f"{seed} {node.name}".encode()).digest()
                node = replace(node, block=replace(node.block, seed=int.from_bytes(digest[:8])))
            elif isinstance(node.block, Flow):
                node = replace(node, block=replace(node.block, body=settled(node.block.body)))
            if not isinstance(node.block, Input | Output):
                seen[node.name] += 1
                if seen[node.name] > 1:
                    node = replace(node, role=f"{node.role}#{seen[node.name]}")
            result.append(node)
        return tuple(result)

    return settled(nodes)
