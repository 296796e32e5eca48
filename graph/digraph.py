"""The few algorithms on directed graphs that planning needs.

networkx has them all, but takes longer to import than a short run takes in all.
"""

import heapq
from collections.abc import Collection, Iterator, Mapping
from graphlib import TopologicalSorter

# Each node with its sources, which must be nodes too.
Digraph = Mapping[int, Collection[int]]


def components(graph: Digraph) -> list[list[int]]:
    """The strongly connected components, each sorted, and each after those that feed it.

    This is Gabow's method. `unplaced` holds the nodes met that are in no component yet, and
    `starts` the places in it where a component may begin.
    """
    found: list[list[int]] = []
    place: dict[int, int] = {}
    unplaced: list[int] = []
    starts: list[int] = []
    path: list[tuple[int, Iterator[int]]] = [(-1, iter(graph))]
    while path:
        here, sources = path[-1]
        for source in sources:
            if source not in place:
                place[source] = len(unplaced)
                starts.append(len(unplaced))
                path.append((len(unplaced), iter(graph[source])))
                unplaced.append(source)
                break
            while starts and place[source] < starts[-1]:
                starts.pop()
        else:
            path.pop()
            if starts and starts[-1] == here:
                found.append(sorted(unplaced[starts.pop() :]))
                place.update(dict.fromkeys(found[-1], len(graph)))
                del unplaced[here:]
    return found


def condensed(graph: Digraph) -> tuple[list[list[int]], Digraph]:
    """The components, and the graph among their numbers, which has no cycle."""
    members = components(graph)
    number = {node: k for k, nodes in enumerate(members) for node in nodes}
    return members, {
        k: {number[source] for node in nodes for source in graph[node]} - {k}
        for k, nodes in enumerate(members)
    }


def breadth_first(graph: Digraph) -> list[int]:
    """A graph with no cycle, generation by generation: each node after its sources."""
    return list(_sorter(graph).static_order())


def lowest_first(graph: Digraph) -> list[int]:
    """Each time, the lowest node whose sources have all been given. A cycle is a CycleError."""
    sorter, order = _sorter(graph), []
    ready: list[int] = []
    sorter.prepare()
    while sorter.is_active():
        for node in sorter.get_ready():
            heapq.heappush(ready, node)
        order.append(heapq.heappop(ready))
        sorter.done(order[-1])
    return order


def _sorter(graph: Digraph) -> TopologicalSorter[int]:
    """Ties go by the order of the graph's nodes, so all are added before any edge."""
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(graph, ()))
    for node, sources in graph.items():
        sorter.add(node, *dict.fromkeys(sources))
    return sorter
