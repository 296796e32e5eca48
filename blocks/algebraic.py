"""Delay-free loops, solved.

A few nodes of a loop are torn, so that the rest follow from them: t = g(t, u), for the signals u
that enter the loop. Each torn node is then replaced by the solution for t.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigloom.blocks.arithmetic import Add, Gain, Multiply
from sigloom.blocks.delay import Delay, Taps
from sigloom.blocks.nonlinear import Operation
from sigloom.graph.declaration import Block
from sigloom.graph.loops import loops_in, wiring
from sigloom.graph.netlist import Editor, Netlist, Node


class Solution(Block):
    """One unknown of t = g(t, u), found by Newton's method. Its inputs are u.

    In `equations`, a node's inputs count through u, then t, then the equations before it.
    `results` are the places of g(t, u) in that count.
    """

    type = "solution"
    equations: Netlist
    results: tuple[int, ...]
    unknown: int


def solved(nodes: Netlist, *, linear_only: bool = False) -> Netlist:
    """Solve each loop that is made of gains, adders, multipliers and operations alone."""
    net = Editor(nodes)
    for loop in loops_in(wiring(nodes, instant=True)):
        for index in loop:
            _open_first_tap(net, index)
    for loop in loops_in(wiring(net.nodes, instant=True)):
        members = [net[index] for index in loop]
        if all(isinstance(node.block, Gain | Add) for node in members):
            _solve_linear(net, loop)
        elif not linear_only and all(
            isinstance(node.block, Gain | Add | Multiply | Operation) for node in members
        ):
            _solve_nonlinear(net, loop)
    return net.finish()


def _open_first_tap(net: Editor, index: int) -> None:
    node = net[index]
    if isinstance(node.block, Taps):
        first, *rest = node.block.taps
        past = net.add(
            node, "rest", Taps(tuple(rest)), net.add(node, "past", Delay(), *node.inputs)
        )
        net.put(index, Add((1, 1)), past, net.add(node, "first", Gain(first), *node.inputs))


def _torn(nodes: Sequence[Node], loop: list[int]) -> tuple[list[int], list[int], list[int]]:
    """The signals that enter, the torn nodes, and all the nodes in an order of evaluation."""
    import networkx as nx

    graph, torn = wiring(nodes, loop), []
    while left := loops_in(graph):
        torn.append(max(left[0], key=lambda k: graph.in_degree(k) * graph.out_degree(k)))
        graph.remove_edges_from(list(graph.out_edges(torn[-1])))
    entering = sorted({source for index in loop for source in nodes[index].inputs} - set(loop))
    return entering, torn, list(nx.lexicographical_topological_sort(graph))


def _solve_linear(net: Editor, loop: list[int]) -> None:
    entering, torn, order = _torn(net.nodes, loop)
    given = dict(zip([*torn, *entering], np.eye(len(torn) + len(entering)), strict=True))
    rows: dict[int, np.typing.NDArray[np.float64]] = {}
    for index in order:
        block = net[index].block
        weights = (block.gain,) if isinstance(block, Gain) else getattr(block, "signs", ())
        terms = (given[k] if k in given else rows[k] for k in net[index].inputs)
        rows[index] = np.dot(weights, list(terms))
    g = np.array([rows[index] for index in torn])
    matrix = np.eye(len(torn)) - g[:, : len(torn)]
    # Singular means that rounding the gains could make it so, however the signals are scaled.
    size = np.eye(len(torn)) + abs(g[:, : len(torn)])
    if (
        not np.linalg.det(matrix)
        or max(abs(np.linalg.eigvals(abs(np.linalg.inv(matrix)) @ size))) > 1e14
    ):
        owners = ", ".join(dict.fromkeys(net[index].owner for index in loop))
        raise net[loop[0]].error(
            f"the algebraic loop through {owners} is singular: its loop gain is 1, so it has no "
            "one solution; change a gain, or put a delay in the loop"
        )
    for index, weights in zip(
        torn, np.linalg.solve(matrix, g[:, len(torn) :]).tolist(), strict=True
    ):
        node, total = net[index], None
        for k, (source, weight) in enumerate(zip(entering, weights, strict=True)):
            term = net.add(node, f"solved{k}", Gain(weight if weight.imag else weight.real), source)
            total = (
                term if total is None else net.add(node, f"solved_sum{k}", Add((1, 1)), total, term)
            )
        if total is None:
            raise node.error("nothing enters its algebraic loop; wire a signal into it")
        net.put(index, Add((1,)), total)


def _solve_nonlinear(net: Editor, loop: list[int]) -> None:
    entering, torn, order = _torn(net.nodes, loop)
    known = len(entering) + len(torn)
    computed = {index: known + k for k, index in enumerate(order)}
    place = computed | {index: k for k, index in enumerate([*entering, *torn])}
    equations = tuple(
        replace(net[index], inputs=tuple(place[k] for k in net[index].inputs)) for index in order
    )
    results = tuple(computed[index] for index in torn)
    for unknown, index in enumerate(torn):
        net.put(index, Solution(equations, results, unknown), *entering)
