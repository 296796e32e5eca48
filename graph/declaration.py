"""What a block type declares: its keys, its ports, its clock rule and its expansion."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from enum import Enum
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

from sigloom.graph.arithmetic import ARITHMETIC, Arithmetic
from sigloom.graph.errors import SigloomError, located, unknown
from sigloom.graph.kinds import Kind
from sigloom.graph.model import Settings, plain
from sigloom.graph.quantities import Scope

if TYPE_CHECKING:
    from sigloom.graph.netlist import Builder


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


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind[Any]
    meaning: str
    default: object

    @property
    def required(self) -> bool:
        return self.default is MISSING


def key(kind: Kind[Any], meaning: str, *, default: object = MISSING) -> Any:
    """Declare a field as a key that users can write."""
    return field(default=default, metadata={"kind": kind, "meaning": meaning})


@dataclass_transform(frozen_default=True, field_specifiers=(key,))
class Keyed:
    """Subclasses are frozen dataclasses whose fields are read from users' settings."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)

    @classmethod
    @cache
    def declared_keys(cls) -> Mapping[str, Key]:
        return {
            each.name: Key(each.name, each.metadata["kind"], each.metadata["meaning"], each.default)
            for each in fields(cls)  # type: ignore[arg-type]
            if each.metadata
        }

    @classmethod
    def from_settings(cls, settings: Settings, scope: Scope) -> Self:
        keys, values = cls.declared_keys(), {}
        for name, raw in settings.values.items():
            with located(settings.origins.get(name)):
                if name not in keys:
                    raise unknown("key", name, keys)
                with located(None, about=f"'{name}'"):
                    values[name] = keys[name].kind.read(raw, scope)
        for each in keys.values():
            if each.required and each.name not in values:
                raise SigloomError(f"the key '{each.name}' is missing; add it ({each.meaning})")
        return cls(**values)

    def settings(self) -> Settings:
        """What a user would write to get this."""
        keys = self.declared_keys().values()
        values = ((each, getattr(self, each.name)) for each in keys)
        return Settings(
            {each.name: plain(value) for each, value in values if value != each.default}
        )


class Block(Keyed):
    """A block with its keys evaluated. A primitive is a block that expands to itself.

    The docstring of a subclass is its entry in the block reference.
    """

    type: ClassVar[str]
    synonyms: ClassVar[tuple[str, ...]] = ()
    # Whether its input ports take any number of wires, rather than exactly one each.
    gathers: ClassVar[bool] = False
    _: KW_ONLY
    arithmetic: Arithmetic | None = key(ARITHMETIC, "its own format, such as Q1.31", default=None)

    def input_ports(self) -> tuple[str, ...]:
        return ("in",)

    def output_ports(self) -> tuple[str, ...]:
        return ("out",)

    def timing(self) -> Timing:
        return Timing()

    def has_feedthrough(self) -> bool:
        """Of a primitive: whether its output depends on its input at the same instant."""
        return True

    def looks_ahead(self) -> bool:
        """Of a primitive: whether its output depends on later input."""
        return False

    def caption(self) -> str:
        """A few words for a diagram."""
        return self.type.replace("_", " ")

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
    raise unknown("type", name, [*library, *subsystems])
