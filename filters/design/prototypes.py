"""The classical recursive designs, as zeros and poles: they never pass through polynomials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sigloom.filters.algebra.factoring import Factors
from sigloom.graph.errors import RateError, SigloomError
from sigloom.graph.quantities import hertz

MOST_ORDER = 100
FAMILIES = {
    "butterworth": "butter",
    "chebyshev1": "cheby1",
    "chebyshev2": "cheby2",
    "elliptic": "ellip",
    "bessel": "bessel",
}
BANDS = ("lowpass", "highpass", "bandpass", "bandstop")


@dataclass(frozen=True)
class Design:
    """A filter by order and cutoff (in Hz) and levels (in dB), each as SciPy means it."""

    family: str
    band: str
    order: int
    cutoff: tuple[Fraction, ...]
    ripple: float | None = None
    attenuation: float | None = None

    def factors(self, rate: Fraction | None) -> Factors:
        """In z by the bilinear transform, or in s (rad/s) where there is no rate."""
        from scipy import signal

        self._check_levels()
        check_edges("cutoff", self.cutoff, self.band, rate)
        edges = [float(2 * edge / rate) if rate else math.tau * edge for edge in self.cutoff]
        try:
            with np.errstate(all="ignore"):
                zeros, poles, gain = signal.iirfilter(  # type: ignore[call-overload]
                    self.order,
                    edges if len(edges) > 1 else edges[0],
                    self.ripple,
                    self.attenuation,
                    self.band,
                    analog=rate is None,
                    ftype=FAMILIES[self.family],
                    output="zpk",
                )
            if not (abs(gain) > 1e-312 and np.isfinite([gain, *zeros, *poles]).all()):
                raise OverflowError
        except (ArithmeticError, ValueError, RuntimeError):
            raise SigloomError(
                f"a {self.family} design of order {self.order} with these edges and levels "
                "is beyond double precision; lower the order"
            ) from None
        return Factors(zeros, poles, gain)

    def _check_levels(self) -> None:
        if self.ripple is None and self.family in ("chebyshev1", "elliptic"):
            raise SigloomError(f"the {self.family} design needs 'ripple', the passband's, in dB")
        if self.attenuation is None and self.family in ("chebyshev2", "elliptic"):
            raise SigloomError(
                f"the {self.family} design needs 'attenuation', the stopband's, in dB"
            )
        if self.ripple and self.attenuation:
            check_levels(self.ripple, self.attenuation)


def check_levels(ripple: float, attenuation: float) -> None:
    if ripple >= attenuation:
        raise SigloomError(
            f"'ripple' ({ripple:g} dB) must be below 'attenuation' ({attenuation:g} dB); "
            "are they swapped?"
        )


def check_edges(name: str, edges: Sequence[Fraction], band: str, rate: Fraction | None) -> None:
    if band in ("lowpass", "highpass") and len(edges) != 1:
        raise SigloomError(
            f"a {band} filter takes one '{name}' frequency; "
            "for two, set 'band' to bandpass or bandstop"
        )
    if band in ("bandpass", "bandstop") and len(edges) != 2:
        raise SigloomError(f"a {band} filter takes two frequencies: '{name}: [low, high]'")
    if len(edges) == 2 and edges[0] >= edges[1]:
        raise SigloomError(
            f"the '{name}' edges {hertz(edges[0])} and {hertz(edges[1])} are reversed or equal; "
            "put the lower first"
        )
    if rate and edges[-1] >= rate / 2:
        raise RateError(
            f"'{name}' is {hertz(edges[-1])}, but must be below {hertz(rate / 2)}, "
            "half the sample rate (the Nyquist frequency)"
        )
