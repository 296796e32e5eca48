"""Gather the nodes of opened filters into figures, each in the layout of its form."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sigloom.diagrams.geometry import Box, Frame, Label, Layout, corners
from sigloom.diagrams.layout.elision import elided
from sigloom.diagrams.layout.form_rails import rails_for
from sigloom.diagrams.layout.rails import Figure, Rails, wired
from sigloom.diagrams.parts import Connection, Diagram, Kind, Part
from sigloom.diagrams.symbols import place
from sigloom.diagrams.text import SMALL, words

_PASS, _SECTION = r"(?:forward/|backward/)?", r"(?:section\d+/)?"


def figures_of(diagram: Diagram) -> list[tuple[list[Part], Figure]]:
    """Each with the parts that it stands for. Nodes that fit no form are in none."""
    touching: dict[Part, list[Connection]] = defaultdict(list)
    for each in diagram.connections:
        for part in {each.source, each.target}:
            touching[part].append(each)
    groups = _groups(diagram.parts)
    terminals = [part for part in diagram.parts if not part.role]
    is_alone = sorted(part.kind.value for part in terminals) == ["input", "output"]
    # Only the wires between units have room for labels.
    is_plain = not any(each.label or each.channels > 1 for each in diagram.connections)
    figures = []
    for (owner, prefix), parts in groups.items():
        roles = _closed_up({part.role.removeprefix(prefix): part for part in parts})
        is_whole = is_alone and len(groups) == 1 and is_plain
        has_signs = any(each.is_subtracted for part in parts for each in touching[part])
        rails = rails_for(roles, is_whole=is_whole, has_signs=has_signs)
        if is_whole:
            _add_terminals(rails, roles, terminals)
        connections = list(
            dict.fromkeys(each for part in roles.values() for each in touching[part])
        )
        figure = wired(rails, roles, connections, diagram.is_flow) if len(parts) > 1 else None
        if figure is None:
            continue
        if rails.elision and diagram.elides:
            inside = set(roles.values())
            leaving = next((each for each in connections if each.target not in inside), None)
            figure = elided(figure, leaving, *rails.elision)
        if not is_whole:
            title = ", ".join([owner] * (not is_alone) + _spelt(prefix, groups, owner))
            is_titled = not is_alone or re.search("ward/", prefix) is not None
            # An equation's wire says its name.
            is_titled &= not any(each.alias and each.source in parts for each in connections)
            figure = _framed(_levelled(figure), title if is_titled else "")
        figures.append((list(roles.values()), figure))
    return figures


def _groups(parts: Sequence[Part]) -> dict[tuple[str, str], list[Part]]:
    """Each section of a cascade is a group, so that a long one can wrap between them."""
    analog = {part.owner for part in parts if part.role and part.kind is Kind.FILTER}
    inner = [part for part in parts if part.role and part.owner not in analog]
    stacks = {
        (part.owner, found[1])
        for part in inner
        if (found := re.fullmatch(rf"({_PASS})sum\d+", part.role))
    }
    groups = defaultdict(list)
    for part in inner:
        (passing, section), *_ = re.findall(rf"^({_PASS})({_SECTION})", part.role)
        is_stacked = (part.owner, passing) in stacks
        groups[part.owner, passing if is_stacked else passing + section].append(part)
    return groups


def _closed_up(roles: dict[str, Part]) -> dict[str, Part]:
    """In an equation's direct form, one long delay takes the place of one short one."""
    places: dict[str, str] = {}
    for line, gain in ("xb", "ya"):
        lags = sorted(int(role[1:]) for role in roles if re.fullmatch(rf"{line}\d+", role))
        for tap, lag in enumerate(lags, start=1):
            places |= {f"{stem}{lag}": f"{stem}{tap}" for stem in (line, gain, f"{gain}_sum")}
    return {places.get(role, role): part for role, part in roles.items()}


def _spelt(prefix: str, groups: dict[tuple[str, str], list[Part]], owner: str) -> list[str]:
    if (owner, prefix.replace("section1/", "section2/")) not in groups:
        prefix = prefix.removesuffix("section1/")
    return prefix.replace("section", "section ").split("/")[:-1]


def _add_terminals(rails: Rails, roles: dict[str, Part], terminals: Sequence[Part]) -> None:
    x, y = rails.exit
    for part in terminals:
        reach = 22 + place(part, (0, 0)).body.right
        roles[part.kind.value] = part
        if part.kind is Kind.INPUT:
            rails.lay((-reach, 0, "input"), (0, 0))
        else:
            rails.lay((x, y), (x + reach if x else -reach, y, "output"))


def _levelled(figure: Figure) -> Figure:
    """Bring the exit to the right, on the line of the entry."""
    if not figure.outlet or not figure.outlet[-1][1]:
        return figure
    *path, (x, y) = figure.outlet
    extent = figure.layout.extent
    right = extent.right + 12
    if not x:
        x, y = extent.left - 8, extent.bottom + 14
        path += [(x, figure.outlet[-1][1]), (x, y)]
    return replace(figure, outlet=corners([*path, (right, y), (right, 0), (right + 6, 0)]))


def _framed(figure: Figure, title: str) -> Figure:
    ways = [*figure.inlets.values(), figure.outlet]
    points = (Box(*point, *point) for way in ways for point in way)
    box = Box.around([figure.layout.extent, *points])
    frame = Frame(box)
    if title:
        box = box.grown(8)
        label = Label.at(words(title, SMALL), (box.left + 4, box.top), (1, -1))
        frame = Frame(Box.around([box, label.box.grown(3)]), label)
    return replace(figure, layout=Layout(figure.layout.symbols, figure.layout.wires, (frame,)))
