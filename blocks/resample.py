"""A change of rate by any ratio of whole numbers, with its own low-pass."""

import math
from fractions import Fraction

import numpy as np

from sigloom.blocks.forms import causal as forms
from sigloom.blocks.rate_change import FACTOR, Downsample, Upsample
from sigloom.filters.algebra.sections import polynomial
from sigloom.graph import kinds
from sigloom.graph.declaration import Block, Domain, Timing, key
from sigloom.graph.errors import RateError, SigloomError
from sigloom.graph.netlist import Builder
from sigloom.graph.quantities import hertz

MOST_TAPS = 5_000_000
_PASSBAND = 0.9  # of the lower Nyquist frequency


class Resample(Block):
    """Up by `up`, a low-pass, and down by `down`, with unit gain

    The low-pass is flat to 0.9 of the lower Nyquist frequency, and `attenuation` down from that
    frequency on. It is causal and has linear phase: it delays by a whole number of output
    samples, about 52 of the lower rate at 80 dB.
    """

    type = "resample"
    synonyms = ("resampler",)
    up: int | None = key(FACTOR, "the ratio's numerator; 1 unless given", default=None)
    down: int | None = key(FACTOR, "the ratio's denominator; 1 unless given", default=None)
    rate: Fraction | None = key(kinds.RATE, "the output's rate, in place of a ratio", default=None)
    attenuation: Fraction = key(
        kinds.DECIBELS.where(lambda level: 20 <= level <= 250, "from 20 to 250 dB"),
        "of aliases and images",
        default=Fraction(80),
    )

    def __post_init__(self) -> None:
        if bool(self.up or self.down) == bool(self.rate):
            raise SigloomError("give either 'up' and 'down', or 'rate'")

    def timing(self) -> Timing:
        ratio = None if self.rate else Fraction(self.up or 1, self.down or 1)
        return Timing(Domain.DISCRETE, Domain.DISCRETE, ratio, self.rate)

    def caption(self) -> str:
        return f"resample\n{f'to {hertz(self.rate)}' if self.rate else f'× {self.timing().ratio}'}"

    def expand(self, net: Builder, *inputs: int) -> int:
        (x,), site = inputs, net.site
        assert site.rate is not None
        assert site.input_rate is not None
        up, down = (site.rate / site.input_rate).as_integer_ratio()
        if up == down:
            return x
        lowpass = polynomial(_lowpass(up, down, float(self.attenuation)))
        with net.at_rate(site.input_rate * up):
            x = net.add(Upsample(up), x, role="up") if up > 1 else x
            x = forms.transversal(net, x, lowpass)
        return net.add(Downsample(down), x)


def _lowpass(up: int, down: int, attenuation: float) -> np.typing.NDArray[np.float64]:
    from scipy import signal

    nyquist = 1 / max(up, down)
    # Kaiser's formulas fall short by up to a few dB, and more so the more is asked.
    length, beta = signal.kaiserord(max(attenuation, 40) * 1.04, (1 - _PASSBAND) * nyquist)
    length = 2 * down * math.ceil(length / (2 * down)) + 1
    if length > MOST_TAPS:
        raise RateError(
            f"the ratio {up}/{down} needs {length:,} taps, over the limit of {MOST_TAPS:,}; "
            "round the rates to a simpler ratio, or resample in two steps"
        )
    taps = signal.firwin(length, (1 + _PASSBAND) / 2 * nyquist, window=("kaiser", beta))
    # With each phase summing to 1, a constant comes out as the same constant.
    phases = np.arange(length) % up
    return np.asarray(taps / np.bincount(phases, taps)[phases], dtype=float)
