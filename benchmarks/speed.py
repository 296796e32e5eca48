"""An order-8 cascade against SciPy, in one run and with the outputs checked."""

import time

import numpy as np
from scipy import signal

import sigloom as sl

SAMPLES = 2**21


def best_time(function, repeats=30):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def as_block(sos):
    system = sl.System()
    system.output("y", system.input("x") >> sl.Filter(sos=sos))
    return system


def by_hand(sos):
    system = sl.System()
    x = system.input("x")
    for b0, b1, b2, _, a1, a2 in sos:
        w = system.feedback()
        w1 = w.delay()
        w2 = w1.delay()
        w.drive(x - a1 * w1 - a2 * w2)
        x = b0 * w + b1 * w1 + b2 * w2
    system.output("y", x)
    return system


def main():
    sos = signal.ellip(8, 0.5, 60, 0.2, output="sos")
    x = np.random.default_rng(0).standard_normal(SAMPLES)
    wanted = signal.sosfilt(sos, x)
    peer = best_time(lambda: signal.sosfilt(sos, x))
    print(f"array copy    {best_time(x.copy) / SAMPLES * 1e9:5.2f} ns per sample")
    print(f"sosfilt       {peer / SAMPLES * 1e9:5.2f} ns per sample")
    for name, build in (("one block", as_block), ("wired by hand", by_hand)):
        simulator = build(sos).compile()
        error = abs(simulator.process(x)["y"] - wanted).max() / abs(wanted).max()
        assert error < 1e-12, error
        ours = best_time(lambda simulator=simulator: simulator.process(x))
        print(
            f"{name:13} {ours / SAMPLES * 1e9:5.2f} ns per sample, "
            f"{peer / ours:.1f}x, error {error:.0e}"
        )


if __name__ == "__main__":
    main()
