"""The stage that runs a linear region many samples at a time.

A recursion is bound by the latency of one sample's arithmetic. But over a block of L samples,

    outputs    = O·state + T·inputs
    next state = A^L·state + R·inputs

and each product is a sum of vectors, a column times a scalar, with nothing to wait for.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from sigloom.blocks.delay import Delay
from sigloom.filters.precise import Floats, Precise, many_digits, precise, rounded
from sigloom.graph.loops import evaluation_order
from sigloom.scheduler.drawn import DrawnStage
from sigloom.scheduler.linear import linear_forms
from sigloom.scheduler.loopcode.language import INT, Function, Kernel
from sigloom.scheduler.loopcode.native import vector_lanes
from sigloom.scheduler.loopcode.writer import Code, Value, sum_of_products
from sigloom.scheduler.stage import Samples, Setting, Snapshot, Stage, Worker, aligned_copy, fitted
from sigloom.scheduler.state_basis import normal_basis

BLOCK = 16


class StateSpaceStage(Stage):
    """Raises `IllSuitedError` for a region that it would run less accurately than the drawing."""

    def __init__(self, setting: Setting, members: list[int], outputs: list[int]) -> None:
        super().__init__(setting, members, outputs)
        nodes = setting.nodes
        self.delays = {k: block for k in members if isinstance(block := nodes[k].block, Delay)}
        self.order = sum(delay.samples for delay in self.delays.values())
        self.lanes = vector_lanes()
        self.drawn = DrawnStage(setting, members, outputs)
        with many_digits():
            a, b, c, d = self._matrices()
            self.basis = normal_basis(a, b)
            forth, back = self.basis.from_drawn, self.basis.to_drawn
            self.table = _table(forth @ a @ back, forth @ b, c @ back, d, self.lanes)

    def _matrices(self) -> tuple[Precise, Precise, Precise, Precise]:
        """The state is the samples in each delay, oldest first."""
        nodes, order, size = self.setting.nodes, self.order, self.order + len(self.inputs)
        starts = np.cumsum([0, *(delay.samples for delay in self.delays.values())]).tolist()
        columns = dict(zip(self.delays, starts, strict=False))
        columns |= {index: order + k for k, index in enumerate(self.inputs)}
        rows = linear_forms(nodes, evaluation_order(nodes, self.members), columns, size)
        following = precise(np.eye(order, size, 1))
        for index, end in zip(self.delays, starts[1:], strict=True):
            following[end - 1] = rows[nodes[index].inputs[0]]
        given = np.array([rows[index] for index in self.outputs])
        return following[:, :order], following[:, order:], given[:, :order], given[:, order:]

    @cached_property
    def function(self) -> Function:
        kernel = _kernel(self.order, len(self.inputs), len(self.outputs), self.lanes)
        return self.setting.backend(kernel)

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        worker = _GuardedWorker(self, snapshot)
        return Worker(worker.run, worker.snapshot)

    def describe(self) -> str:
        return (
            f"block state-space, {BLOCK} samples at a time in vectors of {self.lanes}, "
            f"since it is linear, of order {self.order}"
        )

    def packed(self, snapshot: Snapshot) -> Samples | None:
        """The state in the kernel's basis, if the kernel can go on from it."""
        drawn = np.concatenate(
            [
                fitted(
                    snapshot.get(self.setting.nodes[k].name, np.zeros(0)),
                    delay.samples,
                    delay.initial.real,
                )
                for k, delay in self.delays.items()
            ]
        )
        state = self.basis.entered(drawn)
        return None if state is None else aligned_copy(_padded(state, self.lanes))

    def unpacked(self, state: Samples) -> Snapshot:
        with many_digits():
            drawn = rounded(self.basis.to_drawn @ precise(state[: self.order]))
        lines = np.split(drawn, np.cumsum([delay.samples for delay in self.delays.values()]))
        return {
            self.setting.nodes[k].name: line for k, line in zip(self.delays, lines, strict=False)
        }


class _GuardedWorker:
    """In a block, 0·NaN would carry a NaN to earlier outputs. So the kernel reports a state that is
    no longer finite without storing it, and the drawing takes over from the first such sample."""

    def __init__(self, stage: StateSpaceStage, snapshot: Snapshot) -> None:
        self.stage, self.function = stage, stage.function
        self.resume(snapshot)

    def resume(self, snapshot: Snapshot) -> None:
        self.state = self.stage.packed(snapshot)
        if self.state is None:
            self.drawn = self.stage.drawn.start(0, snapshot)

    def snapshot(self) -> Snapshot:
        return self.drawn.snapshot() if self.state is None else self.stage.unpacked(self.state)

    def run(self, count: int, streams: tuple[Samples, ...]) -> None:
        if self.state is None:
            self.drawn.run(count, streams)
        elif self.function(count, (self.stage.table, self.state, *streams)):
            return
        else:
            self.hand_over(self.state, count, streams)
        self.resume(self.drawn.snapshot())

    def hand_over(self, state: Samples, count: int, streams: tuple[Samples, ...]) -> None:
        """The samples before the first bad input come out as they would have without it."""
        table, inputs = self.stage.table, len(self.stage.inputs)
        good = int(np.argmin(np.isfinite(streams[:inputs]).all(axis=0)))
        trial = [np.where(np.arange(count) < good, stream, 0) for stream in streams]
        if not self.function(count, (table, state.copy(), *trial)):
            good = 0
        self.function(good, (table, state, *streams))
        self.drawn = self.stage.drawn.start(0, self.stage.unpacked(state))
        self.drawn.run(count - good, tuple(stream[good:] for stream in streams))
        for stream, tried in zip(streams[inputs:], trial[inputs:], strict=True):
            stream[:good] = tried[:good]


