"""Find tapped delay lines, however they were wired, and join each to the rate changes beside it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.blocks.delay import Delay, Taps
from sigloom.blocks.rate_change import Latest, Upsample
from sigloom.filters.algebra.precise import Floats
from sigloom.graph.digraph import breadth_first
from sigloom.graph.loops import loops_in, wiring
from sigloom.graph.netlist import Editor, Netlist, readers_of
from sigloom.scheduler.lowering.word_length import Rounding

# A shorter line is as fast inside a linear region, unless it stands beside a rate change.
_FEWEST_TAPS = 12
_MOST_GAP = 64
_MOST_WORK = 10**6  # nodes visited for one family of lines


class Polyphase(Taps):
    """Up by `up`, the taps, and down by `down` from sample `phase`, computing only what is kept."""

    up: int = 1
    down: int = 1
    phase: int = 0

    @property
    def length(self) -> int:
        """The most input samples that one output depends on."""
        return -(-len(self.taps) // self.up)


def phases_of(line: Polyphase) -> tuple[NDArray[np.int64], Floats, NDArray[np.int64]]:
    """The taps that are not 0, phase by phase in the drawn order: each one's lag in input samples,
    its weight, and where each phase starts among them."""
    taps = np.real(line.taps)
    used = np.flatnonzero(taps)[:: -1 if line.from_far_end else 1]
    used = used[np.argsort(used % line.up, kind="stable")]
    return used // line.up, taps[used], np.searchsorted(used % line.up, np.arange(line.up + 1))


def folded(nodes: Netlist) -> Netlist:
    """Where gains, adders and delays without feedback all start from one signal, they are an FIR
    filter of it. This reorders the arithmetic."""
    looped = {index for loop in loops_in(wiring(nodes)) for index in loop}
    root: dict[int, int] = {}
    families: dict[int, list[int]] = defaultdict(list)
    for index in breadth_first(wiring(nodes, set(range(len(nodes))) - looped)):
        roots = {root.get(source, source) for source in nodes[index].inputs}
        block = nodes[index].block
        is_long_twice = isinstance(block, Taps) and any(
            isinstance(nodes[k].block, Taps) for each in roots for k in families[each]
        )
        if len(roots) == 1 and _response(nodes, index) is not None and not is_long_twice:
            root[index] = roots.pop()
            families[root[index]].append(index)
    net, readers = Editor(nodes), readers_of(nodes)
    for source, members in families.items():
        exits = [k for k in members if any(root.get(reader) != source for reader in readers[k])]
        for end in exits if len(exits) * len(members) <= _MOST_WORK else ():
            taps, has_sum = _taps(nodes, members[: members.index(end) + 1], source)
            changes_rate = isinstance(nodes[source].block, Upsample) or any(
                isinstance(nodes[k].block, Latest) for k in readers[end]
            )
            # The values play no part in this, so a changed gain finds the same state.
            if has_sum and len(taps) >= (2 if changes_rate else _FEWEST_TAPS):
                net.put(end, Taps(tuple(taps.tolist())), source)
    return net.finish()


def _response(nodes: Netlist, index: int) -> list[Floats] | None:
    """A node's impulse response from each of its inputs, if it can be part of a line."""
    match nodes[index].block:
        case Gain(gain):
            return [np.array([gain.real])]
        case Add(signs):
            return [np.array([float(sign)]) for sign in signs]
        case Delay(samples, 0) if samples <= _MOST_GAP:
            return [np.eye(1, samples + 1, samples)[0]]
        case Taps(taps):
            return [np.real(taps)]
    return None


def _taps(nodes: Netlist, members: list[int], source: int) -> tuple[Floats, bool]:
    """The response of the last member to `source`, and whether anything is summed on the way."""
    onward, has_sum = {members[-1]: np.ones(1)}, False
    for index in reversed(members):
        if index not in onward:
            continue
        after = onward.pop(index)
        has_sum |= len(nodes[index].inputs) > 1 or isinstance(nodes[index].block, Taps)
        for feeder, response in zip(
            nodes[index].inputs, _response(nodes, index) or (), strict=True
        ):
            short, long = sorted(
                (np.convolve(after, response), onward.get(feeder, np.zeros(0))), key=len
            )
            long[: len(short)] += short
            onward[feeder] = long
    return onward[source], has_sum


def polyphased(nodes: Netlist) -> Netlist:
    """Leave out the products with inserted zeros, and the outputs that are thrown away.

    What remains is summed in the order in which it is drawn.
    """
    net, readers = Editor(nodes), readers_of(nodes)
    for index, node in enumerate(nodes):
        if not isinstance(node.block, Taps) or not node.clock:
            continue
        line, (source,), end, chain = (
            Polyphase(node.block.taps, node.block.from_far_end),
            net[index].inputs,
            index,
            [index],
        )
        if isinstance(before := nodes[source].block, Upsample):
            line, (source,) = replace(line, up=before.factor), net[source].inputs
        while len(readers[end]) == 1 and isinstance(nodes[readers[end][0]].block, Rounding):
            chain.append(end := readers[end][0])
        if len(readers[end]) == 1 and (stride := kept_stride(nodes, readers[end][0])):
            line, keeper = replace(line, down=stride[0], phase=stride[1]), readers[end][0]
            for k in chain:
                net.nodes[k] = replace(net[k], clock=nodes[keeper].clock)
            # What read the downsampler now reads the line, or its rounding.
            for k in readers[keeper]:
                net.put(
                    k, net[k].block, *(end if each == keeper else each for each in net[k].inputs)
                )
        net.put(index, line, source)
    return net.finish()


def kept_stride(nodes: Netlist, index: int) -> tuple[int, int] | None:
    """For a node that keeps every so many samples of its input: that number, and the first kept."""
    node = nodes[index]
    if not isinstance(node.block, Latest) or not node.block.is_instant:
        return None
    own, source = node.clock, nodes[node.inputs[0]].clock
    if not (own and source and own.rate and source.rate):
        return None
    step, first = source.rate / own.rate, (own.offset - source.offset) * source.rate
    is_whole = step.denominator == first.denominator == 1 and 0 <= first < step
    return (int(step), int(first)) if is_whole else None
