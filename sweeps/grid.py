"""The cases of a sweep: every combination of inputs, parameters and seeds, numbered from 0."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from sigloom._parts import written
from sigloom.graph import kinds
from sigloom.graph.errors import SigloomError, located, shortened, unknown
from sigloom.graph.model import Graph, fresh_name

MOST_CASES = 1_000_000


@dataclass(frozen=True)
class Labelled:
    """A value, and what the table shows for it."""

    label: object
    value: object


@dataclass(frozen=True)
class Grid:
    """Inputs change slowest, so each file is read once; seeds fastest, so designs are reused."""

    input_labels: Sequence[Mapping[str, object]]
    axes: Mapping[str, Sequence[Labelled]]
    seeds: Sequence[int] | None

    def __post_init__(self) -> None:
        if self.count > MOST_CASES:
            raise SigloomError(f"the sweep has over {MOST_CASES:,} cases; give it fewer values")

    @cached_property
    def cases_per_input(self) -> int:
        return math.prod(map(len, self.axes.values())) * len(self.seeds or [0])

    @property
    def count(self) -> int:
        return len(self.input_labels) * self.cases_per_input

    def seed(self, number: int) -> int:
        # A fixed default keeps the noise the same in every case, and in every process.
        return self.seeds[number % len(self.seeds)] if self.seeds else 0

    def point(self, number: int) -> int:
        """The same for cases with the same parameters."""
        return number % self.cases_per_input // len(self.seeds or [0])

    def parameters(self, number: int) -> dict[str, Labelled]:
        rest, picked = self.point(number), {}
        for name, values in reversed(list(self.axes.items())):
            rest, position = divmod(rest, len(values))
            picked[name] = values[position]
        return dict(reversed(picked.items()))

    def column(self, wanted: str) -> str:
        """The name for a column of our own, which gives way to a parameter's."""
        return fresh_name(wanted, self.axes)

    def labels(self, number: int) -> dict[str, object]:
        """The cells that say which case a row is."""
        inputs = self.input_labels[number // self.cases_per_input]
        return {
            self.column("case"): number + 1,
            **{self.column(name): label for name, label in inputs.items()},
            **{name: each.label for name, each in self.parameters(number).items()},
            **({self.column("seed"): self.seed(number)} if self.seeds else {}),
        }


def axes_of(graph: Graph, vary: object, fixed: Iterable[str]) -> dict[str, list[Labelled]]:
    if not isinstance(vary, Mapping):
        raise SigloomError(
            f"cannot vary {shortened(repr(vary))}; give each parameter's values by its name, "
            "as in {'gain': [1, 2]}"
        )
    for name in (*vary, *fixed):
        if name not in graph.parameters.values:
            with located(graph.origin):
                raise unknown("parameter", name, graph.parameters.values)
    axes = {}
    for name, values in vary.items():
        if name in fixed:
            raise SigloomError(f"the parameter '{name}' is both varied and set; do only one")
        with located(None, about=f"the values of '{name}'"):
            axes[name] = [
                each if isinstance(each, Labelled) else Labelled(written(each), written(each))
                for each in _listed(values)
            ]
    return axes


def seeds_of(seeds: object) -> list[int] | None:
    if seeds is None:
        return None
    with located(None, about="'seeds'"):
        if isinstance(seeds, str) or not isinstance(seeds, Iterable):
            return list(range(kinds.whole(1, MOST_CASES).read(written(seeds), {})))
        seed = kinds.whole(0, 2**64 - 1)
        return [seed.read(written(each), {}) for each in _listed(seeds)]


def _listed(values: object) -> list[object]:
    if (
        not isinstance(values, Iterable)
        or isinstance(values, str | bytes | Mapping | Set)
        or getattr(values, "ndim", None) == 0
    ):
        raise SigloomError(f"a list is needed, not {shortened(repr(values))}")
    # An endless iterator is cut just past the limit, and the grid then refuses it.
    if found := list(islice(values, MOST_CASES + 1)):
        return found
    raise SigloomError("the list is empty; give at least one value")
