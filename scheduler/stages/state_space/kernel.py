"""The loop code and the table for a linear region, many samples at a time.

A recursion is bound by the latency of one sample's arithmetic. But over a block of L samples,

    outputs    = O·state + T·inputs
    next state = A^L·state + R·inputs

and each product is a sum of vectors, a column times a scalar, with nothing to wait for.
"""

import itertools
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sigloom.filters.algebra.precise import Floats, Precise, rounded
from sigloom.scheduler.loopcode.language import INT, REAL, Kernel
from sigloom.scheduler.loopcode.writer import Array, Code, Value, sum_of_products, total
from sigloom.scheduler.stage import Samples, aligned_copy
from sigloom.scheduler.stages.finiteness import has_finite_lanes

BLOCK = 16
# What the kernel returns: nothing was stored; the state is finite; the outputs are finite too.
SPOILED, STATE_FINITE, ALL_FINITE = range(3)


def padded(values: Floats, lanes: int) -> Floats:
    """With zeros at the end of the last axis, up to a whole number of vectors."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % lanes)])


def block_table(a: Precise, b: Precise, c: Precise, d: Precise, lanes: int) -> Samples:
    """The matrices' columns, in the order in which `block_kernel` takes them."""
    reaching, seeing, power = [b], [c], a
    for _ in range(BLOCK - 1):
        reaching.append(a @ reaching[-1])
        seeing.append(seeing[-1] @ a)
    for _ in range(BLOCK.bit_length() - 1):
        power = power @ power
    # Each column of T is a window on the impulse response, with zeros before it.
    response = rounded(np.array([d, *(c @ each for each in reaching[:-1])])).transpose(1, 2, 0)
    late = np.concatenate([np.zeros_like(response), response, np.zeros_like(response)], axis=-1)
    parts = [
        np.zeros(lanes),
        padded(rounded(np.hstack([power, *reversed(reaching)])).T, lanes),
        rounded(np.array(seeing)).transpose(1, 2, 0),
        sliding_window_view(late, lanes, axis=-1)[:, :, : 2 * BLOCK],
        padded(rounded(np.block([[a, b], [c, d]])).T[:, : len(a)], lanes),
        rounded(np.hstack([c, d])),
    ]
    return aligned_copy(np.concatenate([part.ravel() for part in parts]))


@cache
def block_kernel(order: int, hidden: int, inputs: int, outputs: int, lanes: int) -> Kernel:
    return _KernelWriter(order, hidden, inputs, outputs, lanes).kernel()


class _KernelWriter:
    """The kernel stores the state only if it is still finite."""

    def __init__(self, order: int, hidden: int, inputs: int, outputs: int, lanes: int) -> None:
        self.code = code = Code()
        self.order, self.lanes, self.width = order, lanes, -(-order // lanes) * lanes
        self.table, self.state = code.array(), code.array()
        self.taken, self.given = ([code.array() for _ in range(n)] for n in (inputs, outputs))
        self.parts = range(0, self.width, lanes)
        self.seen = order - hidden
        self.vectors = [code.variable(self.state.load(part, lanes)) for part in self.parts]
        # Sums of outputs, which are finite only if every output is.
        self.checks = [code.variable(code.constant(0.0, REAL.wide(n))) for n in (lanes, 1)]
        # Where each matrix starts in the table.
        self.power = lanes
        self.reaching = self.power + order * self.width
        self.seeing = self.reaching + BLOCK * inputs * self.width
        self.windows = self.seeing + outputs * order * BLOCK
        self.single = self.windows + outputs * inputs * 2 * BLOCK * lanes
        self.rows = self.single + (order + inputs) * self.width

    def kernel(self) -> Kernel:
        code, whole = self.code, self.code.count & -BLOCK
        # A zero that LLVM cannot see through. If it knows the table to be the same at every block,
        # it copies it to the stack, and the loop takes 1.6 times as long.
        zero, carried = self.table[0].converted(INT), -(-self.seen // self.lanes)
        with code.loop(0, whole, BLOCK) as n:
            # Hidden states matter only to the snapshot, and the last block alone decides them.
            if unseen := self.parts[carried:]:
                with code.when((n + BLOCK).equals(whole)):
                    self.block(n, zero, unseen, [])
            self.block(n, n & zero, self.parts[:carried], self.given)
        with code.loop(whole, code.count) as n:
            self.sample(n)
        # x - x is 0 for a finite x, and NaN for any other.
        is_finite = total(code, (x - x for x in self.scalars())).equals(0)
        with code.when(is_finite):
            for part, vector in zip(self.parts, self.vectors, strict=True):
                self.state[part] = vector.get()
        wide, single = (each.get() for each in self.checks)
        status = code.select(has_finite_lanes(wide + single), ALL_FINITE, STATE_FINITE)
        return code.kernel(code.select(is_finite, status, SPOILED), flushes_subnormals=True)

    def scalars(self) -> list[Value]:
        return [self.vectors[k // self.lanes].get().lane(k % self.lanes) for k in range(self.order)]

    def block(self, first: Value, zero: Value, parts: range, given: list[Array]) -> None:
        code, lanes, inputs = self.code, self.lanes, len(self.taken)
        pieces = list(itertools.product(range(len(given)), range(0, BLOCK, lanes)))
        sums: dict[object, Value] = {}

        def column(place: int) -> Value:
            return self.table.load(zero + place, lanes)

        def add(target: object, place: int, weight: Value) -> None:
            terms = column(place), weight
            sums[target] = (
                code.call("fma", *terms, sums[target]) if target in sums else terms[0] * weight
            )

        # Last sample first, so that the longest sum gets a head start.
        for k, (i, stream) in itertools.product(reversed(range(BLOCK)), enumerate(self.taken)):
            sample = code.spread(stream[first + k], REAL.wide(lanes))
            for part in parts:
                add(part, self.reaching + (k * inputs + i) * self.width + part, sample)
            for output, start in pieces:
                if k < start + lanes:
                    window = ((output * inputs + i) * 2 + 1) * BLOCK + start - k
                    add((output, start), self.windows + window * lanes, sample)
        # Only what follows waits for the block before.
        old = [code.spread(each, REAL.wide(lanes)) for each in self.scalars()[: self.seen]]
        for part in parts:
            terms = [(column(self.power + k * self.width + part), x) for k, x in enumerate(old)]
            self.vectors[part // lanes].set(
                sum_of_products(terms, max(2, 3 // len(parts)), sums[part])
            )
        for (k, x), (output, start) in itertools.product(enumerate(old), pieces):
            add((output, start), self.seeing + (output * self.order + k) * BLOCK + start, x)
        for output, start in pieces:
            given[output][first + start] = sums[output, start]
        self.checks[0].set(total(code, [*(sums[piece] for piece in pieces), self.checks[0].get()]))

    def sample(self, n: Value) -> None:
        weights = list(enumerate([*self.scalars(), *(stream[n] for stream in self.taken)]))
        for part, vector in zip(self.parts, self.vectors, strict=True):
            columns = self.single + part
            vector.set(
                sum_of_products(
                    [(self.table.load(columns + k * self.width, self.lanes), x) for k, x in weights]
                )
            )
        for output, stream in enumerate(self.given):
            row = self.rows + output * len(weights)
            stream[n] = made = sum_of_products([(self.table[row + k], x) for k, x in weights])
            self.checks[1].set(self.checks[1].get() + made)
