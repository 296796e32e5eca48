"""The nodes that stand for continuous time once a netlist has been made discrete."""

from sigloom.graph.declaration import Block
from sigloom.graph.netlist import Netlist


class Held(Block):
    """Inside a flow: a value that stays as it was last set."""

    type = "held"
    initial: float = 0.0


class Flow(Block):
    """Integrators that depend on each other, with all the continuous nodes between them.

    Whenever input k of this node has a sample, it sets the node `targets[k]` of the body, which is
    a `Held` or an integrator. A flow has no output of its own: probes read it.
    """

    type = "flow"
    body: Netlist
    targets: tuple[int, ...]

    def has_feedthrough(self) -> bool:
        return False


class Probe(Block):
    """The value of one integrator in the body of the flow that is this node's input.

    A passive probe serves an output alone. The flow does not stop for it, so that the rate at
    which an output is read cannot change the simulation.
    """

    type = "probe"
    integrator: int
    is_passive: bool

    def has_feedthrough(self) -> bool:
        return False
