"""Loop code for polynomials in the share θ of a step, lowest power first."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from sigloom.scheduler.loopcode.language import BOOL, INT, REAL
from sigloom.scheduler.loopcode.writer import Term, Value, Variable
from sigloom.scheduler.operations.memory import Memory

_MOST_STRIDES = 40


def put(variable: Variable, where: Value, value: Term) -> None:
    """Set it in some lanes."""
    variable.set(variable.code.select(where, value, variable.get()))


def in_any_lane(condition: Value) -> AbstractContextManager[None]:
    return condition.code.when(condition.any())


def value_at(coefficients: Sequence[Value], x: Value) -> Value:
    """By Estrin's scheme, but for the first term, which is added last and so rounds once."""
    code, terms, power = x.code, list(coefficients[1:]), x
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [*(code.fma(odd, power, even) for even, odd in pairs), *terms[len(terms) & -2 :]]
        power = power * power
    return code.fma(terms[0], x, coefficients[0]) if terms else coefficients[0]


def derivative(coefficients: Sequence[Value]) -> list[Value]:
    found = [each * float(k) for k, each in enumerate(coefficients) if k]
    return found or [coefficients[0].code.constant(0.0)]


def summed(values: Sequence[Value]) -> Value:
    half = len(values) // 2
    return summed(values[:half]) + summed(values[half:]) if half else values[0]


def size_of(coefficients: Sequence[Value]) -> Value:
    """A bound on it from 0 to 1."""
    return summed([abs(each) for each in coefficients])


def first_root(memory: Memory, polynomials: Sequence[Sequence[Value]], limit: Value) -> Value:
    """How far from 0 they all stay positive, up to `limit`. One that starts at 0 has to rise.

    From a point where p is positive, and with p'' >= -m, no root comes before that of the parabola
    p + p'·d - m·d²/2. Strides of that length close in on the first root as fast as Newton's, and
    never pass it. Where they are slow, as beside a double root, the answer only falls short.
    """
    code, type = memory.code, REAL.wide(memory.lanes)
    width = max(map(len, polynomials))
    table = memory.scratch(len(polynomials) * width, type)
    least = code.variable(code.spread(limit, type))
    doubts = [
        summed([each[0], *(code.lesser(c, 0.0) for c in each[1:])]) <= 0 for each in polynomials
    ]
    count = code.variable(code.constant(0, INT))
    for each, doubt in zip(polynomials, doubts, strict=True):
        with in_any_lane(doubt):
            for k in range(width):
                harmless = 0.0 if k else 1.0
                table[count.get() + k] = (
                    code.select(doubt, each[k], harmless) if k < len(each) else 0
                )
            count.set(count.get() + width)
    with code.loop(0, count.get(), width) as row:
        with code.loop(0, width):
            # A root at the start is divided out.
            is_root = table[row].equals(0)
            code.leave_if(~is_root.any())
            with code.loop(row, row + width - 1) as place:
                table[place] = code.select(is_root, table[place + 1], table[place])
            table[row + width - 1] = code.select(is_root, 0.0, table[row + width - 1])
        p = [table[row + k] for k in range(width)]
        slope = derivative(p)
        bend = value_at([code.greater(-each, 0.0) for each in derivative(slope)], least.get())
        at = code.variable(code.constant(0.0, type))
        is_open = code.variable(code.spread(p[0] > 0, BOOL.wide(memory.lanes)))
        with code.loop(0, _MOST_STRIDES):
            height, rise = value_at(p, at.get()), value_at(slope, at.get())
            # In units of the largest, so that the squares stay in range.
            unit = 1 / (abs(height) + abs(rise) + bend)
            a, b, m = height * unit, rise * unit, bend * unit
            root = code.call("sqrt", b * b + 2.0 * a * m)
            stride = code.select(b > 0, (b + root) / m, 2.0 * a / (root + abs(b)))
            is_moving = is_open.get() & (height > 0) & (stride > 0)
            put(at, is_moving, code.lesser(at.get() + stride, least.get()))
            is_open.set(is_moving & (at.get() < least.get()) & (stride > 1e-16 * at.get()))
            code.leave_if(~is_open.get().any())
        put(least, at.get() > 0, at.get())
    return least.get()
