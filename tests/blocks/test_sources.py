import numpy as np
import pytest
from scipy import signal, stats

import sigloom as sl
from sigloom.scheduler.runner import Runner
from support import assert_close, chain, interpreted

T = np.arange(200) / 100
SOURCES = {
    "constant": (sl.Constant, [2.5], 2.5 + 0 * T),
    "step": (sl.Step, [0.07, 3], 3.0 * (np.arange(200) >= 7)),
    "ramp": (sl.Ramp, [-2], -2 * T),
    "sine": (sl.Sine, [7.3, 2, 0.4], 2 * np.sin(2 * np.pi * 7.3 * T + 0.4)),
    "slow sine": (sl.Sine, ["1 rad/s"], np.sin(T)),
    "square": (sl.Square, [10, 2, 0, 0.3], np.where(np.arange(200) % 10 < 3, 2, -2)),
    "sawtooth": (sl.Sawtooth, [10], np.arange(200) % 10 / 5 - 1),
    "chirp": (sl.Chirp, [1, 9, 2], signal.chirp(T, 1, 2, 9)),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_is_the_same_in_either_time_domain(name):
    make, values, wanted = SOURCES[name]
    discrete = chain(make(*values, rate=100))
    sampled, read = chain(make(*values), sl.Sampler(100)), chain(make(*values), read_at=100)
    for simulator in (discrete.compile(), interpreted(discrete), sampled.compile(), read.compile()):
        assert_close(simulator.process(duration=2)["y"], wanted)


def test_a_source_follows_the_clock_that_it_feeds():
    system = sl.System()
    system.output("y", system.input("x", "8 kHz") + system.add(sl.Sine("2 kHz")))
    np.testing.assert_array_equal(system.run(np.zeros(5))["y"], [0, 1, 0, -1, 0])


def test_a_rate_that_nothing_fixes_is_one_hertz():
    result = chain(sl.Impulse(), sl.Upsample(2)).run(duration=2)
    assert (result.rate("y"), result["y"].tolist()) == (2, [1, 0, 0, 0])


def test_the_number_of_samples_is_exact():
    assert len(chain(sl.Constant(rate=100)).run(duration=0.07)["y"]) == 7


def test_a_sine_repeats_exactly_after_a_billion_samples():
    plan = chain(sl.Sine("10 MHz", rate="25 MHz")).compile()._planned()
    (early,), (late,) = (Runner(plan, tick=tick).advance([], tick + 10) for tick in (0, 10**9))
    np.testing.assert_array_equal(late, early)
    np.testing.assert_array_equal(early[:5], early[5:])


def test_a_sawtooth_just_before_its_edge_is_finite():
    assert chain(sl.Sawtooth(1, phase=-1e-16, rate=4)).run(duration=1)["y"][0] == pytest.approx(1)


def test_noise_is_white_gaussian_and_follows_its_seed():
    def drawn(seed):
        return chain(sl.Noise(2, seed)).run(duration=100_000)["y"]

    y = drawn(1)
    assert stats.kstest(y / 2, "norm").pvalue > 0.01
    for other in (np.roll(y, 1), np.roll(y, 2), drawn(2)):
        assert abs(np.corrcoef(y, other)[0, 1]) < 0.015
    np.testing.assert_array_equal(drawn(1), y)
    np.testing.assert_array_equal(
        interpreted(chain(sl.Noise(2, 1))).process(duration=50)["y"], y[:50]
    )
    assert not np.array_equal(drawn(None), drawn(None))


@pytest.mark.parametrize("source", [sl.Sine, sl.Square, sl.Sawtooth])
def test_a_wave_is_the_same_in_vectors_as_a_sample_at_a_time(source):
    system = chain(source(1234.5, 3, 0.4, rate=8000))
    y, simulator = system.run(duration=0.1)["y"], system.compile()
    np.testing.assert_array_equal([simulator.process(duration="1/8000")["y"][0] for _ in y], y)
    np.testing.assert_allclose(y, system.run(duration=0.1, exact=True)["y"], 5e-16)
