"""Nonlinear blocks without memory, which work in either time domain."""

from sigloom.graph import kinds
from sigloom.graph.declaration import Block, key
from sigloom.graph.errors import SigloomError
from sigloom.graph.expressions import Call, Expression, Name, Number, unparse

_X = Name("x")


class Pointwise(Block):
    """A primitive whose output is a formula in its one input, `x`."""

    def formula(self) -> Expression:
        raise NotImplementedError


class Clip(Pointwise):
    """y = min(max(x, low), high)"""

    type = "clip"
    synonyms = ("saturation", "saturate", "limiter")
    low: float = key(kinds.LIMIT, "the lowest output", default=-1.0)
    high: float = key(kinds.LIMIT, "the highest output", default=1.0)

    def __post_init__(self) -> None:
        if self.low > self.high:
            raise SigloomError(f"'low' ({self.low:g}) is above 'high' ({self.high:g}); swap them")

    def formula(self) -> Expression:
        return Call("clip", (_X, Number(self.low), Number(self.high)))


class Quantizer(Pointwise):
    """y = step·round(x/step), with step = 2·full_scale/2^bits

    Rounds to the nearest code, ties to even. Codes run from -2^(bits-1) to 2^(bits-1) - 1.
    """

    type = "quantizer"
    synonyms = ("quantiser",)
    bits: int = key(kinds.whole(1, 53), "the word length")
    full_scale: float = key(kinds.above_zero(kinds.REAL), "half the input range", default=1.0)

    def formula(self) -> Expression:
        top = 2.0 ** (self.bits - 1)
        step = Number(self.full_scale / top)
        code = Call("round", (Call("/", (_X, step)),))
        return Call("*", (Call("clip", (code, Number(-top), Number(top - 1))), step))

    def caption(self) -> str:
        return f"quantizer\n{self.bits} bit{'s' * (self.bits > 1)}"


class Function(Pointwise):
    """y = f(x), such as `tanh(2*x)`"""

    type = "function"
    expression: Expression = key(kinds.FORMULA, "arithmetic on `x` and on parameters")

    def formula(self) -> Expression:
        return self.expression

    def caption(self) -> str:
        return unparse(self.expression)


class Operation(Block):
    """One step of a formula. Each argument that is None is the node's next input."""

    type = "operation"
    function: str
    arguments: tuple[float | None, ...]
