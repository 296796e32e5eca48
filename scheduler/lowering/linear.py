"""State-space matrices read off a graph of gains and adders."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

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
    for index in order:
        if index in rows:
            continue
        node = nodes[index]
        if isinstance(node.block, Gain):
            rows[index] = rows[node.inputs[0]] * Decimal(node.block.gain.real)
        else:
            assert isinstance(node.block, Add), f"{node.name} is not linear"
            first, *rest = (
                rows[k] * sign for k, sign in zip(node.inputs, node.block.signs, strict=True)
            )
            rows[index] = sum(rest, first)
    return rows
