"""What a block type declares: its keys, its ports, its clock rule and its expansion."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import ClassVar

from sigloom.graph.errors import SigloomError, shortened, unknown
from sigloom.graph.keys import key
from sigloom.graph.meanings import way_to
from sigloom.graph.netlist import Builder, Primitive

# All that a block's file needs to declare it.
__all__ = ["CONTINUOUS", "DISCRETE", "Block", "Domain", "Library", "Timing", "find_type", "key"]


class Domain(Enum):
    DISCRETE = "discrete"
    CONTINUOUS = "continuous"


@dataclass(frozen=True)
class Timing:
    """A block's clock rule. A domain of None is whichever its neighbours have.

    `ratio` is the output's rate over the input's, or None where the two are not tied.
    `rate` fixes the output's rate.
    """

    takes: Domain | None = None
    gives: Domain | None = None
    ratio: Fraction | None = Fraction(1)
    rate: Fraction | None = None


DISCRETE = Timing(Domain.DISCRETE, Domain.DISCRETE)
CONTINUOUS = Timing(Domain.CONTINUOUS, Domain.CONTINUOUS)


class Block(Primitive):
    """A block with its keys evaluated. A primitive is a block that expands to itself.

    The docstring of a subclass is its entry in the block reference.
    """

    synonyms: ClassVar[tuple[str, ...]] = ()
    # A part that other blocks expand into. Files may name it, but the reference leaves it out.
    is_internal: ClassVar[bool] = False
    # Whether its input ports take any number of wires, rather than exactly one each.
    gathers: ClassVar[bool] = False
    # Whether a wire that names none of its ports takes the first, rather than being refused.
    first_port_is_bare: ClassVar[bool] = False

    @classmethod
    def ports_in_order(cls, settings: Mapping[str, object]) -> tuple[str, ...]:
        """The inputs that signals take in turn in Python, if there are several."""
        return ()

    def port_called(self, name: str) -> str:
        """The input that a wire means by a name."""
        return name

    def optional_ports(self) -> tuple[str, ...]:
        """The inputs that may be left unwired. `expand_ports` is then given no wire for them."""
        return ()

    def timing(self) -> Timing:
        return Timing()

    def expand(self, net: Builder, *inputs: int) -> int | Sequence[int]:
        """Add its primitives to `net`, and return the node of each output port."""
        return net.add(self, *inputs)

    def expand_ports(self, net: Builder, ports: Mapping[str, Sequence[int]]) -> int | Sequence[int]:
        """As `expand`, for a block that needs to know which port each wire enters."""
        return self.expand(net, *(node for port in self.input_ports() for node in ports[port]))


Library = Mapping[str, type[Block]]


def find_type(name: str, library: Library, subsystems: Iterable[str] = ()) -> type[Block]:
    """By its name or a synonym, in any case: `analog_filter`, `Analog Filter`, `AnalogFilter`."""
    if name in library:
        return library[name]
    synonyms = {each: block for block in library.values() for each in block.synonyms}
    for spelling, block in (*library.items(), *synonyms.items()):
        if spelling.replace("_", "") == re.sub(r"[-_\s]", "", name.casefold()):
            return block
    if way := way_to(name):
        raise SigloomError(f"unknown type '{shortened(name)}'; for that, use {way}")
    raise unknown("type", name, [*library, *subsystems])
