"""The arrays behind a kernel: its coefficients, its state and its counters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigloom.scheduler.loopcode.language import INT
from sigloom.scheduler.loopcode.writer import Array, Code, Term, Value, Variable
from sigloom.scheduler.stage import Snapshot, aligned_copy, fitted

Arrays = tuple[NDArray[Any], ...]


@dataclass(frozen=True)
class Ring:
    """`length` samples of state from `start` on. The oldest is at `start + position`."""

    start: Value
    length: Value
    position: Variable


@dataclass(frozen=True)
class _Entry:
    name: str
    start: int
    length: int
    initial: float
    position: int | None = None


class Memory:
    """Hands out places in a kernel's first four arrays, and makes those arrays for each worker.

    What is used at every sample is loaded before the loop and stored after it.
    """

    def __init__(self, code: Code) -> None:
        self.code = code
        self.coefficients, self.integers = code.array(), code.array(INT)
        self.state, self.counters = code.array(), code.array(INT)
        self._coefficients: list[NDArray[np.float64]] = []
        self._coefficient_count = 0
        self._integers: list[int] = []
        self._counters: list[Callable[[int], int]] = []
        self._entries: list[_Entry] = []
        self._state_size = 0
        self._kept: list[tuple[Array, Term, Variable]] = []
        self._constants: Arrays = ()

    def coefficient(self, value: complex, label: str = "") -> Value:
        with self.code.at_start():
            return self.coefficients.load(self._add_coefficients([value.real]), label=label)

    def integer(self, value: int, label: str = "") -> Value:
        self._integers.append(value)
        with self.code.at_start():
            return self.integers.load(len(self._integers) - 1, label=label)

    def table(self, values: ArrayLike) -> Value:
        """Where these values start among the coefficients: on a cache line."""
        self._add_coefficients(np.zeros(-self._coefficient_count % 8))
        return self.integer(self._add_coefficients(values))

    def integer_table(self, values: Sequence[int]) -> Value:
        start = self.integer(len(self._integers) + 1)
        self._integers += values
        return start

    def _add_coefficients(self, values: ArrayLike) -> int:
        self._coefficients.append(np.asarray(values, dtype=float).ravel())
        self._coefficient_count += self._coefficients[-1].size
        return self._coefficient_count - self._coefficients[-1].size

    def counter(self, at_tick: Callable[[int], int], label: str = "") -> Variable:
        """An integer that the kernel keeps up, and that follows from the tick alone."""
        self._counters.append(at_tick)
        return self._keep(self.counters, len(self._counters) - 1, 1, label)

    def registers(self, name: str, length: int = 1, initial: complex = 0.0) -> list[Variable]:
        start = self._reserve(name, length, initial)
        return [self._keep(self.state, start + k, 1, name) for k in range(length)]

    def vector(self, initials: Sequence[tuple[str, complex]], lanes: int) -> Variable:
        """Named scalars, as the first lanes of one variable."""
        start = self._state_size
        for name, initial in initials:
            self._reserve(name, 1, initial)
        self._state_size = start + lanes
        return self._keep(self.state, start, lanes, "")

    def ring(self, name: str, length: int, initial: complex = 0.0) -> Ring:
        position = self.counter(lambda tick: 0, f"{name} position")
        start = self._reserve(name, length, initial, len(self._counters) - 1)
        return Ring(self.integer(start), self.integer(length), position)

    def _reserve(
        self, name: str, length: int, initial: complex, position: int | None = None
    ) -> int:
        self._entries.append(_Entry(name, self._state_size, length, initial.real, position))
        self._state_size += length
        return self._state_size - length

    def _keep(self, array: Array, index: int, lanes: int, label: str) -> Variable:
        # The place is itself an integer argument, since it moves with the lengths of rings.
        place = self.integer(index) if array is self.state else index
        with self.code.at_start():
            variable = self.code.variable(array.load(place, lanes), label)
        self._kept.append((array, place, variable))
        return variable

    def finish(self) -> None:
        """Write the kernel's last statements, which store what it keeps."""
        for array, place, variable in self._kept:
            array[place] = variable.get()
        coefficients = aligned_copy(np.concatenate([np.zeros(0), *self._coefficients]))
        self._constants = coefficients, np.array(self._integers, dtype=np.int64)

    def arrays(self, tick: int, snapshot: Snapshot) -> Arrays:
        state = np.zeros(self._state_size)
        for entry in self._entries:
            place = slice(entry.start, entry.start + entry.length)
            if entry.name in snapshot:
                state[place] = fitted(snapshot[entry.name], entry.length, entry.initial)
            elif entry.initial:
                state[place] = entry.initial
        counters = np.array([at_tick(tick) for at_tick in self._counters], dtype=np.int64)
        return (*self._constants, state, counters)

    def snapshot(self, arrays: Arrays) -> Snapshot:
        state, counters = arrays[2:]
        return {
            entry.name: np.roll(
                state[entry.start : entry.start + entry.length],
                0 if entry.position is None else -counters[entry.position],
            )
            for entry in self._entries
        }
