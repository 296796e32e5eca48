"""The frequency response, by solving the flow graph at each frequency.

That is as accurate as the structure itself: no polynomial is ever multiplied out.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sigloom.analysis.linear.flowgraph import SOURCE, TARGET, Edges, Name, components, simplified
from sigloom.analysis.linear.polynomial import Polynomial
from sigloom.filters.algebra.sections import Numbers

_TAU = 8 * np.arctan(np.longdouble(1))
_MOST_EXTENDED_TERMS = 64
_MOST_NUMBERS = 2**21  # in memory at once
_LEAST_PIVOT = 1e-15

# Two rows: values at some frequencies, and their derivatives by the angular frequency.
Sloped = Numbers


@dataclass(frozen=True)
class Shape:
    """A factor that is not rational: a delay in seconds, and a gain by cycles per sample."""

    delay: Fraction = Fraction(0)
    gain: Callable[[Numbers], Numbers] | None = None


@dataclass(frozen=True)
class ResponseGraph:
    """A node's weights are in 1/s if it is `continuous`, and its sum passes through its shape."""

    edges: Edges
    shapes: Mapping[Name, Shape]
    continuous: frozenset[Name]
    rate: Fraction | None

    @cached_property
    def _simple(self) -> tuple[Edges, list[list[Name]]]:
        edges = simplified(self.edges, self.shapes)
        return edges, components(edges)

    def at(self, frequencies: Numbers) -> Sloped:
        """NaN where a loop or an integrator has a pole at the very frequency."""
        edges = self._simple[0]
        widest = max((len(w.parts) for row in edges.values() for w in row.values()), default=1)
        size = sum(map(len, edges.values())) + 4 * math.isqrt(widest) + _MOST_EXTENDED_TERMS
        pieces = np.array_split(frequencies, 1 + len(frequencies) * size // _MOST_NUMBERS)
        with np.errstate(all="ignore"):
            return np.hstack([self._solved(each.astype(np.longdouble)) for each in pieces])

    def _solved(self, f: Numbers) -> Sloped:
        edges, loops = self._simple
        one = np.array([np.ones_like(f), np.zeros_like(f)], dtype=np.clongdouble)
        values = {SOURCE: one}
        for loop in (each for each in loops if each != [SOURCE]):
            rows = {node: self._row(node, edges[node], values, f) for node in loop}
            for position, node in enumerate(loop):
                if node in rows[node]:
                    pivot = one - rows[node].pop(node)
                    pivot[0, abs(pivot[0]) < _LEAST_PIVOT] = np.nan
                    closed = np.array([1 / pivot[0], -pivot[1] / pivot[0] ** 2])
                    rows[node] = {k: _times(entry, closed) for k, entry in rows[node].items()}
                for row in (rows[each] for each in loop[position + 1 :] if node in rows[each]):
                    factor = row.pop(node)
                    for k, entry in rows[node].items():
                        row[k] = row.get(k, 0) + _times(entry, factor)
            for node in reversed(loop):
                values[node] = sum((_times(w, values[k]) for k, w in rows[node].items()), 0 * one)
        return values[TARGET]

    def _row(
        self,
        node: Name,
        weights: Mapping[Name, Polynomial],
        known: Mapping[Name, Sloped],
        f: Numbers,
    ) -> dict[Name, Sloped]:
        """The node's equation, with all that is known already gathered under SOURCE."""
        shape = self._shape(self.shapes[node], f) if node in self.shapes else None
        row: dict[Name, Sloped] = {}
        for source, weight in weights.items():
            is_discrete = self.rate is not None and node not in self.continuous
            entry = _in_z(weight, f, self.rate or Fraction(1)) if is_discrete else _in_s(weight, f)
            entry = entry if shape is None else _times(entry, shape)
            if source in known:
                row[SOURCE] = row.get(SOURCE, 0) + _times(entry, known[source])
            else:
                row[source] = entry
        return row

    def _shape(self, shape: Shape, f: Numbers) -> Sloped:
        late = np.exp(-1j * _TAU * f * float(shape.delay))
        result = np.array([late, -1j * float(shape.delay) * late])
        if shape.gain is None or self.rate is None:
            return result
        cycles, step = f.astype(float) / float(self.rate), 1e-6
        rise = shape.gain(cycles + step) - shape.gain(cycles - step)
        return _times(
            result, np.array([shape.gain(cycles), rise / (2 * step * math.tau * self.rate)])
        )


def _times(left: Sloped, right: Sloped) -> Sloped:
    product = left * right[0]
    product[1] += left[0] * right[1]
    return np.asarray(product)


def _in_s(weight: Polynomial, f: Numbers) -> Sloped:
    powers, omega = weight.terms[0], _TAU * f[:, None]
    terms = weight.extended * (-1j) ** (powers % 4) / omega**powers
    return np.array([terms.sum(axis=1), -np.where(powers, terms * powers / omega, 0).sum(axis=1)])


def _in_z(weight: Polynomial, f: Numbers, rate: Fraction) -> Sloped:
    (powers, coefficients), cycles = weight.terms, f[:, None] / float(rate)
    slopes = -1j * powers / float(rate)
    if len(powers) <= _MOST_EXTENDED_TERMS:
        terms = weight.extended * np.exp(-1j * _TAU * (cycles * powers % 1))
        return np.array([terms.sum(axis=1), terms @ slopes])
    # With each power as row·width + column, the sum is a matrix product and needs few sines.
    width = math.isqrt(len(powers))
    rows, places = np.unique(powers // width, return_inverse=True)
    tables = np.zeros((2, width, len(rows)), dtype=complex)
    tables[:, powers % width, places] = coefficients, coefficients * slopes
    fine, coarse = (
        np.exp(-1j * math.tau * (cycles * each % 1).astype(float))
        for each in (np.arange(width), rows * width)
    )
    return np.asarray((fine @ tables * coarse).sum(axis=2), dtype=np.clongdouble)
