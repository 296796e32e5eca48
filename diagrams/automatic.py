"""A block diagram of any system, laid out by Graphviz from left to right."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sigloom.blocks.arithmetic import Add, Gain, Multiply
from sigloom.blocks.delay import Delay
from sigloom.graph.expand import Resolved
from sigloom.graph.flatten import Instance
from sigloom.graph.quantities import hertz
from sigloom.graph.terminals import Input, Output

FORMATS = (".svg", ".png", ".pdf", ".dot")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def dot_source(system: Resolved) -> str:
    """Subsystems are named boxes. Continuous wires are heavy and blue."""
    import graphviz

    font = {"fontname": "serif", "fontsize": "12"}
    dot = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "pad": "0.2", "ranksep": "0.35", "nodesep": "0.45"},
        node_attr={"shape": "box", **font},
        edge_attr={"arrowsize": "0.7", **font, "fontsize": "10"},
    )
    instances = system.flat.instances
    ids: dict[str, str] = {}
    for instance, rates in zip(instances, system.rates, strict=True):
        if instance.path[0] not in ids:
            ids[instance.path[0]] = f"n{len(ids)}"
            label, style = _symbol(instance, bool(rates.given))
            dot.node(
                ids[instance.path[0]],
                graphviz.nohtml(label.replace("\\", "\\\\").replace("&", "&amp;")),
                **style,
            )
    shown = set()
    for link in sorted(system.flat.links, key=lambda link: link.source):
        source, target = instances[link.source.instance], instances[link.target.instance]
        if (
            source.path[0] == target.path[0]
            and len(source.path) > 1
            and source.block.type != "junction"
        ):
            continue
        rates = system.rates[link.source.instance]
        style = {} if rates.given else {"color": "#1f5fa8", "penwidth": "1.8"}
        if rates.given and rates.given not in shown and not rates.assumed:
            shown.add(rates.given)
            style["label"] = hertz(rates.given)
        if link.target.name == "minus":
            style |= {"headlabel": "−", "labelfontsize": "16", "labeldistance": "1.5"}
        if source.path[0] != target.path[0] or len(source.path) == 1:
            dot.edge(ids[source.path[0]], ids[target.path[0]], **style)
    return str(dot.source)


def _symbol(instance: Instance, is_discrete: bool) -> tuple[str, dict[str, str]]:
    name, block = instance.path[0], instance.block
    if len(instance.path) > 1:
        return name, {"peripheries": "2"}
    match block:
        case Input() | Output():
            return name + ("[n]" if is_discrete else "(t)"), {"shape": "plain"}
        case Add() | Multiply():
            sign = "+" if isinstance(block, Add) else "×"
            return sign, {"shape": "circle", "fixedsize": "true", "width": "0.3"}
        case Gain(gain):
            style = {"shape": "triangle", "orientation": "270", "margin": "0"}
            return f"{gain:.4g}".replace("-", "−"), style
        case Delay(samples):
            return "z" + f"-{samples}".translate(_SUPERSCRIPTS), {"width": "0.5", "height": "0.4"}
    return f"{name}\n{block.caption()}", {}


def render(source: str, path: Path) -> None:
    import pygraphviz

    if path.suffix.lower() == ".dot":
        path.write_text(source, encoding="utf-8")
        return
    kind = path.suffix.lower()[1:]
    with _quiet():
        graph = pygraphviz.AGraph(string=source)
        if kind == "png":
            graph.graph_attr["dpi"] = "144"
        path.write_bytes(graph.draw(format=kind, prog="dot"))


@contextmanager
def _quiet() -> Iterator[None]:
    """The font library inside pygraphviz writes its complaints straight to standard error."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
