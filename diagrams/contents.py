"""What to draw of a system: the netlist that is simulated, with some blocks left closed."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from sigloom.blocks.analog_filter import AnalogFilter
from sigloom.blocks.anti_alias import AntiAlias
from sigloom.blocks.arithmetic import Add
from sigloom.blocks.delay import Taps
from sigloom.blocks.filter import Filter
from sigloom.blocks.time_reversal import Reverse
from sigloom.diagrams.captions import coefficient_symbols, part_for
from sigloom.diagrams.form_rails import MOST_DELAYS
from sigloom.diagrams.parts import Connection, Diagram, Kind, Part
from sigloom.diagrams.rate_labels import rate_labels
from sigloom.diagrams.text import words
from sigloom.graph.declaration import Block, Timing
from sigloom.graph.errors import SigloomError, unknown
from sigloom.graph.expand import RateNeededError, Resolved, expand
from sigloom.graph.flatten import Instance
from sigloom.graph.netlist import Builder, Netlist
from sigloom.graph.terminals import Input, Junction, Output

MOST_SYMBOLS = 3000
# A line that is elided takes few symbols, but all its taps are placed first.
MOST_TAPS = 10_000


@dataclass(frozen=True)
class View:
    """`expand` is True for all that can be opened, False for nothing, or names to open.

    None opens only a filter that is the whole system.
    """

    expand: bool | Collection[str] | None = None
    form: str | None = None
    as_symbols: bool = False
    is_flow: bool = False
    elides: bool = True


class _Closed(Block):
    """Stands in the netlist for one output of a block that is not opened."""

    type = "closed"
    block: Block
    index: int
    output: str = ""
    # The port that each input of the node enters.
    entered: tuple[str, ...] = ()

    def input_ports(self) -> tuple[str, ...]:
        return self.block.input_ports()

    def output_ports(self) -> tuple[str, ...]:
        return self.block.output_ports()

    def timing(self) -> Timing:
        return self.block.timing()

    def has_feedthrough(self) -> bool:
        return False

    def expand_ports(self, net: Builder, ports: Mapping[str, Sequence[int]]) -> list[int]:
        entered = tuple(port for port in ports for _ in ports[port])
        inputs = [signal for port in ports for signal in ports[port]]
        if isinstance(self.block, Output) or not self.output_ports():
            net.add(replace(self, entered=entered), *inputs)
            return inputs[: len(self.output_ports())]
        return [
            net.add(replace(self, output=output, entered=entered), *inputs)
            for output in self.output_ports()
        ]


def diagram_of(system: Resolved, name: str, view: View) -> Diagram:
    """What is too large to draw is collapsed, with a note that says so."""
    system = _in_form(system, view.form)
    opened, subsystems = _opened(system, view)
    notes: tuple[str, ...] = ()
    try:
        nodes = _netlist(system, opened, subsystems)
    except RateNeededError as error:
        if view.expand is None and view.form is None:
            return diagram_of(system, name, replace(view, expand=False))
        error.cause = (
            "it cannot be drawn opened until its sample rate is known; "
            "give one, as in '--rate 48kHz' or rate=48000, or draw it collapsed"
        )
        raise
    parts, connections = _read(system, nodes or (), subsystems, view.as_symbols)
    if (
        nodes is None
        or (_elided_count(system, parts) if view.elides else len(parts)) > MOST_SYMBOLS
    ):
        notes = ("Collapsed: there are too many parts to draw each.",)
        parts, connections = _read(system, _netlist(system, (), ()) or (), (), view.as_symbols)
    if notes and len(parts) > MOST_SYMBOLS:
        notes = (f"Collapsed: {len(system.flat.instances):,} blocks are too many to draw each.",)
        parts, connections = _outline(name, parts, connections)
    return Diagram(name, tuple(parts), tuple(connections), notes, view.is_flow, view.elides)


def _in_form(system: Resolved, form: str | None) -> Resolved:
    if form is None:
        return system
    form = Filter.declared_keys()["form"].kind.read(form, {})
    if not any(isinstance(each.block, Filter) for each in system.flat.instances):
        raise SigloomError("the system has no 'filter' block to redraw; leave the form out")
    instances = tuple(
        replace(each, block=replace(each.block, form=form))
        if isinstance(each.block, Filter)
        else each
        for each in system.flat.instances
    )
    return replace(system, flat=replace(system.flat, instances=instances))


def _opened(system: Resolved, view: View) -> tuple[set[int], set[str]]:
    """The blocks to open, by position, and the subsystems, by name."""
    instances = system.flat.instances
    filters = {i for i, each in enumerate(instances) if isinstance(each.block, Filter)}
    subsystems = {name for each in instances for name in _around(each)}
    if view.expand is True or (view.expand is None and view.form):
        analog = (
            i
            for i, each in enumerate(instances)
            if isinstance(each.block, AnalogFilter | AntiAlias)
        )
        return filters or set(analog), subsystems
    if not view.expand:
        blocks = [each for each in instances if not isinstance(each.block, Input | Output)]
        is_alone = view.expand is None and len(blocks) == 1 and len(instances) == 3
        return filters if is_alone else set(), set()
    known = {each.name: i for i, each in enumerate(instances) if _is_block(each)}
    for name in view.expand:
        if name not in known and name not in subsystems:
            raise unknown("block to open", name, [*known, *sorted(subsystems)])
    opened = {known[name] for name in view.expand if name in known}
    inside = (each for each in instances if {each.name, *_around(each)} & set(view.expand))
    wanted = tuple(f"{name}/" for name in view.expand)
    around = {name for each in inside for name in _around(each)}
    return opened, {name for name in around if any(w.startswith(f"{name}/") for w in wanted)}


def _is_block(instance: Instance) -> bool:
    return not isinstance(instance.block, Input | Junction)


def _around(instance: Instance) -> list[str]:
    """The subsystems that hold it, from the outermost."""
    return ["/".join(instance.path[:depth]) for depth in range(1, len(instance.path))]


def _closed_around(instance: Instance, subsystems: Collection[str]) -> str | None:
    return next((name for name in _around(instance) if name not in subsystems), None)


def _netlist(
    system: Resolved, opened: Collection[int], subsystems: Collection[str]
) -> Netlist | None:
    """None if it would be too large. A subsystem that is opened leaves only wires of its own."""
    instances = list(system.flat.instances)
    for index, each in enumerate(instances):
        is_wire = type(each.block) is Junction and not _closed_around(each, subsystems)
        if index not in opened and not is_wire:
            instances[index] = replace(each, block=_Closed(each.block, index))
    system = replace(system, flat=replace(system.flat, instances=tuple(instances)))
    nodes = expand(system).nodes
    taps = sum(len(node.block.taps) for node in nodes if isinstance(node.block, Taps))
    if opened and max(taps, len(nodes) // 4) > MOST_TAPS:
        return None
    return expand(system, in_full=True).nodes if opened else nodes


def _elided_count(system: Resolved, parts: Sequence[Part]) -> int:
    """The most symbols that are left once each long line has lost its middle."""
    lines = Counter((part.owner, *re.findall(r"section\d+|\w+ward", part.role)) for part in parts)
    filters = {each.name for each in system.flat.instances if isinstance(each.block, Filter)}
    return sum(min(n, 6 * MOST_DELAYS) if line[0] in filters else n for line, n in lines.items())


def _read(
    system: Resolved, nodes: Netlist, subsystems: Collection[str], as_symbols: bool
) -> tuple[list[Part], list[Connection]]:
    instances, nodes = system.flat.instances, _without_reversals(nodes)
    entries = _subsystem_inputs(system)
    # For each node: the key of its part, and the port of that part which it is the output of.
    keys: list[tuple[object, str]] = []
    parts: dict[object, Part] = {}
    ports: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    feeds: list[tuple[int, object, str, bool]] = []
    for position, node in enumerate(nodes):
        block, is_discrete = node.block, node.clock is not None
        if not isinstance(block, _Closed):
            keys.append((position, ""))
            parts[position] = part_for(
                block, node.owner, node.role, is_discrete=is_discrete, as_symbol=as_symbols
            )
            signs = block.signs if isinstance(block, Add) else (1,) * len(node.inputs)
            feeds += [(x, position, "", s < 0) for x, s in zip(node.inputs, signs, strict=True)]
        elif box := _closed_around(instance := instances[block.index], subsystems):
            port = instance.path[-1]
            keys.append((box, port))
            parts.setdefault(box, Part(Kind.SUBSYSTEM, box, text=words(box)))
            if isinstance(instance.block, Junction) and _around(instance)[-1] == box:
                ports[box][block.index not in entries].append(port)
                if block.index in entries:
                    feeds.append((node.inputs[0], box, port, False))
        else:
            key: object = (block.index,)
            keys.append((key, block.output))
            if key not in parts:
                parts[key] = part_for(
                    block.block, node.owner, "", is_discrete=is_discrete, as_symbol=as_symbols
                )
                is_sum = isinstance(block.block, Add)
                entered = block.entered
                if len(set(entered)) < len(entered) and not parts[key].kind.is_circle:
                    # A box that gathers wires at one port gets a numbered port for each.
                    entered = tuple(f"{port} {k}" for k, port in enumerate(entered, start=1))
                    parts[key] = replace(parts[key], inputs=entered, outputs=block.output_ports())
                for source, port in zip(node.inputs, entered, strict=True):
                    feeds.append((source, key, port, is_sum and port == "minus"))
    for box, (inputs, outputs) in ports.items():
        if max(len(inputs), len(outputs)) > 1:
            parts[box] = replace(parts[box], inputs=tuple(inputs), outputs=tuple(outputs))
    for position, symbol in coefficient_symbols(nodes).items() if as_symbols else ():
        parts[position] = replace(parts[position], text=symbol)
    read = {source for source, *_ in feeds}
    rates = rate_labels(system, [(parts[keys[i][0]], nodes[i]) for i in sorted(read)])
    parts = {key: replace(part, rate=rates.get(part, part.rate)) for key, part in parts.items()}
    connections = []
    for source, key, port, is_subtracted in feeds:
        start, end = parts[keys[source][0]], parts[key]
        given = keys[source][1] if start.outputs else ""
        is_continuous = nodes[source].clock is None
        connections.append(
            Connection(start, end, given, port if end.inputs else "", is_continuous, is_subtracted)
        )
    return list(parts.values()), connections


def _without_reversals(nodes: Netlist) -> Netlist:
    """Between a filter's two reversals of time, a textbook writes z for z^-1 and omits them."""
    kept = [i for i, node in enumerate(nodes) if not isinstance(node.block, Reverse)]
    position = {old: new for new, old in enumerate(kept)}

    def source_of(index: int) -> int:
        return position[index] if index in position else source_of(nodes[index].inputs[0])

    return tuple(replace(nodes[i], inputs=tuple(map(source_of, nodes[i].inputs))) for i in kept)


