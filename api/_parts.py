"""Blocks and parameters as Python objects, before they are placed in a system."""

from __future__ import annotations

import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sigloom.blocks.library import LIBRARY
from sigloom.blocks.own import Own
from sigloom.formats.systems.coefficients import read_numbers
from sigloom.graph.declaration import Block
from sigloom.graph.errors import SigloomError, located, unknown
from sigloom.graph.model import Graph, plain


@dataclass(frozen=True)
class Parameter:
    """A system's parameter, or arithmetic on some. It can stand wherever a number does."""

    text: str
    __array_ufunc__ = None

    def __str__(self) -> str:
        return self.text

    def _with(self, sign: str, other: object, is_left: bool = True) -> Parameter:
        if (
            not isinstance(other, Parameter | str)
            and not hasattr(other, "__float__")
            and not isinstance(other, complex)
        ):
            return NotImplemented  # type: ignore[no-any-return]
        terms = [bracketed(self), bracketed(other)]
        return Parameter(f" {sign} ".join(terms if is_left else reversed(terms)))

    def __add__(self, other: object) -> Parameter:
        return self._with("+", other)

    def __radd__(self, other: object) -> Parameter:
        return self._with("+", other, is_left=False)

    def __sub__(self, other: object) -> Parameter:
        return self._with("-", other)

    def __rsub__(self, other: object) -> Parameter:
        return self._with("-", other, is_left=False)

    def __mul__(self, other: object) -> Parameter:
        return self._with("*", other)

    def __rmul__(self, other: object) -> Parameter:
        return self._with("*", other, is_left=False)

    def __truediv__(self, other: object) -> Parameter:
        return self._with("/", other)

    def __rtruediv__(self, other: object) -> Parameter:
        return self._with("/", other, is_left=False)

    def __pow__(self, other: object) -> Parameter:
        return self._with("**", other)

    def __rpow__(self, other: object) -> Parameter:
        return self._with("**", other, is_left=False)

    def __neg__(self) -> Parameter:
        return Parameter(f"-{bracketed(self)}")


def written(value: object) -> object:
    """A value as a system file would hold it."""
    if isinstance(value, list | tuple):
        return [written(item) for item in value]
    if isinstance(value, os.PathLike):
        return read_numbers(value)
    return value.text if isinstance(value, Parameter) else plain(value)


def bracketed(value: object) -> str:
    text = str(written(value))
    return text if text.replace(".", "").replace("_", "").isalnum() else f"({text})"


class Placeable(ABC):
    """What a signal can pass through: a block, a system, or a chain of them."""

    @abstractmethod
    def part(self) -> Part: ...


@dataclass(frozen=True)
class Part(Placeable):
    """A block or a subsystem with its settings, ready to be wired by `>>` or `System.add`."""

    type: str
    settings: Mapping[str, object]
    subsystem: Graph | None = None
    # Its input ports, where they are known before its settings are read.
    ports: tuple[str, ...] = ()

    def part(self) -> Part:
        return self


def written_settings(settings: Mapping[str, object]) -> dict[str, object]:
    found = {}
    for name, value in settings.items():
        if value is not None:
            with located(None, about=f"'{name}'"):
                found[name] = written(value)
    return found


def part_maker(type: str) -> Callable[..., Part]:
    return maker_of(LIBRARY[type])


def maker_of(block: type[Block]) -> Callable[..., Part]:
    """The function that users call for a block type. Its signature comes from the declaration."""
    keys = block.declared_keys()
    parameters = [
        each for each in inspect.signature(block).parameters.values() if each.name in keys
    ]
    positional = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
    ports = block.definition.inputs if issubclass(block, Own) else ()

    def make(*values: object, **settings: object) -> Part:
        with located(None, about=block.__name__):
            for name in settings:
                if name not in keys:
                    raise unknown("key", name, keys)
            if len(values) > len(positional) or set(positional[: len(values)]) & set(settings):
                raise SigloomError(
                    "too many values are given without a name; write them as key=value"
                )
            given = written_settings(dict(zip(positional, values, strict=False)) | settings)
            return Part(block.type, given, ports=ports)

    make.__name__ = make.__qualname__ = block.__name__
    meanings = "".join(f"\n{name}: {each.meaning}" for name, each in keys.items())
    make.__doc__ = f"{inspect.getdoc(block)}\n{meanings}"
    bare = [each.replace(annotation=each.empty) for each in parameters]
    make.__signature__ = inspect.Signature(bare)  # type: ignore[attr-defined]
    return make
