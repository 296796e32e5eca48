"""What equations add to a diagram: the names of their signals, and blocks that have none."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from sigloom.blocks.jumps import Set
from sigloom.diagrams.content.events import blocks_of_events
from sigloom.diagrams.content.typesetting import symbol
from sigloom.diagrams.parts import Connection, Kind, Part
from sigloom.diagrams.text import Run, Text, formula
from sigloom.graph.flatten import Flat
from sigloom.graph.terminals import Defined

_DIRECT_ROLE = r"[xyab]\d+|[ab]_sum\d+|sum"


def signals_of(flat: Flat) -> dict[int, str]:
    """The name of each signal that an equation defines, by the position of its junction."""
    of_events = blocks_of_events(flat)
    return {
        index: "/".join((*each.path[:-1], each.path[-1].removesuffix("/out")))
        for index, each in enumerate(flat.instances)
        if isinstance(each.block, Defined) and each.name not in of_events
    }


def roles_of(flat: Flat) -> dict[str, tuple[str, str]]:
    """For each block of an equation, by its name: the signal that is defined, and its role."""
    signals = set(signals_of(flat).values())
    blocks = (each for each in flat.instances if not isinstance(each.block, Defined))
    split = {each.name: each.name.rpartition("/") for each in blocks if "/" in each.path[-1]}
    return {name: (owner, role) for name, (owner, _, role) in split.items() if owner in signals}


def direct_forms(roles: Mapping[str, tuple[str, str]]) -> set[str]:
    """The signals whose equations have only the roles of a filter's direct form."""
    others = {owner for owner, role in roles.values() if not re.fullmatch(_DIRECT_ROLE, role)}
    return {owner for owner, _ in roles.values()} - others


def labelled(flat: Flat, connections: Sequence[Connection]) -> list[Connection]:
    """Each wire with the names that equations give it, bar that of an output which it reaches."""
    signals = signals_of(flat)
    drivers = {link.target.instance: link.source for link in flat.links if link.target.name == "in"}
    passing = {*signals, *(k for k, e in enumerate(flat.instances) if isinstance(e.block, Set))}
    aliases: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index in sorted(signals, key=lambda index: -signals[index].count("'")):
        port, seen = drivers[index], {index}
        while port.instance in passing and port.instance not in seen:
            seen.add(port.instance)
            port = drivers[port.instance]
        source = flat.instances[port.instance]
        has_ports = len(source.block.output_ports()) > 1
        aliases[source.name, port.name * has_ports].append(index)
    shown = {(each.signal, each.target.name) for each in connections}
    result = []
    for each in connections:
        known = aliases.get((each.source.name, each.source_port), [])
        names = [signals[index] for index in known if (each.signal, signals[index]) not in shown]
        runs = [run for name in names for run in (Run(" = "), *symbol(name.rpartition("/")[2]))]
        label = formula(*runs[1:]) if runs else Text()
        alias = flat.instances[known[-1]].name if known else ""
        result.append(replace(each, label=label, alias=alias))
    return result


def with_whole_sums(
    parts: Sequence[Part], connections: Sequence[Connection], of_equations: Collection[str]
) -> tuple[list[Part], list[Connection]]:
    """The adders that gather an equation's terms become one, which takes them in any order."""
    readers = Counter(each.source for each in connections)
    next_of = {
        each.source: each.target
        for each in connections
        if all(
            part.kind is Kind.ADDER and part.owner in of_equations
            for part in (each.source, each.target)
        )
        and readers[each.source] == 1
        and not (each.is_subtracted or each.alias)
    }

    def last(part: Part) -> Part:
        while part in next_of:
            part = next_of[part]
        return part

    kept = [replace(e, target=last(e.target)) for e in connections if e.source not in next_of]
    return [part for part in parts if part not in next_of], kept