def _padded(values: Floats, lanes: int) -> Floats:
    """With zeros at the end of the last axis, up to a whole number of vectors."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % lanes)])


def _table(a: Precise, b: Precise, c: Precise, d: Precise, lanes: int) -> Samples:
    """The matrices' columns, in the order in which `_kernel` takes them."""
    reaching, seeing, power = [b], [c], a
    for _ in range(BLOCK - 1):
        reaching.append(a @ reaching[-1])
        seeing.append(seeing[-1] @ a)
    for _ in range(BLOCK.bit_length() - 1):
        power = power @ power
    # Each column of T is a window on the impulse response with zeros before it.
    response = rounded(np.array([d, *(c @ each for each in reaching[:-1])])).transpose(1, 2, 0)
    windows = np.array(
        [np.pad(response, ((0, 0), (0, 0), (k, 0)))[..., :BLOCK] for k in range(BLOCK)]
    )
    parts = [
        _padded(rounded(np.hstack([power, *reversed(reaching)])).T, lanes),
        rounded(np.array(seeing)).transpose(1, 2, 0),
        windows.transpose(1, 2, 0, 3),
        _padded(rounded(np.block([[a, b], [c, d]])).T[:, : len(a)], lanes),
        rounded(np.hstack([c, d])),
    ]
    return aligned_copy(np.concatenate([part.ravel() for part in parts]))


@cache
def _kernel(order: int, inputs: int, outputs: int, lanes: int) -> Kernel:
    """Returns whether the state is still finite, and stores it only if so."""
    code = Code()
    table, state = code.array(), code.array()
    taken, given = [code.array() for _ in range(inputs)], [code.array() for _ in range(outputs)]
    width = -(-order // lanes) * lanes
    vectors = [code.variable(state.load(start, lanes)) for start in range(0, width, lanes)]
    seeing = (order + BLOCK * inputs) * width
    windows = seeing + outputs * order * BLOCK
    single = windows + outputs * inputs * BLOCK * BLOCK
    rows = single + (order + inputs) * width

    def scalars() -> list[Value]:
        return [vectors[k // lanes].get().lane(k % lanes) for k in range(order)]

    def step(matrix: int, old: Sequence[Value], new: Sequence[Value]) -> None:
        # The old state comes last in the sums: it is the only thing to wait for.
        weights = [*enumerate(new, start=order), *enumerate(old)]
        for part, vector in enumerate(vectors):
            terms = [(table.load(matrix + k * width + part * lanes, lanes), w) for k, w in weights]
            vector.set(sum_of_products(terms, chains=max(2, 4 // len(vectors))))

    whole = code.count & -BLOCK
    with code.loop(0, whole, BLOCK) as n:
        old = scalars()
        new = [stream[n + k] for k in range(BLOCK) for stream in taken]
        step(0, old, new)
        for output, stream in enumerate(given):
            for start in range(0, BLOCK, lanes):
                columns = [
                    (windows + ((output * inputs + i) * BLOCK + k) * BLOCK, new[k * inputs + i])
                    for k in range(start + lanes)
                    for i in range(inputs)
                ]
                columns += [(seeing + (output * order + k) * BLOCK, old[k]) for k in range(order)]
                terms = [(table.load(column + start, lanes), weight) for column, weight in columns]
                stream[n + start] = sum_of_products(terms, chains=2)
    with code.loop(whole, code.count) as n:
        old, new = scalars(), [stream[n] for stream in taken]
        step(single, old, new)
        for output, stream in enumerate(given):
            row = rows + output * (order + inputs)
            stream[n] = sum_of_products([(table[row + k], w) for k, w in enumerate(old + new)])
    # x - x is 0 for a finite x, and NaN for any other.
    is_finite = sum((x - x for x in scalars()), code.constant(0.0)).equals(0)
    with code.when(is_finite):
        for part, vector in enumerate(vectors):
            state[part * lanes] = vector.get()
    return code.kernel(is_finite.converted(INT), flushes_subnormals=True)
