"""A graph with values for its parameters and rates for its data, and what follows from those."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

from sigloom.blocks.library import LIBRARY
from sigloom.graph.expand import Expansion, Resolved, expand, resolve
from sigloom.graph.model import Graph
from sigloom.graph.rates import Rates, solve_rates
from sigloom.graph.terminals import Input


@dataclass(frozen=True, eq=False)
class Model:
    graph: Graph
    parameters: Mapping[str, object] = field(default_factory=dict)
    data_rates: Mapping[str, Fraction] = field(default_factory=dict)

    @cached_property
    def resolved(self) -> Resolved:
        return resolve(self.graph, LIBRARY, self.parameters, self.data_rates)

    @cached_property
    def expansion(self) -> Expansion:
        return expand(self.resolved)

    @cached_property
    def input_rates(self) -> Mapping[str, Rates]:
        placed = zip(self.resolved.flat.instances, self.resolved.rates, strict=True)
        return {each.name: rates for each, rates in placed if isinstance(each.block, Input)}

    def with_rate(self, name: str, rate: Fraction) -> "Model":
        """Refuses a rate other than the one that the system fixes for that input."""
        data_rates = {**self.data_rates, name: rate}
        solve_rates(self.resolved.flat, data_rates)
        return replace(self, data_rates=data_rates)
