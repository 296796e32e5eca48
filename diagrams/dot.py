"""A page as DOT. Every node and edge has its position, so Graphviz draws it as it was laid out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sigloom.diagrams.geometry import DOWN, LEFT, RIGHT, UP, Label, Point, Symbol, heading, nets_of
from sigloom.diagrams.ink import BLUE, GREY, HEAVY, THIN, Page, figure
from sigloom.diagrams.parts import Kind, Part
from sigloom.diagrams.symbols import is_branch

if TYPE_CHECKING:
    import graphviz

_ORIENTATIONS: dict[Point, str] = {UP: "0", RIGHT: "270", DOWN: "180", LEFT: "90"}
# What stands in a box whose picture DOT has no shape for.
STAND_INS = {
    Kind.ADDER: "+",
    Kind.MULTIPLIER: "×",
    Kind.SAMPLER: "S",
    Kind.HOLD: "ZOH",
    Kind.LINEAR_HOLD: "FOH",
    Kind.CLIP: "clip",
    Kind.ELLIPSIS: "…",
}
_ARROW = 7


def dot_of(page: Page) -> str:
    import graphviz

    font = {"fontname": "Times-Roman", "fontsize": "12", "penwidth": figure(THIN)}
    dot = graphviz.Digraph(
        graph_attr={"layout": "nop2", "splines": "line", "pad": "0.2"}
        | ({"label": _text("\n".join(page.diagram.notes))} if page.diagram.notes else {}),
        node_attr={"shape": "box", "fixedsize": "true", "label": "", **font},
        edge_attr={"arrowsize": "0.7", **font},
    )
    writer = _Writer(dot, page)
    for number, frame in enumerate(page.layout.frames):
        if frame.label:
            size = {"width": _inches(frame.box.width), "height": _inches(frame.box.height)}
            place = writer.position(frame.box.centre)
            dot.node(f"frame{number}", pos=place, style="dashed", color=GREY, **size)
            writer.label(frame.label)
    for symbol in page.layout.symbols:
        writer.symbol(symbol)
    writer.wires()
    return str(dot.source)


def _text(text: str) -> str:
    import graphviz

    escaped = text.replace("\\", "\\\\").replace("&", "&amp;").replace("\n", "\\n")
    return graphviz.nohtml(escaped)  # type: ignore[no-any-return]


def _inches(points: float) -> str:
    return f"{points / 72:.4f}"


class _Writer:
    def __init__(self, dot: graphviz.Digraph, page: Page) -> None:
        self.dot, self.page = dot, page
        self.names: dict[Part, str] = {}
        self.count = 0

    def position(self, point: Point) -> str:
        return f"{figure(point[0])},{figure(self.page.height - point[1])}"

    def fresh(self, stem: str) -> str:
        self.count += 1
        return f"{stem}{self.count}"

    def label(self, label: Label) -> None:
        self.dot.node(
            self.fresh("label"),
            _text(str(label.text)),
            shape="plain",
            fixedsize="false",
            fontsize=figure(label.text.size),
            pos=self.position(label.box.centre),
        )

    def symbol(self, symbol: Symbol) -> None:
        part, body, is_flow = symbol.part, symbol.body, self.page.diagram.is_flow
        self.names[part] = self.fresh(part.kind.name.lower())
        style = {"width": _inches(body.width), "height": _inches(body.height)}
        text = STAND_INS.get(part.kind, "")
        labels = list(symbol.labels)
        if part.kind is Kind.GAIN or is_branch(part, is_flow):
            beside = labels.pop(0)
            style |= {"shape": "triangle", "orientation": _ORIENTATIONS[symbol.facing]}
            style |= {"xlabel": _text(str(beside.text)), "xlp": self.position(beside.box.centre)}
            style |= {"style": "filled", "fillcolor": "black"} if is_flow else {}
        elif part.kind.is_circle:
            style["shape"] = "circle"
            text = "" if is_flow and part.kind is Kind.ADDER else text
        elif part.text and not text:
            inside = labels.pop(0).text
            text = str(inside)
            if inside.is_fraction:
                text = "\n―――\n".join(str(type(inside)((line,))) for line in inside.lines)
                style["fontsize"] = "10"
        if part.kind.is_terminal or part.kind is Kind.ELLIPSIS:
            style["shape"] = "none"
        place = self.position(body.centre)
        self.dot.node(self.names[part], _text(text), pos=place, tooltip=_text(part.name), **style)
        for label in labels:
            self.label(label)

    def wires(self) -> None:
        """Branches and bends are point nodes, so that every edge is one straight line."""
        is_flow = self.page.diagram.is_flow
        for net in nets_of(self.page.layout.wires):
            pen = {"color": BLUE, "penwidth": figure(HEAVY)} if net.is_continuous else {}
            names = {net.stretches[0][0]: self.names[net.source]}
            for start, end in net.stretches:
                connection = net.ends.get(end)
                if connection:
                    names[end] = self.names[connection.target]
                else:
                    is_dot = end in net.branches
                    names[end] = self.fresh("branch" if is_dot else "bend")
                    size = _inches(4 if is_dot else 0)
                    self.dot.node(
                        names[end], shape="point", width=size, pos=self.position(end), **pen
                    )
                is_pointed = connection is not None and not (
                    connection.target.kind in (Kind.GAIN, Kind.ELLIPSIS)
                    or is_branch(connection.target, is_flow)
                )
                dx, dy = heading(start, end) if is_pointed else (0, 0)
                first, last = map(
                    self.position, (start, (end[0] - dx * _ARROW, end[1] - dy * _ARROW))
                )
                spline = f"e,{self.position(end)} " * is_pointed + f"{first} {first} {last} {last}"
                style = pen | ({} if is_pointed else {"arrowhead": "none"})
                style |= {"class": "minus"} if connection and connection.is_subtracted else {}
                self.dot.edge(names[start], names[end], pos=spline, **style)
