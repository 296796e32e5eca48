"""From a graph to its netlist: flatten it, solve its rates and let each block expand itself."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from sigloom.graph.arithmetic import Arithmetic, Floating
from sigloom.graph.declaration import Library
from sigloom.graph.errors import RateError, SigloomWarning, located, unknown
from sigloom.graph.flatten import Flat, Port, flatten
from sigloom.graph.layout import in_layout
from sigloom.graph.loops import check_causal, evaluation_order
from sigloom.graph.model import Graph
from sigloom.graph.netlist import LAYOUT, Builder, Netlist, Site
from sigloom.graph.rates import Rates, solve_rates
from sigloom.graph.terminals import Output


@dataclass(frozen=True)
class Resolved:
    """A system with its parameters evaluated, its wires checked and its rates known."""

    flat: Flat
    rates: tuple[Rates, ...]


@dataclass(frozen=True)
class Expansion:
    nodes: Netlist
    notes: tuple[tuple[SigloomWarning, ...], ...]

    @property
    def warnings(self) -> tuple[SigloomWarning, ...]:
        return tuple(warning for group in self.notes for warning in group)


class RateNeededError(RateError):
    """A block cannot expand until an input, which declares no rate, is given data with one."""


def resolve(
    graph: Graph,
    library: Library,
    parameters: Mapping[str, object] | None = None,
    data_rates: Mapping[str, Fraction] | None = None,
) -> Resolved:
    flat = flatten(graph, library, parameters or {})
    return Resolved(flat, solve_rates(flat, data_rates or {}))


def expand(
    system: Resolved,
    *,
    in_full: bool = False,
    arithmetic: Arithmetic = Floating.DOUBLE,
    recorded: Mapping[str, str] | None = None,
    layout: int = LAYOUT,
) -> Expansion:
    """The netlist as drawn. `in_full` and `layout` are as for `Builder`.

    Discrete blocks with no number format of their own get `arithmetic`. `recorded` adds outputs,
    each of the signal that it names.
    """
    net = Builder(in_full, layout)
    signals: dict[Port, int] = defaultdict(net.pending)
    feeds: dict[Port, list[int]] = defaultdict(list)
    for link in system.flat.links:
        feeds[link.target].append(signals[link.source])
    sampler_rates = _sampler_rates(system)
    for index, (instance, rates) in enumerate(
        zip(system.flat.instances, system.rates, strict=True)
    ):
        block = instance.block
        reached = tuple(sorted(sampler_rates[index]))
        format = (block.arithmetic or arithmetic) if rates.given else Floating.DOUBLE
        net.site = Site(instance.name, instance.origin, rates.taken, rates.given, reached, format)
        ports = {port: feeds[Port(index, port)] for port in block.input_ports()}
        with located(instance.origin, instance.name), in_layout(layout):
            try:
                outputs = block.expand_ports(net, ports)
            except RateError as error:
                if not rates.assumed:
                    raise
                raise RateNeededError(
                    f"{error.cause}. No rate is known here, so 1 Hz was assumed: "
                    "declare the input's 'rate', or give it data that has one"
                ) from None
        outputs = [outputs] if isinstance(outputs, int) else outputs
        for port, signal in zip(block.output_ports(), outputs, strict=True):
            net.drive(signals[Port(index, port)], signal)
    if recorded:
        _record(net, system, signals, recorded)
    nodes = net.finish()
    check_causal(nodes)
    if system.flat.options.algebraic_loops != "solve":
        evaluation_order(nodes)
    return Expansion(nodes, (system.flat.warnings, *net.notes))


def _record(
    net: Builder, system: Resolved, signals: Mapping[Port, int], recorded: Mapping[str, str]
) -> None:
    """A signal is named `block`, `block.port`, `subsystem/block`, or `block/primitive`."""
    nodes = net.finish()
    named = {node.name: index for index, node in enumerate(nodes) if node.role}
    inner_outputs = defaultdict(list)
    for index, instance in enumerate(system.flat.instances):
        ports = instance.block.output_ports()
        named |= {f"{instance.name}.{port}": signals[Port(index, port)] for port in ports}
        if len(ports) == 1:
            named[instance.name] = signals[Port(index, ports[0])]
        if instance.is_output and len(instance.path) > 1:
            owner = "/".join(instance.path[:-1])
            named[f"{owner}.{instance.path[-1]}"] = named[instance.name]
            inner_outputs[owner].append(named[instance.name])
    named |= {owner: found[0] for owner, found in inner_outputs.items() if len(found) == 1}
    for name, source in recorded.items():
        if source not in named:
            raise unknown("signal to record", source, named)
        node = nodes[net.resolved(named[source], nodes[0])]
        net.site = Site(
            name, rate=node.clock.rate if node.clock else None, arithmetic=node.arithmetic
        )
        net.add(Output(), named[source])


def _sampler_rates(system: Resolved) -> Mapping[int, set[Fraction]]:
    """For each continuous block, the rates of the samplers downstream of it."""
    sources = defaultdict(list)
    for link in system.flat.links:
        sources[link.target.instance].append(link.source.instance)
    reached: dict[int, set[Fraction]] = defaultdict(set)
    for index, rates in enumerate(system.rates):
        if rates.taken or not rates.given:
            continue
        waiting = list(sources[index])
        while waiting:
            source = waiting.pop()
            if system.rates[source].given is None and rates.given not in reached[source]:
                reached[source].add(rates.given)
                waiting += sources[source]
    return reached
