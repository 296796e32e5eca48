"""Loop code for the primitives that have no memory, each operation as it is drawn."""

from collections.abc import Sequence

from sigloom.blocks.arithmetic import Add, Gain, Multiply
from sigloom.blocks.nonlinear import Pointwise
from sigloom.blocks.sources import Constant
from sigloom.graph.expressions import Call, Expression, Name, Number
from sigloom.graph.netlist import Node
from sigloom.scheduler.loopcode.language import REAL
from sigloom.scheduler.loopcode.writer import Code, Value
from sigloom.scheduler.memory import Memory

MEMORYLESS = Gain | Add | Multiply | Pointwise | Constant
_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "**": "pow"}


def memoryless(memory: Memory, node: Node, inputs: Sequence[Value]) -> Value:
    match node.block:
        case Gain(gain):
            return memory.coefficient(gain, node.name) * inputs[0]
        case Add((sign,)):
            return inputs[0] if sign > 0 else -inputs[0]
        case Add((1, sign)):
            return inputs[0] + inputs[1] if sign > 0 else inputs[0] - inputs[1]
        case Add((_, sign)):
            return inputs[1] - inputs[0] if sign > 0 else -inputs[0] - inputs[1]
        case Multiply():
            return inputs[0] * inputs[1]
        case Constant(value=value):
            return memory.coefficient(value, node.name)
        case Pointwise():
            return _evaluated(memory, node.block.formula(), inputs[0])
    raise AssertionError(f"{node.block.type} has memory")


def _evaluated(memory: Memory, tree: Expression, x: Value) -> Value:
    match tree:
        case Name():
            return x
        case Number(value):
            return memory.coefficient(complex(value))
        case Call("**", (base, Number(2))):
            factor = _evaluated(memory, base, x)
            return factor * factor
        case Call("min" | "max" as function, (Number() as constant, varying)):
            # A NaN passes through the first argument.
            return _applied(
                memory.code, function, [_evaluated(memory, each, x) for each in (varying, constant)]
            )
        case Call(function, arguments):
            return _applied(
                memory.code, function, [_evaluated(memory, each, x) for each in arguments]
            )
    raise AssertionError("units are folded when a formula is read")


def _applied(code: Code, function: str, values: list[Value]) -> Value:
    x, last = values[0], values[-1]
    match function:
        case "<" | "<=":
            return (x < last if function == "<" else x <= last).converted(REAL)
        case ">" | ">=":
            return (x > last if function == ">" else x >= last).converted(REAL)
        case "min":
            return code.lesser(x, last)
        case "max":
            return code.greater(x, last)
        case "clip":
            return code.lesser(code.greater(x, values[1]), last)
        case "sign":
            return code.select(x > 0, 1.0, code.select(x < 0, -1.0, x))
        case "%":
            # As in Python, the remainder has the sign of the divisor.
            rest = code.call("fmod", x, last)
            return code.select(rest.differs(0) & ((rest < 0) ^ (last < 0)), rest + last, rest)
        case "real" | "conj":
            return x
        case "imag":
            return x * 0.0
        case "angle":
            return code.call("atan2", 0.0, x)
    return code.call(_OPERATIONS.get(function, function), *values)
