import math

import numpy as np
import pytest

import sigloom as sl
from support import assert_close, chain, in_stretches, noise

LAG = sl.AnalogFilter([1], [1, 1])


def is_exact(system):
    return "adaptive" not in system.compile().explain()


@pytest.mark.parametrize("time", [0.03, 0.1, 0.27, 1.5])
def test_a_held_signal_delayed_by_part_of_a_sample(time):
    x, system = noise(30), chain(sl.Zoh(), sl.TransportDelay(time), LAG, rate=10, read_at=35)
    result = system.run(x)
    age = np.maximum(result.time("y")[:, None] - time - np.arange(30) / 10, 0)
    assert_close(result["y"], -np.expm1(-age) @ np.diff(x, prepend=0))
    assert is_exact(system)
    np.testing.assert_array_equal(in_stretches(system.compile(), x, [1, 2, 17]), result["y"])


def test_edges_stay_on_their_instants():
    y = chain(sl.Zoh(), sl.TransportDelay(0.3), rate=10, read_at=20).run([1, 2, 3, 4, 5])["y"]
    assert y.tolist() == [0, 0, 0, 0, 0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    "before",
    [
        [sl.Constant(2)],
        [sl.Step(0.2)],
        [sl.Ramp()],
        [sl.Sine(1.3, phase=1)],
        [sl.Square(1.1, phase=2)],
        [sl.Square(1), sl.Function("x + 3")],
        [sl.Square(1), sl.Function("cos(x + 1)")],
        [sl.Sawtooth(0.7, phase=1)],
        [sl.Sine(1), sl.Integrator(3)],
        [sl.Step(), LAG, sl.TransportDelay(0.11)],
        [sl.Sine(1), sl.Clip(-0.5)],
        [sl.Chirp(1, 2, 3)],
    ],
)
def test_a_delay_commutes_with_a_filter(before):
    plain = chain(*before, LAG, read_at=20)
    wanted = np.r_[np.zeros(7), plain.run(duration=4)["y"][:-7]]
    for blocks in ((sl.TransportDelay(0.35), LAG), (LAG, sl.TransportDelay(0.35))):
        system = chain(*before, *blocks, read_at=20)
        assert is_exact(system) == is_exact(plain)
        assert_close(system.run(duration=4)["y"], wanted, 1e-12 if is_exact(plain) else 1e-7)


def test_a_delay_of_part_of_a_sample_closes_a_sampled_loop():
    system = sl.System()
    y = system.feedback()
    y.drive(system.input("x", 1) + 0.5 * (y >> sl.Zoh() >> sl.TransportDelay(0.4) >> sl.Sampler(1)))
    system.output("y", y)
    assert system.run([1, 0, 0])["y"].tolist() == [1, 0.5, 0.25]


@pytest.mark.parametrize("sensor", [[], [sl.AnalogFilter([50], [1, 50])]])
def test_an_unstable_plant_is_held_through_a_late_sensor(sensor):
    system = sl.System()
    y = system.feedback()
    measured = y >> sl.TransportDelay(0.037)
    for block in sensor:
        measured = measured >> block
    y.drive((1 - 2 * (measured >> sl.Sampler(20))) >> sl.Zoh() >> sl.AnalogFilter([1], [1, -1]))
    system.output("y", y, 3)
    assert is_exact(system)
    assert system.run(duration=300)["y"][-1] == pytest.approx(1, abs=1e-11)


def test_a_delay_inside_a_continuous_loop():
    # y' = 1 - y(t - 1), by the method of steps.
    system = sl.System()
    y = system.feedback()
    y.drive((system.add(sl.Step()) - (y >> sl.TransportDelay(1))) >> sl.Integrator())
    system.output("y", y, 10)
    result = system.run(duration=12)
    t = result.time("y")
    wanted = sum(
        (-1) ** k * np.maximum(t - k, 0) ** (k + 1) / math.factorial(k + 1) for k in range(12)
    )
    assert_close(result["y"], wanted, 1e-7)
    simulator = system.compile()
    stretches = [simulator.process(duration=each)["y"] for each in (0.05, 3, 8.95)]
    np.testing.assert_array_equal(np.concatenate(stretches), result["y"])


@pytest.mark.parametrize(
    ("source", "function"),
    [(sl.Step(), lambda t: 1.0), (sl.Sine(3, phase=1), lambda t: np.sin(6 * np.pi * t + 1))],
)
def test_an_analog_echo_keeps_its_jumps(source, function):
    system = sl.System()
    y = system.feedback()
    y.drive(system.add(source) + 0.8 * (y >> sl.TransportDelay(0.1)))
    system.output("y", y, 50)
    n = np.arange(250)
    wanted = sum(0.8**k * (n >= 5 * k) * function((n - 5 * k) / 50) for k in range(50))
    assert_close(system.run(duration=5)["y"], wanted, 1e-7)
