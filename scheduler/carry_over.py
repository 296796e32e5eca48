"""Carry a cascade's state over to new coefficients, where its sections have changed places.

Sections that are found from roots are ordered by their poles, so the least change can reorder
them. The filter is then nearly the same, but its delays mean something else. They are given the
values from which the new sections ring on most nearly as the old ones would have.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.blocks.delay import Delay
from sigloom.graph.arithmetic import Floating
from sigloom.graph.loops import evaluation_order
from sigloom.graph.netlist import Netlist, readers_of
from sigloom.graph.tuning import Case, gathered
from sigloom.scheduler.lowering.linear import linear_rows
from sigloom.scheduler.stage import Snapshot

# The sections have changed places if their ringing changes so many times more than the filter.
_JUMP = 4.0
_MOST_STATES, _MOST_NUMBERS, _DIED_AWAY = 128, 2**20, 1e-2


class _Matrices(NamedTuple):
    A: NDArray[Any]
    B: NDArray[Any]
    C: NDArray[Any]


def carried_over(
    state: Snapshot, nodes: Netlist, owners: Collection[str], before: Case, after: Case
) -> Snapshot:
    """`owners` are the filters whose sections are found from roots."""
    filters: dict[tuple[str, int], list[int]] = defaultdict(list)
    for index, node in enumerate(nodes):
        if node.owner in owners:
            filters[node.owner, node.channel].append(index)
    found = dict(state)
    for members in filters.values():
        delays = [k for k in members if isinstance(nodes[k].block, Delay)]
        has_sections = any(nodes[k].role.startswith("section") for k in delays)
        if not (has_sections and 2 < len(delays) <= _MOST_STATES and _is_plain(nodes, members)):
            continue
        old, new = (_matrices(nodes, members, delays, case) for case in (before, after))
        held = np.concatenate([state[nodes[k].name] for k in delays])
        with np.errstate(all="ignore"):
            if (moved := _moved(old, new, held)) is not None:
                found |= {nodes[k].name: row[None] for k, row in zip(delays, moved, strict=True)}
    return found


def _is_plain(nodes: Netlist, members: list[int]) -> bool:
    return all(
        nodes[k].arithmetic is Floating.DOUBLE
        and (isinstance(block := nodes[k].block, Gain | Add) or getattr(block, "samples", 0) == 1)
        for k in members
    )


def _matrices(nodes: Netlist, members: list[int], delays: list[int], case: Case) -> _Matrices:
    inside, readers = set(members), readers_of(nodes)
    inputs = sorted({source for k in members for source in nodes[k].inputs} - inside)
    gains = {k: block.gain.real for k in members if isinstance(block := nodes[k].block, Gain)}
    values = gathered(list(gains.values()), [case], float)[:, 0]
    unknowns = dict(zip(delays + inputs, np.eye(len(delays + inputs)), strict=True))
    order = evaluation_order(nodes, members)
    rows = linear_rows(nodes, order, unknowns, dict(zip(gains, values, strict=True)))
    step = np.array([rows[nodes[k].inputs[0]] for k in delays])
    seen = np.array([rows[k] for k in members if not inside.issuperset(readers[k])])
    return _Matrices(step[:, : len(delays)], step[:, len(delays) :], seen[:, : len(delays)])


def _moved(old: _Matrices, new: _Matrices, held: NDArray[Any]) -> NDArray[Any] | None:
    """None if the delays mean what they did."""
    # What each state gives at the output, over a stretch that doubles until it has died away.
    was, now, powers = old.C, new.C, (old.A, new.A)
    while was.size < _MOST_NUMBERS and _DIED_AWAY < max(abs(x).max() for x in powers) < 1e9:
        was, now = np.vstack([was, was @ powers[0]]), np.vstack([now, now @ powers[1]])
        powers = powers[0] @ powers[0], powers[1] @ powers[1]
    if not all(np.isfinite(each).all() for each in (was, now, held)):
        return None
    if not _change(was, now) > _JUMP * _change(was @ old.B, now @ new.B) + 1e-3:
        return None
    sizes = np.linalg.norm(now, axis=0)[:, None] + 1e-300
    return np.asarray(np.linalg.lstsq(now / sizes.T, was @ held, 1e-10)[0] / sizes)


def _change(before: NDArray[Any], after: NDArray[Any]) -> float:
    """That of the column which changes most, as a share of its size."""
    shares = np.linalg.norm(after - before, axis=0) / np.linalg.norm(before, axis=0)
    return float(np.nan_to_num(shares, nan=0, posinf=1).max(initial=0))
