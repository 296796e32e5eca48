"""The state from which a run goes on with new parameters, and what those cannot do."""

from collections.abc import Sequence

from sigloom._plans import Template, Values
from sigloom.blocks.delay import Delay
from sigloom.graph.arithmetic import Floating
from sigloom.graph.errors import SigloomError, SigloomWarning, warning_at
from sigloom.graph.netlist import Netlist, Node
from sigloom.graph.tuning import Case
from sigloom.scheduler.lowering.dead_time import late_copies
from sigloom.scheduler.lowering.flows import Flow, nonlinear_nodes
from sigloom.scheduler.retuning.lines import with_lines_moved
from sigloom.scheduler.retuning.sections import cascades, rearranged, rearrangement
from sigloom.scheduler.runner import Runner
from sigloom.scheduler.stage import UNTIL_RETUNED, Plan, Snapshot

_EMPTIED = (
    "these parameters part it from the filter that it ran in, so it loses what it held; "
    "to keep that, compile with exact=True"
)
_JUMPS = (
    "these parameters rearrange its sections, so its output may jump; to keep them in place, "
    "give it as a 'state_space', as 'sos' or by a 'design'"
)


def carried_over(
    runner: Runner, old: Template, values: Values, new: Template, after: Case
) -> tuple[Snapshot, list[SigloomWarning]]:
    """The `values` are those that the run has had."""

    def before() -> Case:
        case = old.case(values, keeps_complex=True)
        assert case is not None
        return case

    state: Snapshot = {k: v for k, v in runner.snapshot().items() if not k.endswith(UNTIL_RETUNED)}
    nodes, notes = new.plan.setting.nodes, list[SigloomWarning]()
    if new is not old:
        state = with_lines_moved(state, old.plan.setting.nodes, nodes)
        # A delay that was folded into a line, and whose past no line holds as it is.
        drawn = {node.name for node in old.drawn if isinstance(node.block, Delay)} - state.keys()
        emptied = (k for k in nodes if isinstance(k.block, Delay) and k.name in drawn)
        notes += [warning_at(_EMPTIED, node.origin, node.owner) for node in emptied]
    elif copies := late_copies(nodes):
        notes += _acting_early(copies, before(), after)
    if not (filters := cascades(new.drawn, new.factored, after)):
        return state, notes
    for name, earlier in cascades(old.drawn, old.factored, before()).items():
        if name in filters and (matrix := rearrangement(earlier, filters[name])) is not None:
            node = earlier.states[0]
            if node.arithmetic is Floating.DOUBLE and not _is_integrated(node, nodes):
                state = rearranged(state, earlier, filters[name], matrix)
            else:
                notes.append(warning_at(_JUMPS, node.origin, node.owner))
    return state, notes


def _is_integrated(state: Node, nodes: Netlist) -> bool:
    """By the adaptive solver, which holds the present state as a point on its last step."""
    bodies = (node.block.body for node in nodes if isinstance(node.block, Flow))
    return any(
        nonlinear_nodes(body, range(len(body)))
        for body in bodies
        if any(node.owner == state.owner for node in body)
    )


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


def _acting_early(copies: Sequence[Node], before: Case, after: Case) -> tuple[SigloomWarning, ...]:
    """Of the nodes that stand in for those before a transport delay."""
    changed = {k.owner: k for k in copies if before.value(k.block) != after.value(k.block)}
    cause = (
        "its new value also acts on what is still inside the transport delay after it, and so "
        "comes too early; apply it in discrete time, before the hold"
    )
    return tuple(warning_at(cause, node.origin, node.owner) for node in changed.values())
