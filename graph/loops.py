"""Feedback in a netlist: its loops, and an order of evaluation within one instant."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from sigloom.graph.errors import SigloomError
from sigloom.graph.netlist import Node

if TYPE_CHECKING:
    import networkx as nx


class DelayFreeError(SigloomError):
    """A loop with no delay or integrator, which no rate can mend."""


def wiring(
    nodes: Sequence[Node], among: Collection[int] | None = None, *, instant: bool = False
) -> nx.DiGraph[int]:
    """The wires among some nodes; with `instant`, only those that act at the same instant."""
    import networkx as nx

    members = range(len(nodes)) if among is None else set(among)
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(sorted(members))
    graph.add_edges_from(
        (source, index)
        for index in sorted(members)
        if not instant or nodes[index].block.has_feedthrough()
        for source in nodes[index].inputs
        if source in members
    )
    return graph


def loops_in(graph: nx.DiGraph[int]) -> list[list[int]]:
    """The strongly connected components that hold a cycle."""
    import networkx as nx

    components = map(sorted, nx.strongly_connected_components(graph))
    return sorted(each for each in components if len(each) > 1 or graph.has_edge(each[0], each[0]))


def evaluation_order(nodes: Sequence[Node], among: Collection[int] | None = None) -> list[int]:
    """Nodes, each after those that it needs at the same instant. Delay-free loops are refused."""
    import networkx as nx

    graph = wiring(nodes, among, instant=True)
    try:
        return list(nx.lexicographical_topological_sort(graph))
    except nx.NetworkXUnfeasible:
        cycle = nx.find_cycle(graph.subgraph(loops_in(graph)[0]))
        raise _delay_free([nodes[edge[0]] for edge in cycle]) from None


def check_causal(nodes: Sequence[Node]) -> None:
    """Refuse a block that looks ahead inside a feedback loop."""
    if not any(node.block.looks_ahead() for node in nodes):
        return
    for node in (nodes[index] for loop in loops_in(wiring(nodes)) for index in loop):
        if node.block.looks_ahead():
            raise node.error(
                "it looks ahead, so it cannot be in a feedback loop; "
                "use a causal block there, such as a 'zoh' or a causal filter"
            )


def _delay_free(loop: list[Node]) -> DelayFreeError:
    owners = list(dict.fromkeys(node.owner for node in loop))
    cure = "a delay" if any(node.clock for node in loop) else "an integrator"
    return DelayFreeError(
        f"delay-free (algebraic) loop {' -> '.join([*owners, owners[0]])}: "
        f"each block needs the one before it at the same instant; put {cure} in the loop, "
        "or, if it is all on one clock, set 'algebraic_loops: solve'",
        loop[0].origin,
        loop[0].owner,
    )
