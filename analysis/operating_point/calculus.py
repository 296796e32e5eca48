"""The values and exact derivatives of the elementary operations that formulas are made of."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigloom.blocks.arithmetic import Add, Gain, Multiply
from sigloom.blocks.nonlinear import Operation
from sigloom.blocks.sources import Constant
from sigloom.graph.netlist import Node

ROUNDING = 1e-12
# Those that level off, and so can hide from Newton's method which way to go, each with
# the argument that it lets through.
_SATURATING = {
    **dict.fromkeys(("clip", "min", "max", "tanh", "atan", "erf", "sign"), 0),
    "where": 2,
}

Partials = tuple[Any, Sequence[Any]]


@dataclass(frozen=True)
class Dual:
    """A value with its derivatives. Its rounding is in proportion to `size`.

    At a corner, a single `slope` says which way the value is moving, and so picks the side.
    """

    value: Any
    slope: Any = 0.0
    size: Any = 0.0


# For some nodes, the value and the size that its rounding is in proportion to.
Point = Mapping[int, Dual]


def _unary(function: Callable[[Any], Any], slope: Callable[[Any], Any]) -> Callable[..., Partials]:
    return lambda x: (function(x), [slope(x)])


_SMOOTH: dict[str, Callable[..., Partials]] = {
    "+": lambda x, y: (x + y, [1, 1]),
    "-": lambda x, y: (x - y, [1, -1]),
    "*": lambda x, y: (x * y, [y, x]),
    "/": lambda x, y: (x / y, [1 / y, -x / y / y]),
    "**": lambda x, y: (x**y, [y * x ** (y - 1) if y else 0, x**y * np.log(x) if x else 0]),
    "atan2": lambda y, x: (np.arctan2(y, x), [x / (x * x + y * y), -y / (x * x + y * y)]),
    "neg": lambda x: (-x, [-1]),
    "sin": _unary(np.sin, np.cos),
    "cos": _unary(np.cos, lambda x: -np.sin(x)),
    "tan": _unary(np.tan, lambda x: np.cos(x) ** -2),
    "asin": _unary(np.arcsin, lambda x: ((1 - x) * (1 + x)) ** -0.5),
    "acos": _unary(np.arccos, lambda x: -(((1 - x) * (1 + x)) ** -0.5)),
    "atan": _unary(np.arctan, lambda x: 1 / (1 + x * x)),
    "sinh": _unary(np.sinh, np.cosh),
    "cosh": _unary(np.cosh, np.sinh),
    "tanh": _unary(np.tanh, lambda x: np.cosh(x) ** -2),
    "asinh": _unary(np.arcsinh, lambda x: 1 / np.hypot(1, x)),
    "acosh": _unary(np.arccosh, lambda x: ((x - 1) * (x + 1)) ** -0.5),
    "atanh": _unary(np.arctanh, lambda x: 1 / ((1 - x) * (1 + x))),
    "exp": _unary(np.exp, np.exp),
    "expm1": _unary(np.expm1, np.exp),
    "log": _unary(np.log, lambda x: 1 / x),
    "log1p": _unary(np.log1p, lambda x: 1 / (1 + x)),
    "log2": _unary(np.log2, lambda x: 1 / (x * math.log(2))),
    "log10": _unary(np.log10, lambda x: 1 / (x * math.log(10))),
    "sqrt": _unary(np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "erf": _unary(math.erf, lambda x: 2 / math.sqrt(math.pi) * np.exp(-x * x)),
}
_COMPARISONS = {"<": [-1], "<=": [-1, 0], ">": [1], ">=": [0, 1], "==": [0], "!=": [-1, 1]}
_ZERO = Dual(0.0)


def applied(node: Node, inputs: Sequence[Dual], leak: float = 0) -> Dual:
    """An elementary node's output. What saturates lets the share `leak` of its input through."""
    match node.block:
        case Constant(value=value):
            return combined(value, [], [])
        case Gain(gain):
            return weighted([gain], inputs)
        case Add(signs):
            return weighted(signs, inputs)
        case Multiply():
            return combined(*_SMOOTH["*"](*(each.value for each in inputs)), inputs)
        case Operation("entry", table=table):
            place = np.clip(np.nan_to_num(inputs[0].value), 0, len(table) - 1)
            return combined(table[int(place)], [], [])
        case Operation(function, slots):
            given = iter(inputs)
            arguments = [next(given) if each is None else Dual(np.float64(each)) for each in slots]
            if found := _partials(function, arguments):
                value, partials = found
                if leak and function in _SATURATING:
                    free = _SATURATING[function]
                    value += leak * (arguments[free].value - value)
                    partials = [(1 - leak) * p + leak * (k == free) for k, p in enumerate(partials)]
                return combined(value, partials, arguments)
    raise no_slope(node)


