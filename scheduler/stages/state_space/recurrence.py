"""A linear region as the steps that make one sample, apart from its gains; and those as drawn."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.blocks.delay import Delay
from sigloom.graph.loops import evaluation_order
from sigloom.graph.tuning import is_always
from sigloom.scheduler.loopcode.language import INT, REAL, Kernel
from sigloom.scheduler.loopcode.writer import Code, Value, total
from sigloom.scheduler.stage import ROWS_AHEAD, Part
from sigloom.scheduler.stages.finiteness import has_finite_lanes


@dataclass(frozen=True)
class Term:
    """±value, or ±gain·value, by their numbers."""

    source: int
    sign: int = 1
    gain: int | None = None


@dataclass(frozen=True)
class Recurrence:
    """Values are numbered: first the states, then the inputs, and then each step's sum of terms.

    The states are the samples in each delay, oldest first. `following` gives their next values.
    """

    inputs: int
    steps: tuple[tuple[Term, ...], ...]
    following: tuple[int, ...]
    outputs: tuple[int, ...]

    @property
    def order(self) -> int:
        return len(self.following)

    def evaluated(self, gains: Any, given: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The next states and the outputs, in whatever the gains, states and inputs are."""
        values = list(given)
        for step in self.steps:
            terms = []
            for term in step:
                value = values[term.source]
                value = value if term.gain is None else gains[term.gain] * value
                terms.append(value if term.sign > 0 else -value)
            values.append(sum(terms[1:], terms[0]))
        return [values[k] for k in self.following], [values[k] for k in self.outputs]

    def matrices(self, gains: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """A, B, C and D, in the gains' kind of number."""
        identity = np.eye(self.order + self.inputs, dtype=int).astype(gains.dtype)
        rows = map(np.array, self.evaluated(gains, list(identity)))
        return tuple(part for each in rows for part in np.hsplit(each, [self.order]))

    def fused(self, gains: Sequence[Value], given: Sequence[Value]) -> tuple[list[Value], ...]:
        """As `evaluated`, but each tree of adders and gains is one chain of multiply-adds."""
        values, first = dict(enumerate(given)), len(given)
        reads = Counter(term.source for step in self.steps for term in step)
        reads.update(2 * (*self.following, *self.outputs))
        # A state that the last sample made is ready later than one that was only passed on.
        ready = {k: int(source >= first) for k, source in enumerate(self.following)}
        ready |= dict.fromkeys(range(self.order, first), 0)

        def terms_of(number: int, sign: int) -> list[Term]:
            terms = []
            for term in self.steps[number - first]:
                if term.gain is None and term.source >= first and reads[term.source] == 1:
                    terms += terms_of(term.source, sign * term.sign)
                else:
                    terms.append(Term(term.source, sign * term.sign, term.gain))
            return terms

        def value_of(number: int) -> Value:
            if number not in values:
                terms = terms_of(number, 1)
                operands = {term.source: value_of(term.source) for term in terms}
                terms.sort(key=lambda term: ready[term.source])
                values[number] = _chain(terms, gains, operands)
                ready[number] = 1 + max(ready[k] for k in operands)
            return values[number]

        return tuple([value_of(k) for k in each] for each in (self.following, self.outputs))


def _chain(terms: list[Term], gains: Sequence[Value], values: Mapping[int, Value]) -> Value:
    """Their sum, in order, but that a term without a gain starts it, which saves an operation."""

    def signed(term: Term) -> Value:
        return values[term.source] if term.sign > 0 else -values[term.source]

    rest = list(terms)
    first = rest.pop(next((k for k, term in enumerate(terms) if term.gain is None), 0))
    result = signed(first) if first.gain is None else gains[first.gain] * signed(first)
    for term in rest:
        x = signed(term)
        result = result + x if term.gain is None else x.code.fma(gains[term.gain], x, result)
    return result


def recurrence_of(region: Part) -> tuple[Recurrence, list[float]]:
    """With its gains. Its delays come in the order of the region's members."""
    nodes, number, order = region.setting.nodes, {}, 0
    lines = {}
    for index in region.members:
        if isinstance(delay := nodes[index].block, Delay):
            number[index], lines[index] = order, range(order + 1, order + delay.samples)
            order += delay.samples
    number |= {index: order + k for k, index in enumerate(region.inputs)}
    steps: list[tuple[Term, ...]] = []
    gains: list[float] = []
    for index in evaluation_order(nodes, region.members):
        block, sources = nodes[index].block, nodes[index].inputs
        if isinstance(block, Gain) and (is_always(block.gain, 1) or is_always(block.gain, -1)):
            steps.append((Term(number[sources[0]], int(block.gain.real)),))
        elif isinstance(block, Gain):
            steps.append((Term(number[sources[0]], 1, len(gains)),))
            gains.append(block.gain.real)
        elif isinstance(block, Add):
            steps.append(tuple(map(Term, map(number.__getitem__, sources), block.signs)))
        number.setdefault(index, order + len(region.inputs) + len(steps) - 1)
    following = (k for index in lines for k in (*lines[index], number[nodes[index].inputs[0]]))
    outputs = tuple(number[index] for index in region.outputs)
    return Recurrence(len(region.inputs), tuple(steps), tuple(following), outputs), gains


def gain_count(recurrence: Recurrence) -> int:
    return sum(term.gain is not None for step in recurrence.steps for term in step)


@lru_cache(maxsize=128)
def drawn_kernel(recurrence: Recurrence, channels: int) -> Kernel:
    """It takes the gains, the state and the streams, and returns whether the outputs are finite."""
    code, row = Code(), REAL.wide(channels)
    table, state = code.array(), code.array(row)
    taken = [code.array(row) for _ in range(recurrence.inputs)]
    given = [code.array(row) for _ in recurrence.outputs]
    gains = [table[k] for k in range(gain_count(recurrence))]
    registers = [code.variable(state[k]) for k in range(recurrence.order)]
    check = code.variable(code.constant(0.0, row))
    with code.loop(0, code.count) as n:
        for stream in (*taken, *given) if channels > 1 else ():
            stream.prefetch(n + ROWS_AHEAD)
        now = [*(each.get() for each in registers), *(stream[n] for stream in taken)]
        following, outputs = recurrence.evaluated(gains, now)
        for register, value in zip(registers, following, strict=True):
            register.set(value)
        for stream, value in zip(given, outputs, strict=True):
            stream[n] = value
        check.set(check.get() + total(code, outputs))
    for k, register in enumerate(registers):
        state[k] = register.get()
    return code.kernel(has_finite_lanes(check.get()).converted(INT), flushes_subnormals=True)
