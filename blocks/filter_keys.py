"""The keys by which both digital and analog filters are given."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from fractions import Fraction

import numpy as np

from sigloom.filters.factoring import Factors
from sigloom.filters.prototypes import BANDS, FAMILIES, MOST_ORDER, Design
from sigloom.graph import kinds
from sigloom.graph.declaration import Block, key
from sigloom.graph.errors import SigloomError, listed

FAMILY = kinds.choice(
    *FAMILIES,
    **{short: name for name, short in FAMILIES.items()},
    chebyshev="chebyshev1",
    cauer="elliptic",
)
ORDER = kinds.whole(1, MOST_ORDER)
EDGE = kinds.above_zero(kinds.FREQUENCY)
LEVEL = kinds.DECIBELS.where(lambda level: 0 < level <= 400, "above 0 dB and at most 400 dB")

# For each way to give a filter: the keys that it needs, and those that it may have.
Ways = Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]]
SHARED_WAYS: Ways = {
    "roots": ((), ("zeros", "poles", "gain")),
    "design": (("design", "order", "cutoff"), ("band", "ripple", "attenuation")),
}


class FilterKeys(Block):
    _: KW_ONLY
    design: str | None = key(FAMILY, "the family to design from", default=None)
    band: str | None = key(kinds.choice(*BANDS), "lowpass unless given", default=None)
    order: int | None = key(ORDER, "that of the low-pass prototype", default=None)
    cutoff: tuple[Fraction, ...] | None = key(
        kinds.list_of(EDGE, "one frequency, or two"), "the band edge or edges", default=None
    )
    ripple: Fraction | None = key(LEVEL, "in the passband", default=None)
    attenuation: Fraction | None = key(LEVEL, "in the stopband", default=None)
    zeros: tuple[complex, ...] | None = key(kinds.ROOTS, "the zeros", default=None)
    poles: tuple[complex, ...] | None = key(kinds.ROOTS, "the poles", default=None)
    gain: complex | None = key(kinds.NUMBER, "the factor before zeros and poles", default=None)

    def way_given(self, ways: Ways) -> str:
        """Which of the ways was used. Its keys must be complete, and stand alone."""
        used = {
            way: given
            for way, (needed, optional) in ways.items()
            if (given := [name for name in needed + optional if getattr(self, name) is not None])
        }
        if not used:
            options = "; or ".join(listed(needed or optional) for needed, optional in ways.values())
            raise SigloomError(f"the filter is not described; give {options}")
        if len(used) > 1:
            first, second, *_ = used.values()
            raise SigloomError(
                f"{listed(first)} and {listed(second)} are two ways to give a filter; keep one"
            )
        ((way, given),) = used.items()
        if missing := [name for name in ways[way][0] if name not in given]:
            raise SigloomError(f"with {listed(given)}, it also needs {listed(missing)}")
        return way

    def factors(self, rate: Fraction | None) -> Factors:
        """The zeros and poles that were given or designed; in s where there is no rate."""
        if self.design and self.order and self.cutoff is not None:
            ripple, attenuation = (
                float(each) if each else None for each in (self.ripple, self.attenuation)
            )
            band = self.band or "lowpass"
            return Design(self.design, band, self.order, self.cutoff, ripple, attenuation).factors(
                rate
            )
        gain = 1.0 if self.gain is None else self.gain
        return Factors(np.array(self.zeros or ()), np.array(self.poles or ()), gain)

    def described(self, variable: str) -> str:
        if not self.design:
            return f"H({variable})"
        return f"{self.design.capitalize()}\n{self.band or 'lowpass'}, order {self.order}"
