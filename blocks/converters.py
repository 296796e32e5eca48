"""Between the time domains: the sampler and the holds."""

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


class Interpolator(Block):
    """A reconstruction that passes through the samples, and so has to look ahead."""

    def timing(self) -> Timing:
        return Timing(Domain.DISCRETE, Domain.CONTINUOUS, None)

    def looks_ahead(self) -> bool:
        return True


class Foh(Interpolator):
    """Straight lines between the samples: the first-order hold

    It looks ahead by one sample, so it cannot be in a feedback loop or be fed in stretches.
    """

    type = "foh"
    synonyms = ("first_order_hold",)

    def caption(self) -> str:
        return "linear\ninterpolation"


class Sinc(Interpolator):
    """y(t) = the sum of x[n]·sinc(t·rate - n) over the whole run: band-limited reconstruction

    It looks ahead, so it cannot be in a feedback loop or be fed in stretches.
    """

    type = "sinc"

    def caption(self) -> str:
        return "sinc\ninterpolation"
