"""Signal sources. Each is discrete if it has a rate or feeds a discrete block, else continuous."""

from dataclasses import KW_ONLY
from fractions import Fraction
from typing import ClassVar

from sigloom.graph import kinds
from sigloom.graph.declaration import Block, Domain, Timing, key
from sigloom.graph.functions import PI
from sigloom.graph.quantities import hertz


class Source(Block):
    is_discrete: ClassVar[bool] = False
    _: KW_ONLY
    rate: Fraction | None = key(kinds.RATE, "makes it discrete, at this rate", default=None)

    def input_ports(self) -> tuple[str, ...]:
        return ()

    def timing(self) -> Timing:
        return Timing(
            gives=Domain.DISCRETE if self.rate or self.is_discrete else None, rate=self.rate
        )


class Constant(Source):
    """y = value"""

    type = "constant"
    value: complex = key(kinds.NUMBER, "the output", default=1.0)


class Step(Source):
    """y = amplitude from `time` on, and 0 before"""

    type = "step"
    time: Fraction = key(kinds.TIME, "the instant at which it is first high", default=Fraction(0))
    amplitude: complex = key(kinds.NUMBER, "the height", default=1.0)


class Ramp(Source):
    """y = slope·t"""

    type = "ramp"
    slope: complex = key(kinds.NUMBER, "the rise in one second", default=1.0)


class Periodic(Source):
    frequency: Fraction = key(kinds.FREQUENCY, "the frequency")
    amplitude: complex = key(kinds.NUMBER, "the peak value", default=1.0)
    phase: Fraction = key(kinds.PHASE, "the phase at t = 0", default=Fraction(0))

    def turns_at(self, time: Fraction) -> Fraction:
        """The place in its cycle, from 0 up to 1."""
        return (self.frequency * time + self.phase / (2 * PI)) % 1

    def caption(self) -> str:
        return f"{self.type}\n{hertz(self.frequency)}"


_POSITIVE_FREQUENCY = kinds.above_zero(kinds.FREQUENCY)


class Sine(Periodic):
    """y = amplitude·sin(2π·frequency·t + phase)"""

    type = "sine"
    synonyms = ("sin", "sinusoid")


class Square(Periodic):
    """y = amplitude for the first `duty` of each cycle, then -amplitude"""

    type = "square"
    frequency: Fraction = key(_POSITIVE_FREQUENCY, "the frequency")
    duty: Fraction = key(
        kinds.FRACTION.where(lambda duty: 0 <= duty <= 1, "from 0 to 1"),
        "the share of a cycle that is high",
        default=Fraction(1, 2),
    )


class Sawtooth(Periodic):
    """y rises from -amplitude to amplitude in each cycle"""

    type = "sawtooth"
    synonyms = ("saw",)
    frequency: Fraction = key(_POSITIVE_FREQUENCY, "the frequency")


class Chirp(Source):
    """y = amplitude·cos(2π·(start·t + (stop - start)·t²/(2·duration)) + phase)

    A linear sweep, which goes on rising or falling after `duration`.
    """

    type = "chirp"
    start: Fraction = key(kinds.FREQUENCY, "the frequency at t = 0")
    stop: Fraction = key(kinds.FREQUENCY, "the frequency at t = duration")
    duration: Fraction = key(kinds.above_zero(kinds.TIME), "the time from start to stop")
    amplitude: complex = key(kinds.NUMBER, "the peak value", default=1.0)
    phase: Fraction = key(kinds.PHASE, "the phase at t = 0", default=Fraction(0))


class Impulse(Source):
    """y[0] = amplitude, and 0 afterwards; always discrete"""

    type = "impulse"
    is_discrete = True
    amplitude: complex = key(kinds.NUMBER, "the first sample", default=1.0)


class Noise(Source):
    """White Gaussian noise; always discrete"""

    type = "noise"
    is_discrete = True
    std: float = key(
        kinds.REAL.where(lambda std: std >= 0, "0 or more"), "the standard deviation", default=1.0
    )
    seed: int | None = key(
        kinds.whole(0, 2**64 - 1), "fixes the sequence; without it each run differs", default=None
    )
