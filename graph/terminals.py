"""The blocks that stand for the inputs and outputs of systems, and a system's own options."""

from fractions import Fraction

from sigloom.graph import kinds
from sigloom.graph.declaration import Block, Domain, Keyed, Timing, key
from sigloom.graph.netlist import Builder


class Options(Keyed):
    """The keys at the top of a system file that steer a run."""

    duration: Fraction | None = key(kinds.SPAN, "how long a run lasts", default=None)


class Input(Block):
    """An input of the whole system."""

    type = "input"
    rate: Fraction | None = key(kinds.RATE, "its sample rate", default=None)

    def input_ports(self) -> tuple[str, ...]:
        return ()

    def timing(self) -> Timing:
        return Timing(gives=Domain.DISCRETE, rate=self.rate) if self.rate else Timing()


class Junction(Block):
    """An input or output of a subsystem: a plain wire, whose rate is checked if it is discrete."""

    type = "junction"
    rate: Fraction | None = key(kinds.RATE, "its sample rate", default=None)

    def expand(self, net: Builder, *inputs: int) -> int:
        return inputs[0]


class Output(Junction):
    """An output of the whole system. A continuous one is read at its rate."""

    type = "output"

    def expand(self, net: Builder, *inputs: int) -> int:
        net.add(self, *inputs)
        return inputs[0]
