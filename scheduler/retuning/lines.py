"""Fill a new plan's delay lines from the old plan's, by the signal whose past they hold.

A line is named for the last node that is folded into it. So new values can rename it, or split it
into a real and an imaginary one, while it still holds the past of the same signal.
"""

from collections.abc import Iterator

import numpy as np

from sigloom.blocks.delay import Delay
from sigloom.graph.netlist import Netlist, Node
from sigloom.scheduler.lowering.tapped_lines import Polyphase
from sigloom.scheduler.stage import Samples, Snapshot


def with_lines_moved(state: Snapshot, old: Netlist, new: Netlist) -> dict[str, Samples]:
    """Without the old lines that new ones have taken over."""
    pasts: dict[str, Samples] = {}
    old_lines = sorted((x for x in _lines(old) if x[0].name in state), key=lambda line: line[2])
    for node, signal, lag in old_lines:
        # Newest first.
        held = state[node.name][::-1]
        known = pasts.get(signal, held[:0])
        if lag <= len(known) < lag + len(held):
            pasts[signal] = np.concatenate([known[:lag], held])
    found, moved = dict(state), set()
    for node, signal, lag in _lines(new):
        is_new = node.name not in state or isinstance(node.block, Polyphase)
        if is_new and len(pasts.get(signal, ())) > lag:
            found[node.name] = pasts[signal][lag:][::-1]
            moved.add(signal)
    keeping = {node.name for node, _, _ in _lines(new)}
    for node, signal, _ in old_lines:
        if signal in moved and node.name not in keeping:
            del found[node.name]
    return found


def _lines(nodes: Netlist) -> Iterator[tuple[Node, str, int]]:
    """Each with the name of the signal that it follows, and the delay between the two."""
    starts: dict[int, tuple[str, int]] = {}
    for index, node in enumerate(nodes):
        if not isinstance(node.block, Delay | Polyphase):
            continue
        source = node.inputs[0]
        starts[index] = nodes[source].name, 0
        if source in starts and isinstance(before := nodes[source].block, Delay):
            starts[index] = starts[source][0], starts[source][1] + before.samples
        yield node, *starts[index]
