"""The stage for a tapped line outside any loop.

The FFT or a banded matrix takes it where that is faster. The sums here take any line, in any order
of arithmetic, and let a NaN spoil only what it reaches.

With a rate change by L/M, output L·i + r is a sum over inputs M·i + c, with the same taps for
every i. So the inputs are dealt into M rows, and each output phase r is a plain sum of shifted
rows, in which a vector holds neighbouring values of i.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from sigloom.scheduler.loopcode.language import INT, REAL, Function, Kernel
from sigloom.scheduler.loopcode.native import SUMS_AT_ONCE, vector_lanes
from sigloom.scheduler.loopcode.writer import Array, Code, Value, Variable, total
from sigloom.scheduler.lowering.tapped_lines import Polyphase, phases_of
from sigloom.scheduler.stage import Samples, Setting, Snapshot, Stage, Worker, aligned_empty, fitted
from sigloom.scheduler.stages.finiteness import has_finite_lanes
from sigloom.scheduler.stages.fir.banded import Banded
from sigloom.scheduler.stages.fir.overlap_save import OverlapSave

# Taps one vector apart read nearly the same vectors, so sets of these sizes share their loads.
_SHARING = (4, 2, 1)
# Where the FFT overtakes direct sums, in taps for each lane of a vector.
_FFT_TAPS_PER_LANE = 24
_ROW_SAMPLES = 4096


class FirStage(Stage):
    def __init__(self, setting: Setting, index: int, line: Polyphase) -> None:
        super().__init__(setting, [index], [index])
        self.line, self.node, self.lanes = line, setting.nodes[index], vector_lanes()
        self.tile = SUMS_AT_ONCE * self.lanes
        # Each row starts with this much of the past, and then holds a batch of whole tiles.
        self.past = -(-(line.length - 1) // line.down)
        self.batch = (
            -(-max(_ROW_SAMPLES // max(line.up, line.down), 4 * self.past) // self.tile) * self.tile
            or self.tile
        )
        self.row = (self.past + self.batch + 1) | 1
        self.used: int = int(np.count_nonzero(line.taps))
        is_long = line.up == 1 and self.used > _FFT_TAPS_PER_LANE * self.lanes * line.down
        self.fft = self.banded = None
        if is_long and not setting.exact:
            self.fft = OverlapSave(np.real(line.taps), self.lanes, setting.backend)
        elif not setting.exact and Banded.suits(line, self.used, self.lanes):
            self.banded = Banded(line, self.lanes, setting.backend)

    @staticmethod
    def suits(line: Polyphase) -> bool:
        """A tile covers 64·M inputs, which for a large M is more than a span holds."""
        return max(line.up, line.down) <= 1024

    def work(self) -> int:
        return 1 if self.fft else 1 + self.used // (self.line.up * self.line.down * self.lanes)

    def least_span(self, channels: int) -> int:
        if self.fft:
            return self.fft.best_count
        return 8 * self.tile * max(self.line.up, self.line.down)

    def describe(self) -> str:
        what = f"since it is a tapped line of {len(self.line.taps):,} taps"
        if self.fft:
            return f"overlap-save FFT, {what}"
        if self.line.up == self.line.down == 1:
            return f"vector FIR, {what}"
        how = "polyphase FIR as a banded matrix" if self.banded else "polyphase vector FIR"
        return f"{how}, {what} with a rate change by {self.line.up}/{self.line.down}"

    @cached_property
    def function(self) -> Function:
        line = self.line
        return self.setting.backend(
            _kernel(self.lanes, line.down > 1, line.up > 1, self.setting.exact)
        )

    @cached_property
    def terms(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Samples]:
        """For each output phase, its terms in sets of each size: the bounds of each
        size, and every term's offset in the rows and weight."""
        line, (lags, weights, starts) = self.line, phases_of(self.line)
        bounds, offsets, ordered = [0], [], []
        for r in range(line.up):
            latest, phase = divmod(r * line.down + line.phase, line.up)
            own = slice(starts[phase], starts[phase + 1])
            column, row = np.divmod(latest - lags[own] + self.past * line.down, line.down)
            places = row * self.row + column
            for chosen in _in_sets(places, 0 if self.setting.exact else self.lanes):
                bounds.append(bounds[-1] + len(chosen))
                offsets.append(places[chosen])
                ordered.append(weights[own][chosen])
        return np.array(bounds), np.concatenate(offsets), np.concatenate(ordered)

    def start(self, tick: int, snapshot: Snapshot, lanes: int = 1) -> Worker:
        worker = _FirWorker(self, tick, snapshot)
        return Worker(worker.run, worker.snapshot)


