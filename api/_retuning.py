"""What new parameters cannot do in the middle of a run."""

from collections.abc import Sequence

from sigloom.graph.errors import SigloomError, SigloomWarning, warning_at
from sigloom.graph.netlist import Node
from sigloom.graph.tuning import Case
from sigloom.scheduler.stage import Plan, Snapshot


def check_same_ends(old: Plan, new: Plan) -> None:
    ends = {**new.inputs, **new.outputs}
    for name, tap in {**old.inputs, **old.outputs}.items():
        if tap.clock != ends[name].clock:
            change = f"the clock of '{name}' from {tap.clock} to {ends[name].clock}"
        elif len(tap.channels) != len(ends[name].channels):
            change = f"how the channels of '{name}' are run"
        else:
            continue
        raise SigloomError(f"that would change {change} in mid-run; call reset() first")


def lost_state(old: Plan, before: Snapshot, after: Snapshot) -> tuple[SigloomWarning, ...]:
    """A block that takes another shape has no place for all that it held."""
    lost = {name for name, held in before.items() if name not in after and held.any()}
    owners = {node.owner: node for node in old.setting.nodes if node.name in lost}
    cause = (
        "these parameters change its shape, so it loses some of what its delays held; "
        "to keep that, fix its order and its 'form'"
    )
    return tuple(warning_at(cause, node.origin, node.owner) for node in owners.values())


def acting_early(copies: Sequence[Node], before: Case, after: Case) -> tuple[SigloomWarning, ...]:
    """Of the nodes that stand in for those before a transport delay."""
    changed = {k.owner: k for k in copies if before.value(k.block) != after.value(k.block)}
    cause = (
        "its new value also acts on what is still inside the transport delay after it, and so "
        "comes too early; apply it in discrete time, before the hold"
    )
    return tuple(warning_at(cause, node.origin, node.owner) for node in changed.values())
