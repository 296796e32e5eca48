"""Evaluate a graph's settings, open its subsystems and check its wires."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from sigloom.graph.declaration import Block, Library, find_type
from sigloom.graph.equations.expansion import Signal, expanded
from sigloom.graph.errors import (
    Origin,
    SigloomError,
    SigloomWarning,
    listed,
    located,
    shortened,
    unknown,
    warning_at,
)
from sigloom.graph.expressions import Call, parse
from sigloom.graph.model import (
    ARROW,
    MOST_NAME_LENGTH,
    BlockSpec,
    Graph,
    Settings,
    Terminal,
    Wire,
    checked_name,
    size_of,
)
from sigloom.graph.quantities import Scope, ambiguous_level, parameter, parameter_scope
from sigloom.graph.terminals import Defined, Input, Junction, Options, Output

MOST_NESTING = 50
MOST_BLOCKS = 200_000
# In the keys of all the blocks, once subsystems are opened.
MOST_OPENED_VALUES = 10_000_000


class Port(NamedTuple):
    instance: int
    name: str


@dataclass(frozen=True, eq=False)
class Frame:
    """The parameters of the system, or of one use of a subsystem, and their values in `scope`."""

    scope: Scope
    defaults: Settings
    given: Settings = field(default_factory=Settings)
    outer: Frame | None = None


@dataclass(frozen=True)
class Instance:
    """A block in its place: `path` holds the subsystems around it, then its own name."""

    path: tuple[str, ...]
    block: Block
    origin: Origin | None
    is_output: bool
    # What its keys were read from.
    settings: Settings
    frame: Frame

    @property
    def name(self) -> str:
        return "/".join(self.path)


@dataclass(frozen=True)
class Link:
    source: Port
    target: Port
    origin: Origin | None


@dataclass(frozen=True)
class Flat:
    """A system with no subsystems left and every port wired."""

    instances: tuple[Instance, ...]
    links: tuple[Link, ...]
    options: Options
    # What the options were read from.
    settings: Settings
    frame: Frame
    warnings: tuple[SigloomWarning, ...]


def flatten(graph: Graph, library: Library, parameters: Mapping[str, object]) -> Flat:
    """`parameters` replace those of the graph, and may be arithmetic on the others."""
    for name in parameters:
        if name not in graph.parameters.values:
            with located(graph.origin):
                raise unknown("parameter", name, graph.parameters.values)
    origins = {name: at for name, at in graph.parameters.origins.items() if name not in parameters}
    scope = parameter_scope({**graph.parameters.values, **parameters}, origins, {}, {})
    if not graph.outputs:
        raise SigloomError("the system has no outputs; declare one and wire it", graph.origin)
    if _opened_size(graph, {}, {}, 0) > MOST_BLOCKS:
        raise _too_many_blocks(graph.origin)
    flattener = _Flattener(library)
    flattener.open(graph, (), frame := Frame(scope, graph.parameters), {})
    links = sorted(flattener.links, key=flattener.link_order)
    options = Options.from_settings(graph.options, scope)
    return Flat(
        tuple(flattener.instances),
        tuple(links),
        options,
        graph.options,
        frame,
        tuple(flattener.warnings),
    )


def inner_scope(given: Settings, defaults: Settings, type: str, outer: Scope) -> Scope:
    """That inside one use of the subsystem `type`."""
    values = {}
    for name, raw in given.values.items():
        with located(given.origins.get(name)):
            if name not in defaults.values:
                raise unknown(f"parameter of '{type}':", name, defaults.values)
            with located(None, about=f"'{name}'"):
                values[name] = parameter(raw, outer)
    return parameter_scope(defaults.values, defaults.origins, values, outer)


def _too_many_blocks(origin: Origin | None) -> SigloomError:
    return SigloomError(f"the system opens into over {MOST_BLOCKS:,} blocks; use fewer", origin)


def _opened_size(
    graph: Graph, outer: Mapping[str, Graph], sizes: dict[int, int], depth: int
) -> int:
    """Counted with each subsystem visited once, so that a huge system is refused at once."""
    if id(graph) not in sizes and depth <= MOST_NESTING:
        # A subsystem that contains itself is refused later, by name.
        sizes[id(graph)] = 0
        systems = {**outer, **graph.systems} if graph.systems else outer
        inner = (systems[each.type] for each in graph.blocks if each.type in systems)
        own = len(graph.inputs) + len(graph.blocks) + len(graph.outputs)
        sizes[id(graph)] = own + sum(_opened_size(g, systems, sizes, depth + 1) for g in inner)
    return sizes.get(id(graph), 0)


def natural_order(name: str) -> list[tuple[str, int]]:
    """Sorts `tap2` before `tap10`."""
    parts = re.findall(r"([^0-9]*)([0-9]{0,18})", name)
    return [*((text, int(digits or -1)) for text, digits in parts), (name, 0)]


@dataclass
class _Member:
    """What a name in a wire stands for."""

    kind: str
    origin: Origin | None
    inputs: Mapping[str, Port]
    outputs: Mapping[str, Port]
    block: Block | None = None
    fed: dict[str, Wire] = field(default_factory=dict)

    @property
    def gathers(self) -> bool:
        return bool(self.block and self.block.gathers)


class _Flattener:
    def __init__(self, library: Library) -> None:
        self.library = library
        self.types: dict[str, type[Block]] = {}
        self.instances: list[Instance] = []
        self.links: list[Link] = []
        self.opened: list[Graph] = []
        self.warnings: list[SigloomWarning] = []
        self.entry_count = self.value_count = 0

    def count(self, entries: int, values: int) -> None:
        self.entry_count += entries
        self.value_count += values
        if self.entry_count > MOST_BLOCKS:
            raise _too_many_blocks(None)
        if self.value_count > MOST_OPENED_VALUES or len(self.links) > 2 * MOST_BLOCKS:
            raise SigloomError(
                f"the system opens into over {MOST_OPENED_VALUES:,} values or "
                f"{2 * MOST_BLOCKS:,} wires; use fewer"
            )

    def link_order(self, link: Link) -> tuple[list[tuple[str, int]], str]:
        # Sums are taken in the order of their terms' names, so moving a line changes no bit.
        return natural_order(self.instances[link.source.instance].name), link.source.name

    def open(
        self, graph: Graph, path: tuple[str, ...], frame: Frame, systems: Mapping[str, Graph]
    ) -> dict[str, _Member]:
        self.opened.append(graph)
        systems = {**systems, **graph.systems} if graph.systems else systems
        members: dict[str, _Member] = {}

        def enter(kind: str, entries: Iterable[Terminal | BlockSpec]) -> None:
            for entry in entries:
                inner = (*path, entry.name)
                with located(entry.origin, "/".join(inner) if kind.endswith("block") else None):
                    self.count(1, 0)
                    if checked_name(entry.name) in members:
                        raise SigloomError(
                            f"'{entry.name}' names both this {kind} and an earlier "
                            f"{members[entry.name].kind}; rename one"
                        )
                    if isinstance(entry, Terminal):
                        members[entry.name] = self.terminal(kind, entry, inner, frame)
                    elif entry.type in systems and kind == "block":
                        members[entry.name] = self.subsystem(entry, inner, frame, systems)
                    else:
                        members[entry.name] = self.block(kind, entry, inner, frame, systems)

        enter("input", graph.inputs)
        enter("block", graph.blocks)
        enter("output", graph.outputs)
        ends = {each.name: members[each.name] for each in graph.outputs}
        # Rates are joined in this order, so a clash inside an equation is found at its operand.
        equations = expanded(graph, frame.scope)
        for each in equations.signals:
            members[each.name] = self.defined(each, path, frame, ends.get(each.name))
        enter("equation's block", equations.blocks)
        for wire in (*equations.wires, *graph.wires):
            with located(wire.origin):
                self.connect(wire, members, path)
                self.count(0, 0)
        for name, member in members.items():
            _check_fed(name, member, path)
        self.opened.pop()
        return members | ends

    def block(
        self,
        kind: str,
        spec: BlockSpec,
        path: tuple[str, ...],
        frame: Frame,
        systems: Mapping[str, Graph],
    ) -> _Member:
        with located(spec.settings.origins.get("type")):
            block_type = self.block_type(spec.type, systems)
        block = block_type.from_settings(spec.settings, frame.scope)
        for cause in _doubts(spec, block, kind != "block", frame.scope):
            self.warnings.append(warning_at(cause, spec.origin, "/".join(path)))
        return self.place("block", block, spec.settings, frame, path, spec.origin)

    def defined(
        self, signal: Signal, path: tuple[str, ...], frame: Frame, output: _Member | None
    ) -> _Member:
        """An output of the same name shows it."""
        name = f"{signal.name}/out" if output else signal.name
        block = Defined(domain=signal.domain)
        member = self.place("equation", block, Settings(), frame, (*path, name), signal.origin)
        if output:
            self.links.append(Link(member.outputs["out"], output.inputs["in"], signal.origin))
        return member

    def block_type(self, name: str, systems: Mapping[str, Graph]) -> type[Block]:
        if name not in self.types:
            self.types[name] = find_type(name, self.library, systems)
        return self.types[name]

    def place(
        self,
        kind: str,
        block: Block,
        settings: Settings,
        frame: Frame,
        path: tuple[str, ...],
        origin: Origin | None,
    ) -> _Member:
        index = len(self.instances)
        self.count(0, sum(map(size_of, vars(block).values())))
        self.instances.append(Instance(path, block, origin, kind == "output", settings, frame))
        inputs = {port: Port(index, port) for port in block.input_ports()}
        outputs = {port: Port(index, port) for port in block.output_ports()}
        return _Member(kind, origin, inputs, outputs, block)

    def terminal(self, kind: str, entry: Terminal, path: tuple[str, ...], frame: Frame) -> _Member:
        block_type = Junction if len(path) > 1 else Input if kind == "input" else Output
        settings = Settings({} if entry.rate is None else {"rate": entry.rate})
        with located(None, about=f"{kind} '{entry.name}'"):
            block = block_type.from_settings(settings, frame.scope)
            member = self.place(kind, block, settings, frame, path, entry.origin)
        if kind == "input":
            member.inputs = {}
        return member

    def subsystem(
        self, spec: BlockSpec, path: tuple[str, ...], frame: Frame, systems: Mapping[str, Graph]
    ) -> _Member:
        graph = systems[spec.type]
        if any(graph is outer for outer in self.opened):
            raise SigloomError(f"the subsystem '{spec.type}' contains itself; break the circle")
        if len(path) > MOST_NESTING:
            raise SigloomError(f"subsystems nest over {MOST_NESTING} deep; use fewer levels")
        inner = inner_scope(spec.settings, graph.parameters, spec.type, frame.scope)
        self.count(0, sum(size_of(inner[name]) for name in graph.parameters.values))
        members = self.open(
            graph, path, Frame(inner, graph.parameters, spec.settings, frame), systems
        )
        inputs = {
            each.name: members[each.name].outputs["out"]._replace(name="in")
            for each in graph.inputs
        }
        outputs = {each.name: members[each.name].outputs["out"] for each in graph.outputs}
        return _Member("block", spec.origin, inputs, outputs)

    def connect(self, wire: Wire, members: Mapping[str, _Member], path: tuple[str, ...]) -> None:
        stops = [_split(stop, members) for stop in wire.stops]
        last = len(stops) - 2
        for step, ((source, given), (target, taken)) in enumerate(pairwise(stops)):
            # In the middle of a chain, the named port is on one side and the other side is implied.
            if step > 0 and given not in members[source].outputs:
                given = None
            if step < last and taken in members[target].outputs:
                taken = None
            start = _port(source, given, members[source], "output")
            end = _port(target, taken, members[target], "input")
            member = members[target]
            if end in member.fed and member.kind == "equation":
                raise SigloomError(
                    f"an equation defines '{target}', so no wire can end there; remove one"
                )
            if end in member.fed and not member.gathers:
                where = member.fed[end].origin
                raise SigloomError(
                    f"'{target}' takes one wire at '{end}', but already has "
                    f"'{member.fed[end]}'{f' ({where})' if where else ''}; "
                    "to sum signals, wire them into an 'add' block",
                    block="/".join((*path, target)) if member.kind == "block" else None,
                )
            member.fed[end] = wire
            self.links.append(Link(members[source].outputs[start], member.inputs[end], wire.origin))


def _doubts(spec: BlockSpec, block: Block, is_of_equation: bool, scope: Scope) -> Iterator[str]:
    """Of a level that is scaled where it multiplies a signal. The key of a gain is plain enough."""
    text = spec.settings.values.get(
        "gain" if is_of_equation and block.type == "gain" else "expression"
    )
    waiting = [parse(text)] if isinstance(text, str) and block.type in ("gain", "function") else []
    while waiting:
        if cause := ambiguous_level(tree := waiting.pop(), scope):
            yield cause
        elif isinstance(tree, Call) and tree.function not in ("db", "**"):
            waiting += tree.arguments


def _split(stop: str, members: Mapping[str, _Member]) -> tuple[str, str | None]:
    if stop in members:
        return stop, None
    for dot in re.finditer(r"\.", stop[: MOST_NAME_LENGTH + 1]):
        if stop[: dot.start()] in members:
            return stop[: dot.start()], stop[dot.end() :]
    names = [each for each in re.split(r"[\s,=>\u2013\u2014→-]+", stop) if each]
    if len(names) > 1 and all(name.partition(".")[0] in members for name in names):
        wire = shortened(f" {ARROW} ".join(names))
        raise SigloomError(f"'{shortened(stop)}' is not one name; join names by arrows: '{wire}'")
    raise unknown("name", stop.rpartition(".")[0] or stop, members)


def _port(name: str, port: str | None, member: _Member, side: str) -> str:
    ports = member.inputs if side == "input" else member.outputs
    if not ports:
        what = "is an input of the system" if member.kind == "input" else f"has no {side}"
        verb = "end" if side == "input" else "start"
        raise SigloomError(f"'{name}' {what}, so no wire can {verb} there; turn the arrow round")
    if port is None:
        is_bare = member.block and member.block.first_port_is_bare
        if len(ports) > 1 and not (is_bare or (member.gathers and side == "input")):
            raise SigloomError(
                f"'{name}' has several {side}s ({listed(ports)}); "
                f"pick one, as in '{name}.{next(iter(ports))}'"
            )
        return next(iter(ports))
    port = member.block.port_called(port) if member.block and side == "input" else port
    if port not in ports:
        raise unknown(f"{side} port of '{name}':", port, ports)
    return port


def _check_fed(name: str, member: _Member, path: tuple[str, ...]) -> None:
    optional = member.block.optional_ports() if member.block else ()
    unwired = [port for port in member.inputs if port not in member.fed and port not in optional]
    if not unwired or (member.gathers and member.fed):
        return
    stop = name if len(member.inputs) == 1 or member.gathers else f"{name}.{unwired[0]}"
    full_name = "/".join((*path, name))
    if member.kind == "output":
        cause, block = f"the output '{full_name}' is not wired", None
    else:
        cause, block = f"its input '{unwired[0]}' is not wired", full_name
    raise SigloomError(f"{cause}; add a wire that ends in '-> {stop}'", member.origin, block)
