"""A graph with values for its parameters and rates for its data, and what follows from those."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from weakref import WeakKeyDictionary

from sigloom.analysis.alias_warnings import aliasing_warnings
from sigloom.blocks.library import LIBRARY
from sigloom.blocks.sources import Noise
from sigloom.graph.arithmetic import Arithmetic, Floating, arithmetic_of
from sigloom.graph.declaration import Library
from sigloom.graph.errors import SigloomError, SigloomWarning
from sigloom.graph.expand import Expansion, RateNeededError, Resolved, expand, resolve
from sigloom.graph.loops import DelayFreeError
from sigloom.graph.model import Graph, Settings
from sigloom.graph.netlist import LAYOUT
from sigloom.graph.rates import Rates, solve_rates
from sigloom.graph.terminals import Input
from sigloom.scheduler.lowering.algebraic import solved
from sigloom.scheduler.plan import Request, make_plan
from sigloom.scheduler.stage import Plan

_TRIAL_RATES = (1000, 48_000, 10**6, 10**8)


@dataclass(frozen=True, eq=False)
class Model:
    graph: Graph
    parameters: Mapping[str, object] = field(default_factory=dict)
    data_rates: Mapping[str, Fraction] = field(default_factory=dict)
    arithmetic: Arithmetic = Floating.DOUBLE
    own_types: Library = field(default_factory=dict)
    # Further outputs: for each one's name, that of the signal.
    recorded: Mapping[str, str] = field(default_factory=dict)
    layout: int = LAYOUT

    @cached_property
    def resolved(self) -> Resolved:
        return resolve(self.graph, {**LIBRARY, **self.own_types}, self.parameters, self.data_rates)

    @cached_property
    def drawn(self) -> Expansion:
        return expand(
            self.resolved, arithmetic=self.arithmetic, recorded=self.recorded, layout=self.layout
        )

    @cached_property
    def expansion(self) -> Expansion:
        """As drawn, but with its linear algebraic loops solved, if the system asks for that."""
        if self.resolved.flat.options.algebraic_loops != "solve":
            return self.drawn
        return replace(self.drawn, nodes=solved(self.drawn.nodes, linear_only=True))

    @cached_property
    def warnings(self) -> tuple[SigloomWarning, ...]:
        return *self.drawn.warnings, *aliasing_warnings(self.expansion.nodes)

    @cached_property
    def digest(self) -> str:
        """The same for two systems with the same blocks, values and wires, however written."""
        flat = self.resolved.flat
        names = [each.name for each in flat.instances]
        blocks = {
            each.name: (each.block.type, dict(each.block.settings().values))
            for each in flat.instances
        }
        wires = [
            (names[a.instance], a.name, names[b.instance], b.name)
            for a, b in ((k.source, k.target) for k in flat.links)
        ]
        options = dict(replace(flat.options, duration=None).settings().values)
        return hashlib.sha256(
            json.dumps(
                [blocks, sorted(wires), options, *sorted(self.recorded.items())], sort_keys=True
            ).encode()
        ).hexdigest()

    @cached_property
    def input_rates(self) -> Mapping[str, Rates]:
        placed = zip(self.resolved.flat.instances, self.resolved.rates, strict=True)
        return {each.name: rates for each, rates in placed if isinstance(each.block, Input)}

    def check(self) -> None:
        """Refuse all that can be refused before the data's rate is known."""
        with suppress(RateNeededError):
            _ = self.expansion
            return
        open_inputs = [name for name, rates in self.input_rates.items() if rates.assumed]
        for rate in _TRIAL_RATES:
            try:
                _ = replace(self, data_rates=dict.fromkeys(open_inputs, Fraction(rate))).drawn
            except DelayFreeError:
                raise
            except SigloomError:
                continue
            return

    def plan(self, request: Request, duration: Fraction | None) -> Plan:
        """The last plan is kept, so that running a system again costs only the run."""
        nodes, options = self.expansion.nodes, self.resolved.flat.options
        has_noise = any(isinstance(node.block, Noise) and node.block.seed is None for node in nodes)
        # The duration matters only to the rate of an output in a system with no clock.
        options = replace(options, duration=None if any(node.clock for node in nodes) else duration)
        request = replace(request, options=options, seed=request.seed * has_noise)
        kept = _PLANS.get(self)
        if kept is None or kept[0] != request:
            kept = _PLANS[self] = request, make_plan(nodes, request)
        return kept[1]

    def with_arithmetic(self, given: object) -> "Model":
        arithmetic = arithmetic_of(given)
        return self if arithmetic == self.arithmetic else replace(self, arithmetic=arithmetic)

    def with_layout(self, layout: int) -> "Model":
        return self if layout == self.layout else replace(self, layout=layout)

    def with_recorded(self, sources: Mapping[str, str]) -> "Model":
        outputs = {each.name for each in self.graph.outputs}
        recorded = {name: source for name, source in sources.items() if name not in outputs}
        return replace(self, recorded=recorded) if recorded else self

    def with_options(self, options: Mapping[str, object]) -> "Model":
        if not options:
            return self
        given = self.graph.options
        origins = {name: origin for name, origin in given.origins.items() if name not in options}
        return replace(
            self, graph=replace(self.graph, options=Settings({**given.values, **options}, origins))
        )

    def with_rate(self, name: str, rate: Fraction) -> "Model":
        """Refuses a rate other than the one that the system fixes for that input."""
        data_rates = {**self.data_rates, name: rate}
        solve_rates(self.resolved.flat, data_rates)
        return replace(self, data_rates=data_rates)


# Beside the models rather than in them, since compiled code cannot be sent to another process.
_PLANS: WeakKeyDictionary[Model, tuple[Request, Plan]] = WeakKeyDictionary()
