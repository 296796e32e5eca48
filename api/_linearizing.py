"""From a model and an operating point to the graph of its linear system."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Number

from sigloom._caller import warn
from sigloom._inputs import Data, rate_in, samples_of
from sigloom._model import Model
from sigloom._parts import written
from sigloom.analysis.operating_point.deviations import (
    exits,
    in_deviations,
    nonlinear_nodes,
    smoothed,
)
from sigloom.analysis.operating_point.moment import point_at
from sigloom.analysis.operating_point.steady import steady_point
from sigloom.blocks.nonlinear import Quantizer
from sigloom.blocks.sources import Constant
from sigloom.graph import kinds
from sigloom.graph.errors import SigloomError, located, shortened, unknown, warning_at
from sigloom.graph.model import Graph
from sigloom.graph.netlist import Netlist
from sigloom.graph.terminals import Input
from sigloom.scheduler.primitives import as_graph


def linearized(model: Model, at: object, inputs: object) -> tuple[Graph, dict[str, complex]]:
    """With the value of each block's output at that point."""
    is_steady = isinstance(at, str) and at.strip().casefold() == "steady"
    if not is_steady:
        try:
            time = kinds.SPAN.read(written(at), {})
        except SigloomError:
            cause = f"cannot linearize at {shortened(repr(at))}; give 'steady', or a time from 0 on"
            raise SigloomError(cause) from None
    model, levels, data = _sorted_out(model, inputs)
    flat, drawn = model.resolved.flat, model.drawn.nodes
    blocks = {each.name: each.block for each in flat.instances}
    nodes, named = tuple(map(smoothed, drawn)), exits(drawn)
    wanted = {k for index in nonlinear_nodes(nodes, blocks) for k in nodes[index].inputs}
    if is_steady and data:
        raise SigloomError(f"a steady state needs one number for '{next(iter(data))}', not samples")
    if is_steady:
        point = steady_point(_held(nodes, levels))
    else:
        point = point_at(_held(drawn, levels), sorted({*wanted, *named}), time, data, flat.options)
    linear = in_deviations(nodes, blocks, point)
    for node in (each for each in drawn if isinstance(each.block, Quantizer)):
        cause = "its steps are left out, so within its range it counts as a gain of 1"
        warn(warning_at(cause, node.origin, node.owner))
    open_inputs = {name for name, rates in model.input_rates.items() if rates.assumed}
    graph = as_graph(linear, model.graph.name, flat.options.settings(), open_inputs)
    return graph, {name: point[index].value for index, name in named.items()}


def _sorted_out(model: Model, inputs: object) -> tuple[Model, dict[str, complex], dict[str, Data]]:
    """The model with its data's rates, the levels of inputs and sources, and the samples."""
    names = list(model.input_rates)
    if inputs is not None and not isinstance(inputs, Mapping):
        if len(names) != 1:
            raise SigloomError("give 'inputs' as a mapping from names to levels")
        inputs = {names[0]: inputs}
    sources = [k.name for k in model.resolved.flat.instances if not k.block.input_ports()]
    levels: dict[str, complex] = dict.fromkeys(names, 0.0)
    data = {}
    for name, given in (inputs or {}).items():
        if name not in sources:
            raise unknown("input or source", name, sources)
        with located(None, about=f"the level of '{name}'"):
            if name not in names or isinstance(given, Number | str):
                levels[name] = kinds.NUMBER.read(written(given), {})
                continue
        data[name] = samples_of(name, given) * 1.0
        if data[name].ndim != 1:
            raise SigloomError(f"the input '{name}' has channels; linearize with one at a time")
        del levels[name]
        if rate := rate_in(name, given):
            model = model.with_rate(name, kinds.RATE.read(written(rate), {}))
    return model, levels, data


def _held(nodes: Netlist, levels: Mapping[str, complex]) -> Netlist:
    return tuple(
        replace(node, block=Constant(levels[node.owner]), inputs=())
        if node.owner in levels and (not node.role or isinstance(node.block, Input))
        else node
        for node in nodes
    )
