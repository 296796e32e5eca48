"""Random discrete graphs, each with the difference equations that it stands for.

The equations are evaluated by recursion on the sample number, and share no code with sigloom.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

import sigloom as sl


@dataclass
class Wire:
    signal: object
    rate: Fraction
    at: object  # sample number -> value


class RandomGraph:
    def __init__(self, seed, size=14, *, linear=False, multirate=True, tunable=False):
        self.rng = np.random.default_rng(seed)
        self.system = sl.System()
        self.x, self.real = None, float
        self.caches = []
        # With `tunable`, most gains are parameters: each one's name, and its largest size.
        self.tunable, self.gains = tunable, {}
        self.moves = ["gain", "add", "add", "delay", "loop", "loop", "line"]
        self.moves += [] if linear else ["clip", "tanh", "multiply"]
        self.moves += ["up", "down", "round_trip"] if multirate else []
        x = self.wire(self.system.input("x"), Fraction(1), self.input_at)
        self.outputs = {}
        pool = [x]
        for _ in range(size):
            pool.append(self.grow(pool))
        for name, wire in (("y", pool[-1]), ("z", pool[self.rng.integers(len(pool))])):
            self.system.output(name, wire.signal)
            self.outputs[name] = wire

    def reference(self, x, real=float):
        self.x, self.real = x, real
        for each in self.caches:
            each.cache_clear()
        return {
            name: np.array([wire.at(n) for n in range(-(-len(x) * wire.rate // 1))], dtype=real)
            for name, wire in self.outputs.items()
        }

    def input_at(self, n):
        return self.real(self.x[n] if n < len(self.x) else 0)

    def wire(self, signal, rate, at):
        self.caches.append(cache(at))
        return Wire(signal, rate, self.caches[-1])

    def grow(self, pool):
        first = pool[-1] if self.rng.random() < 0.75 else pool[self.rng.integers(len(pool))]
        alike = [wire for wire in pool if wire.rate == first.rate]
        second = alike[self.rng.integers(len(alike))]
        move = self.rng.choice(self.moves)
        return getattr(self, move)(*((first, second) if move in ("add", "multiply") else (first,)))

    def gain(self, u, most=1.2):
        k = float(self.rng.uniform(-most, most))
        factor = k
        if self.tunable and self.rng.random() < 0.8:
            self.gains[name := f"k{len(self.gains)}"] = most
            factor = self.system.parameter(name, k)
        return self.wire(factor * u.signal, u.rate, lambda n: k * u.at(n))

    def add(self, u, v):
        if self.rng.random() < 0.5:
            return self.wire(u.signal - v.signal, u.rate, lambda n: u.at(n) - v.at(n))
        return self.wire(u.signal + v.signal, u.rate, lambda n: u.at(n) + v.at(n))

    def multiply(self, u, v):
        v = self.clip(v)
        return self.wire(u.signal * v.signal, u.rate, lambda n: u.at(n) * v.at(n))

    def clip(self, u):
        signal = u.signal >> sl.Clip(-0.75, 1.5)
        return self.wire(signal, u.rate, lambda n: self.real(min(max(u.at(n), -0.75), 1.5)))

    def tanh(self, u):
        signal = u.signal >> sl.Function("x / (1 + abs(x))")
        return self.wire(signal, u.rate, lambda n: u.at(n) / (1 + abs(u.at(n))))

    def delay(self, u, least=1):
        d = max(least, int(self.rng.choice([1, 1, 1, 2, 3, 7, 40])))
        initial = float(self.rng.choice([0, 0, 0.5]))
        signal = u.signal.delay(d, initial)
        return self.wire(signal, u.rate, lambda n: u.at(n - d) if n >= d else self.real(initial))

    def line(self, u):
        """An FIR filter, wired by hand."""
        total, tap = self.gain(u, 0.4), u
        for _ in range(self.rng.choice([2, 5, 20])):
            tap = self.wire(tap.signal.delay(), u.rate, lambda n, t=tap: t.at(n - 1) if n else 0.0)
            total = self.add(total, self.gain(tap, 0.4))
        return total

    def up(self, u, factor=None):
        if factor is None and u.rate > 2:
            return self.down(u)
        k = factor or int(self.rng.integers(2, 4))
        signal = u.signal >> sl.Upsample(k)
        return self.wire(signal, u.rate * k, lambda n: self.real(0) if n % k else u.at(n // k))

    def down(self, u, factor=None):
        if factor is None and u.rate < 0.5:
            return self.up(u)
        k = factor or int(self.rng.integers(2, 4))
        phase = int(self.rng.integers(k)) * (self.rng.random() < 0.4)
        signal = u.signal >> sl.Downsample(k, phase)
        return self.wire(signal, u.rate / k, lambda n: u.at(n * k + phase))

    def round_trip(self, u):
        k = int(self.rng.integers(2, 4))
        return self.up(self.gain(self.down(u, k), 1.0), k)

    def loop(self, u):
        """Stable, since the gain round it is below 1."""
        feedback = self.system.feedback()
        back = self.wire(feedback, u.rate, lambda n: total.at(n))
        inside = self.rng.choice([m for m in self.moves if m in ("delay", "clip", "round_trip")])
        back = self.delay(getattr(self, inside)(back), 3 if inside == "round_trip" else 1)
        total = self.add(u, self.gain(back, 0.9))
        feedback.drive(total.signal)
        return total
