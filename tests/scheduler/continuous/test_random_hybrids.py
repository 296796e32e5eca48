"""Random systems with several clocks, holds, delays and analog filters.

Each is built twice. In the twin, a clip that is never reached stands inside every analog filter, so
the adaptive solver does what matrix exponentials and shifted clocks do in the other.
"""

import numpy as np
import pytest

import sigloom as sl
from support import assert_close, in_stretches, noise

pytestmark = pytest.mark.filterwarnings("ignore:.*aliases to")


def hybrid(seed, is_clipped):
    rng, system = np.random.default_rng(seed), sl.System()

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def lag(u):
        y = system.feedback()
        slope = pick(1, 3, 20) * (u - y)
        slope = slope >> sl.Clip(-1e9, 1e9) if is_clipped else slope
        y.drive(slope >> sl.Integrator(pick(0, 0, 1)))
        return y

    def delayed(u):
        return u >> sl.TransportDelay(pick(0.1, 0.25, 0.037, 1.3))

    def converted(u):
        sampled = u >> sl.Sampler(pick(10, 4, 7.5, "2*pi"), offset=pick(0, 0, 0.05, 0.61))
        return sampled >> pick(sl.Gain(1), sl.Delay(), sl.Filter([1], [1, -0.3])) >> sl.Zoh()

    def looped(u):
        y = system.feedback()
        y.drive(lag(u - 0.5 * converted(pick(delayed, lag, lambda v: v)(y))))
        return y

    def with_source(u):
        waves = sl.Sine(0.7, phase=1), sl.Square(1.5, duty=0.3), sl.Sawtooth(0.8)
        return u + system.add(pick(*waves, sl.Step(0.45), sl.Ramp(0.1)))

    pool = [system.input("x", 10) >> sl.Zoh()]
    steps = lag, lag, delayed, converted, looped, with_source, lambda u: u - pick(*pool)
    for _ in range(6):
        pool.append(pick(*steps)(pool[-1]))
    system.output("y", lag(pool[-1]) + pick(*pool), pick(10, 23, 40))
    return system


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_path_and_the_solver_agree(seed):
    x, system = noise(50, seed=seed), hybrid(seed, is_clipped=False)
    simulator = system.compile(exact=True)
    assert "adaptive" not in simulator.explain()
    found = system.run(x, exact=True)["y"]
    assert_close(hybrid(seed, is_clipped=True).run(x)["y"], found, 1e-7)
    np.testing.assert_array_equal(in_stretches(simulator, x, [0, 1, 2, 17, 18]), found)
