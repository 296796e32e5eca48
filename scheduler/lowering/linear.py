"""State-space matrices read off a graph of gains and adders."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.filters.algebra.precise import Precise, precise
from sigloom.graph.netlist import Node


def linear_forms(
    nodes: Sequence[Node], order: Sequence[int], unknowns: Mapping[int, int], size: int
) -> dict[int, Precise]:
    """Each node as a row of weights on `size` unknowns. To be called with `many_digits`.

    `unknowns` gives the column of each node that is a state or an input. The other nodes in `order`
    are gains and adders, each after its inputs.
    """
    identity = precise(np.eye(size))
    rows = {index: identity[column] for index, column in unknowns.items()}
    blocks = ((index, nodes[index].block) for index in order)
    gains = {index: Decimal(block.gain.real) for index, block in blocks if isinstance(block, Gain)}
    return linear_rows(nodes, order, rows, gains)


def linear_rows(
    nodes: Sequence[Node], order: Sequence[int], known: Mapping[int, Any], gains: Mapping[int, Any]
) -> dict[int, Any]:
    """The same in any arithmetic, from the rows of the unknowns and the value of each gain."""
    rows = dict(known)
    for index in order:
        if index in rows:
            continue
        node = nodes[index]
        if index in gains:
            rows[index] = rows[node.inputs[0]] * gains[index]
        else:
            assert isinstance(node.block, Add), f"{node.name} is not linear"
            first, *rest = (
                rows[k] * sign for k, sign in zip(node.inputs, node.block.signs, strict=True)
            )
            rows[index] = sum(rest, first)
    return rows
