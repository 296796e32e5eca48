"""The part of a netlist between one input and one output, checked to be linear and on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sigloom.analysis.linear.flowgraph import SOURCE, TARGET, Edges, Name, on_the_way, reached
from sigloom.analysis.linear.polynomial import ONE, ZERO, Polynomial, W
from sigloom.blocks.arithmetic import Add, Gain, Multiply
from sigloom.blocks.converters import Interpolator, Sampler, Zoh
from sigloom.blocks.delay import Delay, Taps
from sigloom.blocks.fft_mask import FftMask
from sigloom.blocks.integrator import Integrator
from sigloom.blocks.rate_change import Downsample, Upsample
from sigloom.blocks.sources import Constant, Source
from sigloom.blocks.time_reversal import EdgeCorrection, Reverse
from sigloom.blocks.transport_delay import TransportDelay
from sigloom.graph.errors import SigloomError, listed, unknown
from sigloom.graph.netlist import Netlist, Node, readers_of
from sigloom.graph.quantities import hertz
from sigloom.graph.terminals import Input, Output
from sigloom.scheduler.lowering.alignment import aligned

_PLAIN = Output | Sampler | Zoh | Interpolator | TransportDelay | Reverse | FftMask
_ELSEWHERE = "or analyse a stretch without it: 'input' and 'output' can name blocks"


@dataclass(frozen=True)
class Path:
    """The flow graph, with the node that each of its names stands for.

    A weight is in z^-1 or in 1/s as its node is discrete or continuous. Samplers, holds, transport
    delays and masks have the weight 1 here; what they do is up to those who read this.
    """

    edges: Edges
    nodes: dict[Name, Node]
    rate: Fraction | None

    def of_kind(self, *kinds: type) -> list[Name]:
        return [name for name, node in self.nodes.items() if isinstance(node.block, kinds)]

    def offset(self, name: Name) -> Fraction:
        clock = self.nodes[name].clock
        return clock.offset if clock else Fraction(0)

    def driver(self, name: Name) -> Name:
        return next(iter(self.edges[name]))


def path_between(nodes: Netlist, input: str | None, output: str | None) -> Path:
    """Naming a block as the input puts the test signal in the place of its output."""
    start, end = _end(nodes, input, "input"), _end(nodes, output, "output")
    timed = aligned(nodes)
    named: dict[Name, Node] = {
        k: replace(node, clock=timed[k].clock) for k, node in enumerate(nodes)
    }
    edges: Edges = {k: _weights(nodes, node) for k, node in enumerate(nodes)}
    named[SOURCE] = named[start] = replace(named[start], block=Input())
    named[TARGET] = replace(named[end], block=Output())
    edges |= {start: {SOURCE: ONE}, TARGET: {end: ONE}}
    edges = on_the_way(edges)
    named = {name: named[name] for name in edges}
    for node in named.values():
        _check_linear(nodes, node)
    path = Path(edges, named, _one_rate(list(named.values())))
    return _with_reversals(path) if path.of_kind(Reverse) else path


def _end(nodes: Netlist, name: str | None, side: str) -> int:
    kinds = (Input, Source) if side == "input" else (Output,)
    found = (
        {node.name: k for k, node in enumerate(nodes) if isinstance(node.block, kind)}
        for kind in kinds
    )
    usual = next(filter(None, found), {})
    if name is None:
        if len(usual) != 1:
            raise SigloomError(
                f"the system has {len(usual)} {side}s; name one of {listed(usual)} as the '{side}'"
            )
        return next(iter(usual.values()))
    if name in usual:
        return usual[name]
    inside = {
        k
        for k, node in enumerate(nodes)
        if name in (node.owner, node.name) or node.owner.startswith(f"{name}/")
    }
    readers = readers_of(nodes)
    exits = [k for k in inside if len(inside) == 1 or not inside.issuperset(readers[k])]
    if not inside:
        raise unknown(side, name, [*usual, *(node.owner for node in nodes)])
    if len(exits) != 1:
        raise SigloomError(f"'{name}' has no single output; name a block that it feeds")
    return exits[0]


def _weights(nodes: Netlist, node: Node) -> dict[Name, Polynomial]:
    weights = [ONE] * len(node.inputs)
    match node.block:
        case Gain(gain):
            weights = [Polynomial.of([gain])]
        case Add(signs):
            weights = [ONE if sign > 0 else -ONE for sign in signs]
        case Delay(samples):
            weights = [ONE.stretched(1, samples)]
        case Taps(taps):
            weights = [Polynomial.of(taps)]
        case Integrator():
            weights = [W]
        case EdgeCorrection():
            weights = [ZERO]
        case Multiply():
            others = (nodes[k].block for k in reversed(node.inputs))
            weights = [
                Polynomial.of([each.value]) if isinstance(each, Constant) else ONE
                for each in others
            ]
    row: dict[Name, Polynomial] = {}
    for source, weight in zip(node.inputs, weights, strict=True):
        row[source] = row[source] + weight if source in row else weight
    return row


def _check_linear(nodes: Netlist, node: Node) -> None:
    match node.block:
        case Upsample(factor) | Downsample(factor):
            if factor > 1:
                raise node.error(
                    "it changes the rate, so the system is not time-invariant and has no transfer "
                    f"function; remove it, {_ELSEWHERE}"
                )
        case Multiply():
            if not any(isinstance(nodes[k].block, Constant) for k in node.inputs):
                raise node.error(
                    "it multiplies two signals, which is nonlinear or time-varying, so there is no "
                    f"transfer function; put a gain in its place, {_ELSEWHERE}"
                )
        case block if not isinstance(
            block, _PLAIN | Input | Gain | Add | Delay | Taps | Integrator
        ):
            raise node.error(
                f"this {block.type} is nonlinear, so there is no transfer function; "
                f"put a gain in its place, {_ELSEWHERE}"
            )


def _one_rate(nodes: Sequence[Node]) -> Fraction | None:
    clocked = [(node.clock.rate, node) for node in nodes if node.clock]
    for rate, node in clocked:
        if rate != clocked[0][0]:
            raise node.error(
                f"it runs at {hertz(rate)}, but '{clocked[0][1].owner}' at {hertz(clocked[0][0])}, "
                f"and a multirate system has no transfer function; use one rate, {_ELSEWHERE}"
            )
    return clocked[0][0] if clocked else None


def _with_reversals(path: Path) -> Path:
    """With z in the place of z^-1 wherever time runs backward."""
    reversals = set(path.of_kind(Reverse))
    onward: dict[Name, list[Name]] = {}
    for node, row in path.edges.items():
        for source in row:
            for way in (1, -1):
                onward.setdefault((source, way), []).append(
                    (node, -way if node in reversals else way)
                )
    ways = reached(onward, (SOURCE, 1))
    backward = {name for name in path.edges if (name, -1) in ways}
    for name in backward:
        node = path.nodes[name]
        if name == TARGET or (name, 1) in ways or not node.clock or isinstance(node.block, FftMask):
            raise path.nodes[path.of_kind(Reverse)[0]].error(
                "time is not turned back again before other signals, holds or masks are met, "
                "so there is no transfer function; add a second 'reverse'"
            )
    edges = {
        node: {k: w.stretched(-1) for k, w in row.items()} if node in backward else row
        for node, row in path.edges.items()
    }
    return replace(path, edges=edges)
