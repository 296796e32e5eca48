"""Loop code that calls the function of a user's own block."""

from collections.abc import Sequence

from sigloom.blocks.own import Own
from sigloom.graph.errors import located
from sigloom.graph.netlist import Node
from sigloom.scheduler.loopcode.foreign import foreign
from sigloom.scheduler.loopcode.language import INT, REAL
from sigloom.scheduler.loopcode.writer import Array, Value
from sigloom.scheduler.operations.memory import Memory

RAISED = "at {time} its function raised an exception, or indexed past an array's end; mend it"


def called(memory: Memory, node: Node, inputs: Sequence[Value]) -> tuple[list[Value], Value]:
    """The outputs, and whether the function raised an exception. It moves the state on."""
    block = node.block
    assert isinstance(block, Own)
    definition, registers = block.definition, {}
    given: dict[str, Value | tuple[Array, Value]] = dict(
        zip(definition.inputs, inputs, strict=True)
    )
    for name, start in definition.state.items():
        if isinstance(start, tuple):
            given[name] = memory.stored(f"{node.name}/{name}", start), memory.integer(len(start))
        else:
            (registers[name],) = memory.registers(f"{node.name}/{name}", 1, start)
            given[name] = registers[name].get()
    for name, value in block.values().items():
        if isinstance(value, tuple):
            given[name] = memory.table(value), memory.integer(len(value))
        else:
            given[name] = memory.coefficient(value, INT if isinstance(value, int) else REAL)
    arguments = [given[name] for name in definition.arguments]
    kinds = tuple(
        each.type.kind
        if isinstance(each, Value)
        else "array"
        if name in definition.state
        else "table"
        for name, each in zip(definition.arguments, arguments, strict=True)
    )
    with located(node.origin, node.owner):
        function = foreign(definition.function, kinds, definition.returned)
    *results, has_raised = memory.code.invoke(function, arguments)
    for register, result in zip(
        registers.values(), results[len(definition.outputs) :], strict=True
    ):
        register.set(result)
    return results[: len(definition.outputs)], has_raised
