"""Loop code that goes from one instant to the next: of one clock, or of several."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from operator import or_

from sigloom.graph.clocks import Clock, Ticks
from sigloom.scheduler.loopcode.language import BOOL, INT
from sigloom.scheduler.loopcode.writer import Code, Value, total
from sigloom.scheduler.operations.faults import PAUSED, Faults
from sigloom.scheduler.operations.memory import Memory, Ring, turn

Action = tuple[Clock, Callable[[], object]]
_NEVER = 2**62


@dataclass(frozen=True)
class Instant:
    """`gap` is in ticks since the instant before, and so is each clock's wait."""

    code: Code
    gap: Value
    waits: Mapping[Clock, Value]
    due: Mapping[Clock, Value]
    positions: Mapping[Clock, Value]

    def is_any_due(self, clocks: Sequence[Clock]) -> Value:
        return reduce(or_, (self.due[each] for each in clocks), self.code.constant(0, BOOL))

    def next_of(self, clocks: Sequence[Clock], since: Value) -> Value:
        """`since` plus the least wait of some clocks; -1 if none will tick again."""
        wait = reduce(
            self.code.lesser, (self.waits[each] for each in clocks), self.code.constant(_NEVER, INT)
        )
        return self.code.select(wait.equals(_NEVER), -1, since + wait)


@contextmanager
def every_instant(
    faults: Faults, clocks: Mapping[Clock, Ticks], made: dict[Clock, Value], counts_ticks: bool
) -> Iterator[Instant]:
    """Each clock counts down the ticks to its next instant, and the least count comes next.

    The kernel's count is of instants, or else of ticks. `made` gets each clock's instants.
    """
    memory, code = faults.memory, faults.memory.code
    waits = {
        clock: memory.counter(partial(_wait, ticks), f"wait at {clock}")
        for clock, ticks in clocks.items()
    }
    # They outlast a call only so that it can be taken up again after a pause.
    counts = {clock: memory.counter(lambda tick: 0, f"done at {clock}") for clock in clocks}
    left = code.variable(code.count, "ticks left")
    with code.forever():
        positions = {clock: count.get() for clock, count in counts.items()}
        before = {clock: wait.get() for clock, wait in waits.items()}
        gap = reduce(code.lesser, before.values())
        code.leave_if(
            gap >= left.get() if counts_ticks else total(code, positions.values()) >= code.count
        )
        left.set(left.get() - gap)
        due = {clock: wait.equals(gap).named(f"due at {clock}") for clock, wait in before.items()}
        for clock, ticks in clocks.items():
            counts[clock].set(positions[clock] + due[clock].converted(INT))
            if ticks.period:
                waits[clock].set(
                    code.select(due[clock], memory.integer(ticks.period), before[clock] - gap)
                )
            else:
                is_over = due[clock] | before[clock].equals(_NEVER)
                waits[clock].set(code.select(is_over, _NEVER, before[clock] - gap))
        yield Instant(code, gap, before, due, positions)
        faults.leave_if_any()
    made |= {clock: count.get() for clock, count in counts.items()}
    for wait in waits.values() if counts_ticks else ():
        wait.set(wait.get() - left.get())
    with code.when(faults.status.get().differs(PAUSED)):
        for count in counts.values():
            count.set(0)


def _wait(clock: Ticks, tick: int) -> int:
    passed = clock.count_before(tick)
    return _NEVER if passed and not clock.period else clock.offset + passed * clock.period - tick


@contextmanager
def every_sample(
    memory: Memory, rings: Sequence[Ring]
) -> Iterator[tuple[Value, dict[Ring, Value]]]:
    """On one clock: the sample's number, and each ring's position."""
    with every_run(memory, rings) as (first, count, starts), memory.code.loop(0, count) as k:
        yield first + k if rings else k, {ring: start + k for ring, start in starts.items()}


@contextmanager
def every_run(
    memory: Memory, rings: Sequence[Ring]
) -> Iterator[tuple[Value, Value, dict[Ring, Value]]]:
    """Runs within which no ring wraps, so that a loop over one is straight and can be in vectors.

    Gives the run's first sample, its length, and each ring's position.
    """
    code = memory.code
    if not rings:
        yield code.constant(0, INT), code.count, {}
        return
    done = code.variable(code.constant(0, INT), "done")
    with code.forever():
        first, starts = done.get(), {ring: ring.position.get() for ring in rings}
        code.leave_if(first >= code.count)
        run = reduce(
            code.lesser, (ring.length - starts[ring] for ring in rings), code.count - first
        )
        yield first, run, starts
        done.set(first + run)
        for ring in rings:
            turn(ring.position, run, ring.length)
