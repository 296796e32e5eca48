"""Between the time domains: the sampler and the hold."""

from fractions import Fraction

from sigloom.graph import kinds
from sigloom.graph.declaration import Block, Domain, Timing, key
from sigloom.graph.quantities import hertz


class Sampler(Block):
    """y[n] = x(offset + n/rate)

    At an instant that it shares with a hold, it sees the hold's new value.
    """

    type = "sampler"
    synonyms = ("sample",)
    rate: Fraction = key(kinds.RATE, "the sample rate")
    offset: Fraction = key(kinds.SPAN, "the time of the first sample", default=Fraction(0))

    def timing(self) -> Timing:
        return Timing(Domain.CONTINUOUS, Domain.DISCRETE, None, self.rate)

    def caption(self) -> str:
        return f"sampler\n{hertz(self.rate)}"


class Zoh(Block):
    """y(t) = x[n] from the instant of sample n until the next: the zero-order hold"""

    type = "zoh"
    synonyms = ("hold", "zero_order_hold")

    def timing(self) -> Timing:
        return Timing(Domain.DISCRETE, Domain.CONTINUOUS, None)

    def caption(self) -> str:
        return "hold"