class _FirWorker:
    def __init__(self, stage: FirStage, tick: int, snapshot: Snapshot) -> None:
        self.stage, line, clocks = stage, stage.line, stage.setting.timebase.clocks
        given, made = stage.setting.nodes[stage.inputs[0]].clock, stage.node.clock
        assert given is not None
        assert made is not None
        self.taken, self.made = clocks[given].count_before(tick), clocks[made].count_before(tick)
        # A call may begin anywhere in a group of M inputs, and computes that group whole.
        self.kept = (stage.past + 2) * line.down
        self.slack = max((stage.tile + 2) * line.down, stage.banded.reach if stage.banded else 0)
        self.buffer, self.end = np.zeros(self.kept + self.slack), self.kept
        self.buffer[: self.kept] = fitted(snapshot.get(stage.node.name, np.zeros(0)), self.kept)
        self.sizes = np.array([0, 0, line.up, line.down, stage.past, stage.batch, stage.row])
        self.scratch = (
            np.zeros(stage.row * line.down * (line.down > 1)),
            aligned_empty(stage.tile * line.up),
        )
        if stage.banded:
            _ = stage.banded.function
        elif not stage.fft:
            _ = stage.function, stage.terms

    def snapshot(self) -> Snapshot:
        return {
            self.stage.node.name: self.buffer[self.end - self.stage.line.length : self.end].copy()
        }

    def run(self, count: int, streams: tuple[Samples, ...]) -> bool:
        (given, made), line, edge = streams, self.stage.line, self.kept + self.slack
        if self.stage.fft or len(given) < 4 * edge:
            return self._through_buffer(given, made)
        # Only the ends of a long stretch are copied. Its middle is read where it lies.
        tail, shift = len(given) - self.slack, -self.taken
        begin, end = (
            -((line.phase - (self.taken + inputs) * line.up) // line.down) - self.made
            for inputs in (edge, tail)
        )
        is_finite = self._through_buffer(given[:edge], made[:begin])
        is_finite &= self._fill(made[begin:end], given, shift)
        self.buffer[: self.kept], self.end = given[tail - self.kept : tail], self.kept
        self.taken += tail - edge
        return self._through_buffer(given[tail:], made[end:]) and is_finite

    def _through_buffer(self, given: Samples, made: Samples) -> bool:
        self._make_room(len(given))
        self.buffer[self.end : self.end + len(given)] = given
        self.end, self.taken = self.end + len(given), self.taken + len(given)
        return self._fill(made, self.buffer, self.end - self.taken)

    def _fill(self, made: Samples, source: Samples, shift: int) -> bool:
        """Input number k is at k + shift in `source`. True if `made` was seen to be finite."""
        stage, line = self.stage, self.stage.line
        group, skipped = divmod(self.made, line.up)
        self.made += len(made)
        first = group * line.down + shift
        if stage.fft and len(made):
            window = source[first + line.phase - line.length + 1 : self.end]
            if stage.fft.convolved(window, made, line.down, stage.used / stage.lanes):
                return False
        if stage.banded and stage.banded.multiplied(source, first, skipped, made):
            return True
        self.sizes[0], self.sizes[1] = first - stage.past * line.down, skipped
        arrays = self.sizes, *stage.terms, source, *self.scratch, made
        return bool(stage.function(len(made), arrays))

    def _make_room(self, count: int) -> None:
        if self.end + count + self.slack <= len(self.buffer):
            return
        history, needed = (
            self.buffer[self.end - self.kept : self.end],
            self.kept + count + self.slack,
        )
        if needed + self.kept > len(self.buffer):
            self.buffer = np.zeros(needed + self.kept + 1024)
        self.buffer[: self.kept], self.end = history, self.kept


def _in_sets(places: NDArray[np.int64], lanes: int) -> Iterator[NDArray[np.int64]]:
    """For each size, the numbers of the terms that come in sets one vector apart, set by set.

    With no lanes, all stay single and in their order.
    """
    rest = np.arange(len(places))
    for size in _SHARING[:-1]:
        order = rest[np.lexsort((places[rest], places[rest] % lanes))] if lanes else rest
        is_start = (np.diff(places[order], prepend=-2 * lanes) != lanes) | (lanes == 0)
        run = np.cumsum(is_start) - 1
        within, length = (
            np.arange(len(order)) - np.flatnonzero(is_start)[run],
            np.bincount(run)[run],
        )
        is_shared = within < length - length % size
        sets, rest = order[is_shared].reshape(-1, size), order[~is_shared]
        yield sets[np.argsort(places[sets[:, 0]])].ravel()
    yield rest


@cache
def _kernel(lanes: int, goes_down: bool, goes_up: bool, exact: bool) -> Kernel:
    code = Code()
    sizes, bounds, offsets, weights = (
        code.array(INT),
        code.array(INT),
        code.array(INT),
        code.array(),
    )
    buffer, rows, tiles, made = (code.array() for _ in range(4))
    first, skipped, up, down, past, batch, row = (sizes[k] for k in range(7))
    tile, one = SUMS_AT_ONCE * lanes, code.constant(1, INT)
    up, down = up if goes_up else one, down if goes_down else one
    groups = (skipped + code.count + up - 1) // up
    # A sum of the outputs, which is finite only if each of them is.
    check = code.variable(code.constant(0.0, REAL.wide(lanes)))

    def add_products(
        sums: list[Variable], source: Array, start: Value, term: Value, sharing: int
    ) -> None:
        start += offsets[term]
        vectors = [source.load(start + k * lanes, lanes) for k in range(SUMS_AT_ONCE + sharing - 1)]
        for j in range(sharing):
            weight = code.spread(weights[term + j], REAL.wide(lanes))
            for each, vector in zip(sums, vectors[j:], strict=False):
                each.set(
                    each.get() + weight * vector
                    if exact
                    else code.call("fma", weight, vector, each.get())
                )

    with code.loop(0, groups, batch) as begun:
        size = code.lesser(batch, groups - begun)
        if goes_down:
            with code.loop(0, down) as c, code.loop(0, past + size + 1) as i:
                rows[c * row + i] = buffer[first + (begun + i) * down + c]
        with code.loop(0, size, tile) as i:
            source, start = (rows, i) if goes_down else (buffer, first + begun + i)
            out = (begun + i) * up - skipped
            is_direct = (out + tile <= code.count) & up.equals(1)
            with code.loop(0, up) as r:
                sums = [
                    code.variable(code.constant(0.0, REAL.wide(lanes))) for _ in range(SUMS_AT_ONCE)
                ]
                for kind, sharing in enumerate(_SHARING):
                    bound = len(_SHARING) * r + kind
                    with code.loop(bounds[bound], bounds[bound + 1], sharing) as term:
                        add_products(sums, source, start, term, sharing)
                check.set(check.get() + total(code, (each.get() for each in sums)))
                for branch, target, place in (
                    (code.when(is_direct), made, out),
                    (code.otherwise(), tiles, r * tile),
                ):
                    with branch:
                        for k, each in enumerate(sums):
                            target[place + k * lanes] = each.get()
            with code.when(~is_direct), code.loop(0, up) as r:
                # Of each phase, the outputs that lie inside the stream.
                begin, end = (out + r < 0).converted(INT), (code.count - out - r + up - 1) // up
                with code.loop(begin, code.lesser(end, tile)) as g:
                    made[out + r + g * up] = tiles[r * tile + g]
    return code.kernel(has_finite_lanes(check.get()).converted(INT), flushes_subnormals=not exact)
