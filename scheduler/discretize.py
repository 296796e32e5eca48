"""Take continuous time out of a netlist, without approximation.

Sampling commutes with every block that has no memory, so each sampler is moved upstream until it
meets a source, which becomes discrete, a hold, which gives its latest sample, or an integrator.
The integrators are gathered into flows.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction

import networkx as nx

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.blocks.converters import Sampler, Zoh
from sigloom.blocks.integrator import Integrator
from sigloom.blocks.rate_change import Latest
from sigloom.blocks.sources import Chirp, Constant, Ramp, Sawtooth, Sine, Square, Step
from sigloom.graph.clocks import Clock
from sigloom.graph.declaration import Block
from sigloom.graph.functions import PI
from sigloom.graph.netlist import Netlist, Node, pruned
from sigloom.graph.terminals import Input, Output
from sigloom.scheduler.flows import Flow, Held, Probe


def discretized(nodes: Netlist, reading_rate: Callable[[Output], Fraction]) -> Netlist:
    """The netlist with a clock on every node but its flows, less what no output depends on."""
    for node in nodes:
        if isinstance(node.block, Input) and not node.clock:
            raise node.error("an input is discrete in time; insert a hold ('zoh') after it")
    lowering = _Lowering(nodes)
    for index, node in enumerate(nodes):
        if isinstance(node.block, Sampler) and node.clock:
            source = lowering.sampled(node.inputs[0], node.clock, is_passive=False)
            lowering.result[index] = replace(node, block=Add((1,)), inputs=(source,))
        elif isinstance(node.block, Output) and not node.clock:
            clock = Clock(reading_rate(node.block))
            source = lowering.sampled(node.inputs[0], clock, is_passive=True)
            lowering.result[index] = replace(node, inputs=(source,), clock=clock)
    lowering.gather_flows()
    ends = [index for index, node in enumerate(nodes) if isinstance(node.block, Input | Output)]
    return pruned(lowering.result, ends)


def is_held(nodes: Netlist, signal: int) -> bool:
    """Whether a continuous signal is a staircase."""
    leaves = (nodes[k] for k in _cone(nodes, [signal]))
    return not any(
        isinstance(node.block, Integrator | Sine | Ramp | Sawtooth | Chirp) for node in leaves
    )


def _cone(nodes: Netlist, ends: Iterable[int]) -> list[int]:
    """The continuous nodes that `ends` need at the same instant, each after its own inputs."""
    order: dict[int, None] = {}
    waiting = list(ends)
    while waiting:
        node = nodes[waiting[-1]]
        sources = () if isinstance(node.block, Zoh | Integrator) else node.inputs
        if missing := [source for source in sources if source not in order]:
            waiting += missing
        else:
            order[waiting.pop()] = None
    return list(order)


class _Lowering:
    def __init__(self, nodes: Netlist) -> None:
        self.nodes = nodes
        self.result = list(nodes)
        self.copies: dict[tuple[int, Clock, bool], int] = {}
        self.probes: dict[int, list[int]] = {}

    def add(self, like: Node, block: Block, inputs: Iterable[int], clock: Clock | None) -> int:
        role = f"{like.role}@{clock}" if clock else f"{like.role}@flow"
        self.result.append(replace(like, block=block, inputs=tuple(inputs), clock=clock, role=role))
        return len(self.result) - 1

    def sampled(self, signal: int, clock: Clock, is_passive: bool) -> int:
        for index in _cone(self.nodes, [signal]):
            if (index, clock, is_passive) in self.copies:
                continue
            node = self.nodes[index]
            if isinstance(node.block, Integrator):
                copy = self.add(node, Probe(index, is_passive), (), clock)
                self.probes.setdefault(index, []).append(copy)
            elif isinstance(node.block, Zoh):
                is_same = self.nodes[node.inputs[0]].clock == clock
                copy = self.add(node, Add((1,)) if is_same else Latest(), node.inputs, clock)
            else:
                inputs = [self.copies[source, clock, is_passive] for source in node.inputs]
                copy = self.add(node, node.block, inputs, clock)
            self.copies[index, clock, is_passive] = copy
        return self.copies[signal, clock, is_passive]

    def gather_flows(self) -> None:
        coupling: nx.Graph[int] = nx.Graph()
        coupling.add_nodes_from(self.probes)
        waiting = list(self.probes)
        while waiting:
            integrator = waiting.pop()
            for index in _cone(self.nodes, self.nodes[integrator].inputs):
                if isinstance(self.nodes[index].block, Integrator):
                    waiting += [index] * (index not in coupling)
                    coupling.add_edge(integrator, index)
        for integrators in sorted(map(sorted, nx.connected_components(coupling))):
            _FlowMaker(self, integrators).make()


class _FlowMaker:
    """Builds one flow. Its sources become held values and integrators that clocks set."""

    def __init__(self, lowering: _Lowering, integrators: list[int]) -> None:
        self.lowering = lowering
        nodes = lowering.nodes
        cone = _cone(nodes, [nodes[index].inputs[0] for index in integrators])
        self.place = {index: k for k, index in enumerate(dict.fromkeys([*integrators, *cone]))}
        self.body = [nodes[index] for index in self.place]
        self.probes = [probe for index in integrators for probe in lowering.probes.get(index, ())]
        self.drives: list[tuple[int, int]] = []

    def make(self) -> None:
        result, originals = self.lowering.result, list(enumerate(self.body))
        for k, node in originals:
            if isinstance(node.block, Zoh):
                self.become(k, Held())
                self.drives.append((node.inputs[0], k))
            else:
                self.become(k, node.block, *(self.place[source] for source in node.inputs))
                self.switching_source(k, node)
        anchor = self.anchor_clock()
        for k, node in originals:
            self.smooth_source(k, node, anchor)
        inputs, targets = zip(*self.drives, strict=True) if self.drives else ((), ())
        flow = self.lowering.add(self.body[0], Flow(tuple(self.body), targets), inputs, None)
        for index in self.probes:
            probe = result[index].block
            assert isinstance(probe, Probe)
            block = replace(probe, integrator=self.place[probe.integrator])
            result[index] = replace(result[index], block=block, inputs=(flow,))

    def anchor_clock(self) -> Clock:
        """The fastest clock at which the flow stops anyway, or else at which it is read."""
        result = self.lowering.result
        ranked = [
            (not getattr(result[index].block, "is_passive", False), clock)
            for index in [*self.probes, *(source for source, _ in self.drives)]
            if (clock := result[index].clock) and clock.rate
        ]
        return max(ranked)[1]

    def become(self, k: int, block: Block, *inputs: int) -> None:
        self.body[k] = replace(self.body[k], block=block, inputs=inputs)

    def extra(self, like: Node, role: str, block: Block, *inputs: int) -> int:
        self.body.append(replace(like, block=block, inputs=inputs, role=f"{like.role}/{role}"))
        return len(self.body) - 1

    def set_by(self, source: Block, clock: Clock, target: int) -> None:
        self.drives.append((self.lowering.add(self.body[target], source, (), clock), target))

    def switching_source(self, k: int, node: Node) -> None:
        """The edges of a step, a square or a sawtooth are the instants of clocks."""
        match node.block:
            case Step(time=time, amplitude=amplitude) if time > 0:
                self.become(k, Held())
                self.set_by(Constant(amplitude), Clock(Fraction(0), time), k)
            case Step(amplitude=amplitude):
                self.become(k, Constant(amplitude))
            case Square(amplitude=amplitude, duty=duty) if duty in (0, 1):
                self.become(k, Constant(amplitude if duty else -amplitude))
            case Square(frequency=frequency, amplitude=amplitude, duty=duty) as square:
                turns = square.turns_at(Fraction(0))
                self.become(k, Held((amplitude if turns < duty else -amplitude).real))
                for edge, level in ((0, amplitude), (duty, -amplitude)):
                    self.set_by(
                        Constant(level), Clock(frequency, (edge - turns) % 1 / frequency), k
                    )
            case Sawtooth(frequency=frequency, amplitude=amplitude) as saw:
                turns = saw.turns_at(Fraction(0))
                slope = self.extra(node, "slope", Constant(2 * amplitude * float(frequency)))
                self.become(k, Integrator(amplitude * float(2 * turns - 1)), slope)
                self.set_by(Constant(-amplitude), Clock(frequency, -turns % 1 / frequency), k)

    def smooth_source(self, k: int, node: Node, anchor: Clock) -> None:
        """Ramps and sines are small linear systems, set anew at each step so that none drifts."""
        match node.block:
            case Ramp(slope=slope) as ramp:
                self.become(k, Integrator(), self.extra(node, "slope", Constant(slope)))
                self.set_by(ramp, anchor, k)
            case Sine(frequency=frequency, amplitude=amplitude) as sine:
                omega, angle = float(2 * PI * frequency), math.tau * sine.turns_at(Fraction(0))
                falling = self.extra(node, "falling", Gain(-omega), k)
                cosine = self.extra(
                    node, "cosine", Integrator(amplitude * math.cos(angle)), falling
                )
                rising = self.extra(node, "rising", Gain(omega), cosine)
                self.become(k, Integrator(amplitude * math.sin(angle)), rising)
                self.set_by(sine, anchor, k)
                self.set_by(replace(sine, phase=sine.phase + PI / 2), anchor, cosine)
