"""Changes of rate by a whole factor."""

from fractions import Fraction

from sigloom.graph import kinds
from sigloom.graph.declaration import Block, Domain, Timing, key
from sigloom.graph.errors import SigloomError

MOST_FACTOR = 10**6
FACTOR = kinds.whole(1, MOST_FACTOR)


class Upsample(Block):
    """y[n·factor] = x[n], with zeros between and no gain"""

    type = "upsample"
    synonyms = ("upsampler", "expander")
    factor: int = key(FACTOR, "the output's rate over the input's")

    def timing(self) -> Timing:
        return Timing(Domain.DISCRETE, Domain.DISCRETE, Fraction(self.factor))

    def caption(self) -> str:
        return f"↑ {self.factor}"


class Downsample(Block):
    """y[n] = x[n·factor + phase]

    Each output falls at the instant of the input that it keeps.
    """

    type = "downsample"
    synonyms = ("downsampler",)
    factor: int = key(FACTOR, "the input's rate over the output's")
    phase: int = key(kinds.whole(0, MOST_FACTOR), "the first sample kept", default=0)

    def __post_init__(self) -> None:
        if self.phase >= self.factor:
            raise SigloomError(
                f"'phase' is {self.phase}, but must be below the factor, {self.factor}"
            )

    def timing(self) -> Timing:
        return Timing(Domain.DISCRETE, Domain.DISCRETE, Fraction(1, self.factor))

    def caption(self) -> str:
        return f"↓ {self.factor}"


class Latest(Block):
    """At each instant of its own clock, the input's most recent sample; `initial` before any.

    Where the two clocks share no instant, `is_instant` is false, and it can close a loop.
    """

    type = "latest"
    initial: complex = 0.0
    is_instant: bool = True

    def has_feedthrough(self) -> bool:
        return self.is_instant