def _subsystem_inputs(system: Resolved) -> set[int]:
    """The junctions by which wires enter subsystems. They come first among its instances."""
    instances, found = system.flat.instances, set()
    for link in sorted(system.flat.links, key=lambda link: link.target):
        source, target = link.source.instance, link.target.instance
        inside = instances[target].path[:-1]
        if type(instances[target].block) is not Junction:
            continue
        is_from_outside = instances[source].path[: len(inside)] != inside
        is_leading = target - 1 in found or instances[target - 1].path[: len(inside)] != inside
        is_from_own_output = type(instances[source].block) is Junction and source > target
        if is_from_outside or (is_leading and is_from_own_output):
            found.add(target)
    return found


def _outline(
    name: str, parts: Sequence[Part], connections: Sequence[Connection]
) -> tuple[list[Part], list[Connection]]:
    """The whole system as one box, between its first inputs and outputs."""
    inputs, outputs = (
        [part for part in parts if part.kind is kind][:20] for kind in (Kind.INPUT, Kind.OUTPUT)
    )
    names = [tuple(part.name for part in side) for side in (inputs, outputs)]
    box = Part(Kind.SUBSYSTEM, name, text=words(name), inputs=names[0], outputs=names[1])
    continuous = {each.target for each in connections if each.is_continuous}
    wires = [Connection(part, box, target_port=part.name) for part in inputs]
    wires += [Connection(box, part, part.name, "", part in continuous) for part in outputs]
    return [*inputs, box, *outputs], wires
