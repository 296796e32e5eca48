"""The one primitive with memory in continuous time."""

from sigloom.graph import kinds
from sigloom.graph.declaration import CONTINUOUS, Block, Timing, key


class Integrator(Block):
    """y(t) = initial + the integral of x from 0 to t"""

    type = "integrator"
    initial: complex = key(kinds.NUMBER, "the output at t = 0", default=0.0)

    def timing(self) -> Timing:
        return CONTINUOUS

    def has_feedthrough(self) -> bool:
        return False

    def caption(self) -> str:
        return "∫"