def no_slope(node: Node) -> Exception:
    return node.error(
        f"the slope of this {node.block.type} is not known, so it cannot be linearized; "
        "put a 'function' or a gain in its place"
    )


def weighted(weights: Sequence[complex], inputs: Sequence[Dual]) -> Dual:
    value = sum(weight * each.value for weight, each in zip(weights, inputs, strict=True) if weight)
    return combined(value, weights, inputs)


def combined(value: Any, partials: Sequence[Any], arguments: Sequence[Dual]) -> Dual:
    """The chain rule. What does not move, or does not count, adds nothing even if it is NaN."""
    slope, size = 0.0, abs(value)
    for partial, each in zip(partials, arguments, strict=True):
        if partial and np.any(each.slope):
            slope = slope + partial * each.slope
        if partial and np.isfinite(partial):
            size = max(size, abs(partial) * each.size)
    return Dual(np.float64(value), slope, size)


def _side(x: Dual, corner: Dual = _ZERO) -> int:
    """Whether it is above or below, or else is moving so."""
    gap = x.value - corner.value
    if not abs(gap) <= ROUNDING * (x.size + corner.size):
        return 1 if gap > 0 else -1
    motion = x.slope - corner.slope
    return 0 if np.ndim(motion) else int(motion > 0) - int(motion < 0)


def _floor(x: Dual) -> Any:
    nearest = np.round(x.value)
    return nearest - (_side(x, Dual(nearest)) < 0)


def _partials(function: str, arguments: Sequence[Dual]) -> Partials | None:
    if function in _SMOOTH:
        return _SMOOTH[function](*(each.value for each in arguments))
    x, last, flat = arguments[0], arguments[-1], [0] * len(arguments)

    def picked(k: int) -> Partials:
        return arguments[k].value, [k == each for each in range(len(arguments))]

    match function:
        case _ if function in _COMPARISONS:
            return _side(x, last) in _COMPARISONS[function], flat
        case "and" | "or" | "not":
            truths = [bool(_side(each)) for each in arguments]
            return {"and": all(truths), "or": any(truths), "not": not truths[0]}[function], flat
        case "sign":
            return _side(x), flat
        case "abs":
            return abs(x.value), [_side(x) or 1]
        case "hypot":
            length = np.hypot(x.value, last.value)
            if length > ROUNDING * (x.size + last.size):
                return length, [x.value / length, last.value / length]
            way = [0 if np.ndim(each.slope) else each.slope for each in arguments]
            return length, [each / (math.hypot(*way) or 1) for each in way]
        case "min" | "max":
            return picked(int(_side(x, last) == (1 if function == "min" else -1)))
        case "clip":
            low = int(_side(x, arguments[1]) < 0)
            return picked(2 if _side(arguments[low], last) > 0 else low)
        case "where":
            return picked(1 if _side(x) else 2)
        case "floor":
            return _floor(x), flat
        case "ceil":
            return -_floor(weighted([-1], [x])), flat
        case "round":
            is_tied = not _side(x, Dual(np.floor(x.value) + 0.5))
            return np.round(x.value) if is_tied else _floor(replace(x, value=x.value + 0.5)), flat
        case "%":
            count = _floor(combined(*_SMOOTH["/"](x.value, last.value), arguments))
            return x.value - count * last.value, [1, -count]
    return None
