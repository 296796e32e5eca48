"""Loop code that reads a delay line between its samples."""

import math

from sigloom.blocks.windowed import VariableDelay
from sigloom.graph.tuning import fixed, followed
from sigloom.scheduler.loopcode.language import INT
from sigloom.scheduler.loopcode.writer import Value
from sigloom.scheduler.operations.formulas import each_lane
from sigloom.scheduler.operations.memory import Memory


def delayed(memory: Memory, name: str, block: VariableDelay, x: Value, samples: Value) -> Value:
    """Newton's form of the polynomial, from the sample at the delay's whole part.

    So a whole delay gives that very sample.
    """
    code, type, is_cubic = memory.code, x.type.wide(1), block.interpolation == "cubic"
    length = fixed(followed(math.ceil, block.longest)) + (4 if is_cubic else 2)
    ring = memory.ring(name, length, 0, type)
    ring.push(x)
    delay = code.lesser(code.greater(samples, 0.0), memory.coefficient(block.longest, type))
    # A NaN reads the newest sample, and passes through the fraction.
    whole = code.call("floor", code.select(delay > 0, delay, 0.0))
    fraction, place = delay - whole, ring.length - 1 - whole.converted(INT)

    def sample(place: Value) -> Value:
        return each_lane(ring.samples, ring.place(place))

    near, far = sample(place), sample(place - 1)
    slope = far - near
    if not is_cubic:
        return near + fraction * slope
    # The fourth point is the next newer sample, or where there is none yet, the next older.
    is_newest, farther = whole.equals(0), sample(place - 2)
    fourth = sample(code.select(is_newest, place - 3, place + 1))
    bend = farther - far - slope
    twist = code.select(
        is_newest, fourth - farther - (farther - far) - bend, bend - (slope - (near - fourth))
    )
    rest = bend + (fraction - 2.0) * (1 / 3) * twist
    return near + fraction * (slope + (fraction - 1.0) * 0.5 * rest)
