"""Users' own blocks: plain Python functions that numba compiles into the loop."""

import inspect
import numbers
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from sigloom.graph import kinds
from sigloom.graph.declaration import Block, Domain, Timing, key
from sigloom.graph.errors import SigloomError, listed, located
from sigloom.graph.kinds import Kind
from sigloom.graph.model import plain
from sigloom.graph.netlist import Builder

_REALS = kinds.list_of(kinds.REAL, "a list of real numbers")
Value = float | int | tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Definition:
    """`arguments` are all the function's, in order: inputs, state and parameters."""

    function: Callable[..., Any]
    arguments: tuple[str, ...]
    inputs: tuple[str, ...]
    state: Mapping[str, float | tuple[float, ...]]
    outputs: tuple[str, ...]

    @property
    def returned(self) -> tuple[str, ...]:
        """An array of state is changed in place, and each number of state is returned."""
        return *self.outputs, *(
            name for name, value in self.state.items() if isinstance(value, float)
        )


class Own(Block):
    """The base of each own block's type. As a primitive, it gives the first output."""

    definition: ClassVar[Definition]

    def values(self) -> dict[str, Value]:
        """Its parameters, by the names of the function's arguments."""
        definition = self.definition
        names = (
            k for k in definition.arguments if k not in (*definition.inputs, *definition.state)
        )
        return {name: getattr(self, name) for name in names}

    def input_ports(self) -> tuple[str, ...]:
        return self.definition.inputs

    def output_ports(self) -> tuple[str, ...]:
        return self.definition.outputs

    def timing(self) -> Timing:
        definition = self.definition
        if definition.inputs and not definition.state and len(definition.outputs) == 1:
            return Timing()
        rate = None if definition.inputs else getattr(self, "rate", None)
        return Timing(Domain.DISCRETE, Domain.DISCRETE, rate=Fraction(rate) if rate else None)

    def expand(self, net: Builder, *inputs: int) -> Sequence[int]:
        first, later = net.add(self, *inputs), list(enumerate(self.output_ports()))[1:]
        return [first, *(net.add(LaterOutput(k), first, role=port) for k, port in later)]


class LaterOutput(Block):
    """Another output of the own block that is its input."""

    type = "later_output"
    number: int


def own_type(
    function: Callable[..., Any], name: str, state: Mapping[str, object], outputs: Sequence[str]
) -> type[Own]:
    """Arguments with a default or after a `*` are parameters; those in `state` are state."""
    if not inspect.isfunction(function):
        raise SigloomError("a block is made of a plain function, written with 'def'")
    arguments = inspect.signature(function).parameters
    if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in arguments.values()):
        raise SigloomError("its function takes * or ** arguments; name each one")
    if missing := [each for each in state if each not in arguments]:
        raise SigloomError(f"its state {listed(missing)} is no argument of its function; add it")
    if not outputs or len(set(outputs)) < len(outputs):
        raise SigloomError("'outputs' must be one or more different names")
    others = [each for each in arguments.values() if each.name not in state]
    parameters = [
        each for each in others if each.kind is each.KEYWORD_ONLY or each.default is not each.empty
    ]
    inputs = tuple(each.name for each in others if each not in parameters)
    keys = {each.name: _key_for(each) for each in parameters}
    if taken := [
        each for each in keys if hasattr(Own, each) or each in ("type", "definition", "_")
    ]:
        raise SigloomError(f"{listed(taken)} cannot name a parameter; rename it")
    if not inputs:
        keys.setdefault("rate", key(kinds.RATE, "its sample rate", default=None))
    start = {each: _initial(each, value) for each, value in state.items()}
    namespace = {
        # Keys with no default come first, as a dataclass needs.
        "__annotations__": dict.fromkeys(
            sorted(keys, key=lambda k: keys[k].default is not MISSING), object
        ),
        "__doc__": function.__doc__ or f"The function {function.__name__}",
        "type": name,
        "definition": Definition(function, tuple(arguments), inputs, start, tuple(outputs)),
        **keys,
    }
    return types.new_class(function.__name__, (Own,), exec_body=lambda body: body.update(namespace))


def _key_for(argument: inspect.Parameter) -> Any:
    """A list for a list as its default, a whole number if annotated `int`, else a real one."""
    default = argument.default
    is_list = isinstance(default, Sequence | np.ndarray) and not isinstance(default, str)
    kind: Kind[Any] = (
        kinds.whole(-(2**62), 2**62) if argument.annotation in (int, "int") else kinds.REAL
    )
    kind = _REALS if is_list else kinds.BOOLEAN if isinstance(default, bool) else kind
    if default is argument.empty:
        return key(kind, "a parameter")
    with located(None, about=f"the default of '{argument.name}'"):
        return key(kind, "a parameter", default=kind.read(plain(default), {}))


def _initial(name: str, value: object) -> float | tuple[float, ...]:
    with located(None, about=f"its state '{name}'"):
        return (kinds.REAL if isinstance(value, numbers.Real) else _REALS).read(plain(value), {})
