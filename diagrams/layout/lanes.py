"""Split a graph into level lanes, and find their order from left to right and from top to bottom.

The first lane is the forward path. Each further lane is an ear: it leaves a unit that already has
a lane, passes some that have none, and joins another. One that ends upstream of its start is
feedback, and runs to the left. A unit has two stations along its lane: its symbol, and the fork
at which ears leave its outputs.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

# What a place in the stack costs, counted in crossings.
_FEEDBACK_ABOVE, _WRONG_SIDE, _SHARED_SIDE, _DISTANCE = 2.5, 0.3, 0.4, 0.01
_MOST_RESTACKED = 80


@dataclass(frozen=True, eq=False)
class Edge:
    source: int
    target: int
    source_port: str
    target_port: str


@dataclass(eq=False)
class Lane:
    """`start` and `end` tie it to other lanes. `sense` is 1 to the right and -1 to the left."""

    units: list[int]
    inner: list[Edge] = field(default_factory=list)
    start: Edge | None = None
    end: Edge | None = None
    sense: int = 1

    def stations(self) -> list[int]:
        """From left to right."""
        own = [station for unit in self.units for station in (symbol_of(unit), fork_of(unit))]
        first = [fork_of(self.start.source)] if self.start else []
        last = [symbol_of(self.end.target)] if self.end else []
        return (first + own + last)[:: self.sense]


def symbol_of(unit: int) -> int:
    return 2 * unit


def fork_of(unit: int) -> int:
    return 2 * unit + 1


class Lanes:
    """`roots` are all the units, those best to start from first; `ends` are the outputs."""

    def __init__(
        self, edges: Sequence[Edge], roots: Sequence[int], ends: Collection[int], main: int | None
    ) -> None:
        self.leaving: dict[int, list[Edge]] = defaultdict(list)
        self.entering: dict[int, list[Edge]] = defaultdict(list)
        for edge in edges:
            self.leaving[edge.source].append(edge)
            self.entering[edge.target].append(edge)
        self.lane_of: dict[int, Lane] = {}
        self._back: set[Edge] = set()
        self._used: set[Edge] = set()
        self._right_of: dict[int, list[int]] = defaultdict(list)
        # Of the best way on from a unit: whether it reaches the main output, any, and its length.
        self._promise: dict[int, tuple[bool, bool, int]] = {}
        self._loops_back: set[int] = set()
        for unit in self._finishing_order(roots):
            onward = [each.target for each in self.leaving[unit] if each not in self._back]
            best = max((self._promise[each] for each in onward), default=(False, False, 0))
            self._promise[unit] = best[0] or unit == main, best[1] or unit in ends, best[2] + 1
            if len(onward) < len(self.leaving[unit]) or self._loops_back.intersection(onward):
                self._loops_back.add(unit)
        # For each piece of the graph that hangs together, its lanes in the order found.
        self.pieces = [self._piece(root) for root in roots if root not in self.lane_of]

    def _finishing_order(self, roots: Sequence[int]) -> Iterator[int]:
        """Depth first, noting the edges that close loops."""
        seen: set[int] = set()
        for root in roots:
            trail = {} if root in seen else {root: iter(self.leaving[root])}
            seen.add(root)
            while trail:
                edge = next(trail[next(reversed(trail))], None)
                if edge is None:
                    yield trail.popitem()[0]
                elif edge.target in trail:
                    self._back.add(edge)
                elif edge.target not in seen:
                    seen.add(edge.target)
                    trail[edge.target] = iter(self.leaving[edge.target])

    def _piece(self, root: int) -> list[Lane]:
        lanes: list[Lane] = []
        waiting: list[tuple[int, int, int, Edge]] = []
        lane: Lane | None = self._onward(Lane([root]), is_first=True)
        count = 0
        while lane:
            self._settle(lane)
            lanes.append(lane)
            for unit in lane.units:
                for edge in self.leaving[unit] + self.entering[unit]:
                    # Feedback goes first, so that it has the room underneath.
                    turn = 2 if edge.source != unit else int(not self._is_feedback(edge))
                    count += 1
                    heapq.heappush(waiting, (turn, -self._promise[edge.target][2], count, edge))
            lane = None
            while waiting and not lane:
                if (edge := heapq.heappop(waiting)[-1]) not in self._used:
                    lane = self._ear(edge)
        return lanes

    def _is_feedback(self, edge: Edge) -> bool:
        target = edge.target
        return edge in self._back or (target in self._loops_back and not self._promise[target][1])

    def _ear(self, edge: Edge) -> Lane:
        if edge.source not in self.lane_of:
            return self._backward(Lane([edge.source], end=edge))
        if edge.target in self.lane_of:
            return Lane([], start=edge, end=edge)
        return self._onward(Lane([edge.target], start=edge), is_first=False)

    def _onward(self, lane: Lane, is_first: bool) -> Lane:
        def worth(edge: Edge) -> tuple[bool, bool, bool, bool, int]:
            is_main, is_output, length = self._promise[edge.target]
            is_placed = edge.target in self.lane_of
            # An ear had better join up than stop at a side output.
            loops_back = not is_first and edge.target in self._loops_back
            return (
                is_main and not is_placed,
                is_placed,
                loops_back and not is_main,
                is_output,
                length,
            )

        own = set(lane.units)
        while ways := [each for each in self.leaving[lane.units[-1]] if each.target not in own]:
            edge = max(ways, key=worth)
            if edge.target in self.lane_of:
                lane.end = edge
                break
            lane.inner.append(edge)
            lane.units.append(edge.target)
            own.add(edge.target)
        return lane

    def _backward(self, lane: Lane) -> Lane:
        while ways := [
            each
            for each in self.entering[lane.units[0]]
            if each not in self._back and each.source not in lane.units
        ]:
            edge = max(ways, key=lambda each: len(self.entering[each.source]))
            lane.inner.insert(0, edge)
            lane.units.insert(0, edge.source)
        return lane

    def _settle(self, lane: Lane) -> None:
        if lane.start and lane.end:
            start, end = fork_of(lane.start.source), symbol_of(lane.end.target)
            leans_left = lane.end in self._back or self.lane_of[lane.end.target].sense < 0
            is_left = not self._precedes(start, end) if leans_left else self._precedes(end, start)
            lane.sense = -1 if is_left else 1
        for left, right in pairwise(lane.stations()):
            self._right_of[left].append(right)
        self._used.update(filter(None, [lane.start, *lane.inner, lane.end]))
        self.lane_of.update(dict.fromkeys(lane.units, lane))

    def _precedes(self, left: int, right: int) -> bool:
        seen, waiting = {left}, [left]
        while waiting and right not in seen:
            fresh = [each for each in self._right_of[waiting.pop()] if each not in seen]
            seen.update(fresh)
            waiting += fresh
        return right in seen

    def ranks(self, lanes: Sequence[Lane], width_of: Callable[[int], float]) -> dict[int, int]:
        """An order of the stations from left to right, which keeps each ear short."""
        import networkx as nx

        graph: nx.DiGraph[int] = nx.DiGraph()
        for lane in lanes:
            nx.add_path(graph, lane.stations())
        order = list(nx.topological_sort(graph))

        def width(station: int) -> float:
            # A rung of one unit counts for nothing, so that a ladder's rungs do not overlap.
            lane = self.lane_of[station // 2]
            is_rung = len(lane.units) == 1 and lane.start
            return 0.001 if station % 2 or is_rung else width_of(station // 2)

        x: dict[int, float] = {}
        for station in order:
            x[station] = max((x[each] + width(each) for each in graph.pred[station]), default=0)
            # A side output comes before a large unit, rather than having to pass round it.
            x[station] += 0.01 * (width(station) > 1)
        for station in reversed(order):
            lane = self.lane_of[station // 2]
            if (lane.sense < 0 or (lane.end and not lane.start)) and graph.succ[station]:
                x[station] = min(x[each] for each in graph.succ[station]) - width(station)
        return {station: rank for rank, station in enumerate(sorted(order, key=x.__getitem__))}


@dataclass(frozen=True)
class _Tie:
    """The upright wire between an ear and the lane that it leaves or joins."""

    rank: int
    ear: Lane
    host: Lane
    is_end: bool


def stacked(lanes: Sequence[Lane], lane_of: dict[int, Lane], ranks: dict[int, int]) -> list[Lane]:
    """From top to bottom. Each lane goes where it adds the fewest crossings."""
    spans = {lane: (ranks[each[0]], ranks[each[-1]]) for lane in lanes if (each := lane.stations())}
    stack = [lanes[0]]
    ties: list[_Tie] = []
    for lane in lanes[1:]:
        if lane.start:
            source = lane.start.source
            ties.append(_Tie(ranks[fork_of(source)], lane, lane_of[source], is_end=False))
        if lane.end:
            target = lane.end.target
            ties.append(_Tie(ranks[symbol_of(target)], lane, lane_of[target], is_end=True))
        stack.insert(_best_place(lane, stack, ties, spans), lane)
    for lane in [*lanes[1:]] * 2 if len(lanes) <= _MOST_RESTACKED else ():
        stack.remove(lane)
        stack.insert(_best_place(lane, stack, ties, spans), lane)
    return stack


def _best_place(
    lane: Lane, stack: Sequence[Lane], ties: Sequence[_Tie], spans: dict[Lane, tuple[int, int]]
) -> int:
    level = {each: position for position, each in enumerate(stack)}
    # The cost of each place, as differences from the place above.
    steps = [0.0] * (len(stack) + 2)

    def charge(first: int, last: int, cost: float) -> None:
        steps[first] += cost
        steps[last + 1] -= cost

    def charge_beyond(other: int, host: int, cost: float) -> None:
        charge(*((0, other) if other < host else (other + 1, len(stack))), cost)

    left, right = spans[lane]
    own = [tie for tie in ties if lane in (tie.ear, tie.host)]
    for tie in own:
        host = level[tie.host if tie.ear is lane else tie.ear]
        for other, position in level.items():
            start, stop = spans[other]
            if position != host and start <= right and left <= stop:
                charge_beyond(position, host, 1 if start < tie.rank < stop else _DISTANCE)
    end = next((tie.rank for tie in own if tie.ear is lane and tie.is_end), None)
    for tie in ties:
        if left <= tie.rank <= right and lane is not tie.ear and lane is not tie.host:
            ear, host = level[tie.ear], level[tie.host]
            if left < tie.rank < right:
                charge(min(ear, host) + 1, max(ear, host), 1)
            elif tie.rank == end:
                charge(*((0, host) if ear < host else (host + 1, len(stack))), _SHARED_SIDE)
    hosts = [level[tie.host] for tie in own if tie.ear is lane]
    if lane.sense < 0:
        charge(0, min(hosts), _FEEDBACK_ABOVE)
    elif lane.end:
        charge(max(hosts) + 1, len(stack), _WRONG_SIDE)
    else:
        charge(0, min(hosts), _WRONG_SIDE)
    costs = list(accumulate(steps[:-1]))
    return min(range(len(costs)), key=lambda place: (round(costs[place], 6), -place))
