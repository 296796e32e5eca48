"""A filter that does not start at rest: the contents of its delays, whatever its form."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sigloom.blocks.arithmetic import Add, Gain
from sigloom.blocks.delay import Delay
from sigloom.blocks.forms import causal as forms
from sigloom.blocks.sources import Constant, Impulse
from sigloom.filters.algebra.sections import Section, poles_of
from sigloom.filters.algebra.wide import (
    Wide,
    narrowed,
    some_solution,
    wide,
    wide_digits,
    wide_product,
    zero_padded,
)
from sigloom.filters.realization.coefficients import DigitalFilter
from sigloom.graph.errors import SigloomError
from sigloom.graph.loops import evaluation_order
from sigloom.graph.netlist import Builder
from sigloom.graph.terminals import Input

# Above this order, and where a form's delays cannot hold it, the past is added to the output.
_MOST_SOLVED_ORDER = 32

Build = Callable[[Builder, int], int]


def in_steady_state(
    net: Builder, x: int, given: DigitalFilter, build: Build, level: complex
) -> int:
    """As if the input had been `level` for ever."""
    if (abs(poles_of(given.sections) - 1) < 1e-12).any() or not all(
        sum(each.a) for each in given.sections
    ):
        raise SigloomError(
            "it has a pole at z = 1, so a constant input leads to no steady state; "
            "give 'past_inputs' and 'past_outputs'"
        )
    if draft := _Draft.of(net, given, build):
        with wide_digits():
            settling = wide(np.eye(draft.size).ravel()).reshape(draft.size, -1) - draft.step[:, :-1]
            return draft.placed(net, x, some_solution(settling, draft.step[:, -1] * wide(level)))
    with net.part("start"):
        change = net.add(Add((1, -1)), x, net.add(Constant(level), role="input"), role="change")
    settled = level * np.prod([sum(each.b) / sum(each.a) for each in given.sections]).item()
    y = build(net, change)
    with net.part("start"):
        return net.add(Add((1, 1)), y, net.add(Constant(settled), role="output"), role="sum")


def with_past(
    net: Builder,
    x: int,
    given: DigitalFilter,
    build: Build,
    inputs: Sequence[complex],
    outputs: Sequence[complex],
) -> int:
    """`inputs` are x[-1], x[-2], ... and `outputs` are y[-1], y[-2], ...; earlier ones are 0."""
    with wide_digits():
        b = wide_product(each.b for each in given.sections)
        a = wide_product(each.a for each in given.sections)
        # With no input from n = 0 on, the output is echo(z^-1)/a(z^-1).
        echo = _carried_over(b, inputs, given.order) - _carried_over(a, outputs, given.order)
        if not echo.any():
            return build(net, x)
        if draft := _Draft.of(net, given, build):
            count = draft.size + given.order
            wanted, rows = zero_padded(echo, count), [draft.output[:-1]]
            for n in range(1, count):
                wanted[n] -= np.convolve(a[1:], wanted[:n])[n - 1] if len(a) > 1 else 0
                rows.append(rows[-1] @ draft.step[:, :-1])
            seen = np.array(rows)
            state = some_solution(seen[: draft.size], wanted[: draft.size])
            rounded = wide(narrowed(state))
            if abs(narrowed(seen @ rounded - wanted)).max() <= 1e-10 * abs(narrowed(wanted)).max():
                return draft.placed(net, x, state)
    y = build(net, x)
    with net.part("start"):
        tail = forms.direct(net, net.add(Impulse(), role="impulse"), Section.of(narrowed(echo)))
        feedback = [Section((1.0,), each.a) for each in given.sections]
        return net.add(Add((1, 1)), y, forms.cascade(net, tail, feedback, forms.direct), role="y")


def _carried_over(coefficients: Wide, past: Sequence[complex], order: int) -> Wide:
    """For each n, the sum of coefficients[k]·past[k - n - 1] over k > n."""
    earlier = narrowed(wide(past)) if len(past) else np.zeros(1)
    if order > 2 * _MOST_SOLVED_ORDER:
        sums = wide(np.convolve(narrowed(coefficients), earlier[::-1]))
    else:
        sums = np.convolve(coefficients, wide(earlier[::-1]))
    return zero_padded(sums[len(earlier) :], order)


class _Draft:
    """A form built on the side. The rows `step` and `output` weigh its delays, then its input."""

    def __init__(self, net: Builder, build: Build) -> None:
        self.scratch = Builder(in_full=True, layout=net.layout)
        self.scratch.site = net.site
        self.scratch.add(Add((1,)), build(self.scratch, self.scratch.add(Input())))
        self.nodes = nodes = self.scratch.finish()
        self.delays = [k for k, node in enumerate(nodes) if isinstance(node.block, Delay)]
        self.size = len(self.delays)
        rows = dict(zip([*self.delays, 0], map(wide, np.eye(self.size + 1)), strict=True))
        with wide_digits():
            for k in evaluation_order(nodes):
                block, terms = nodes[k].block, nodes[k].inputs
                if isinstance(block, Gain):
                    rows[k] = rows[terms[0]] * wide(block.gain)
                elif isinstance(block, Add):
                    signed = [
                        rows[each] * sign for each, sign in zip(terms, block.signs, strict=True)
                    ]
                    rows[k] = sum(signed[1:], signed[0])
        self.step = np.array([rows[nodes[k].inputs[0]] for k in self.delays])
        self.output = rows[len(nodes) - 1]

    @classmethod
    def of(cls, net: Builder, given: DigitalFilter, build: Build) -> "_Draft | None":
        if given.order > _MOST_SOLVED_ORDER:
            return None
        draft = cls(net, build)
        lengths = {getattr(draft.nodes[k].block, "samples", 1) for k in draft.delays}
        return draft if lengths == {1} else None

    def placed(self, net: Builder, x: int, state: Wide) -> int:
        initial = dict(zip(self.delays, narrowed(state).tolist(), strict=True))
        signals: dict[int, int] = defaultdict(net.pending, {0: x})
        for k, node in enumerate(self.nodes[1:-1], start=1):
            block = node.block
            block = replace(block, initial=initial[k]) if isinstance(block, Delay) else block
            net.drive(
                signals[k], net.add(block, *(signals[i] for i in node.inputs), role=node.role)
            )
        net.warnings += self.scratch.warnings
        return signals[self.nodes[-1].inputs[0]]
