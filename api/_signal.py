"""Signals: wiring in Python that reads like the equation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from sigloom._parts import Part, Placeable, bracketed, written, written_settings
from sigloom.graph.errors import SigloomError, shortened


class Host(Protocol):
    """What a signal needs of its system."""

    @property
    def name(self) -> str: ...

    def add(
        self, block: Placeable, *inputs: Signal, ports: Mapping[str, Signal] | None = None
    ) -> Signal: ...


class Signal:
    """The output of a block. Arithmetic on signals adds blocks to their system.

    `a + b`, `a - b` and `a * b` combine signals, a number or a parameter scales or shifts one,
    `signal >> block` passes it through a block or a subsystem, and `signal["port"]` picks one of
    several outputs.
    """

    # So that `np.float64(2) * signal` comes here.
    __array_ufunc__ = None

    def __init__(self, system: Host, name: str) -> None:
        self._system = system
        self.name = name

    def __repr__(self) -> str:
        return f"<Signal {self.name!r} of {self._system.name!r}>"

    def _source(self) -> str:
        """The name by which a wire starts from it."""
        return self.name

    def _through(self, type: str, settings: Mapping[str, object], *others: Signal) -> Signal:
        return self._system.add(Part(type, written_settings(settings)), self, *others)

    def _as_signal(self, other: object) -> Signal:
        if isinstance(other, Signal):
            return other
        return self._system.add(Part("constant", {"value": written(other)}))

    def __getitem__(self, port: str) -> Signal:
        if not isinstance(port, str):
            raise SigloomError("[...] picks an output port by name; for x[n - k], use x.delay(k)")
        return Signal(self._system, f"{self.name}.{port}")

    def __add__(self, other: object) -> Signal:
        # sum() starts from 0, which is no block.
        if isinstance(other, int) and other == 0:
            return self
        return self._through("add", {}, self._as_signal(other))

    __radd__ = __add__

    def __sub__(self, other: object) -> Signal:
        return self._system.add(Part("add", {}), self, ports={"minus": self._as_signal(other)})

    def __rsub__(self, other: object) -> Signal:
        return self._as_signal(other) - self

    def __mul__(self, other: object) -> Signal:
        if isinstance(other, Signal):
            return self._through("multiply", {}, other)
        return self._through("gain", {"gain": other})

    __rmul__ = __mul__

    def __truediv__(self, other: object) -> Signal:
        if isinstance(other, Signal):
            return self * other._through("function", {"expression": "1 / x"})
        return self * f"1 / {bracketed(other)}"

    def __pow__(self, exponent: object) -> Signal:
        return self._through("function", {"expression": f"x ** {bracketed(exponent)}"})

    def __neg__(self) -> Signal:
        return self * -1

    def __abs__(self) -> Signal:
        return self._through("function", {"expression": "abs(x)"})

    def __rshift__(self, block: Placeable) -> Signal:
        return self._system.add(block, self)

    def delay(self, samples: object = 1, initial: object = None) -> Signal:
        """x[n - samples], which is `initial` (0) until the signal arrives."""
        return self._through("delay", {"samples": samples, "initial": initial})


class Feedback(Signal):
    """A signal that is used first and driven afterwards."""

    def __init__(self, system: Host, name: str) -> None:
        super().__init__(system, name)
        self._driver: Signal | None = None

    def drive(self, signal: Signal) -> None:
        """Close the loop: from now on this is `signal`."""
        if self._driver is not None:
            raise SigloomError(f"the feedback '{self.name}' is driven twice; drive it with the sum")
        self._driver = signal_of(self._system, signal)

    def _source(self) -> str:
        signal: Signal = self
        passed = set()
        while isinstance(signal, Feedback):
            if signal._driver is None or signal in passed:
                raise SigloomError(
                    f"the feedback '{signal.name}' is never driven by a block; "
                    "close the loop with its drive(...)"
                )
            passed.add(signal)
            signal = signal._driver
        return signal.name


def signal_of(system: Host, signal: object) -> Signal:
    if not isinstance(signal, Signal):
        hint = "place it with system.add(...)" if isinstance(signal, Part) else "wire one"
        raise SigloomError(f"a signal is needed, not {shortened(repr(signal))}; {hint}")
    if signal._system is not system:
        raise SigloomError(
            f"the signal '{signal.name}' belongs to the system '{signal._system.name}'; "
            f"to use that system in '{system.name}', write signal >> subsystem"
        )
    return signal
