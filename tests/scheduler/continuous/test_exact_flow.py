"""Linear continuous time, against closed forms."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, in_stretches, interpreted, noise


def modes(zeros, poles, gain):
    """The residues of a strictly proper H(s) with distinct poles."""
    return np.array(
        [gain * np.prod(p - zeros) / np.prod(p - np.delete(poles, k)) for k, p in enumerate(poles)]
    )


def sine_response(zpk, frequency, t):
    residues, poles, s = modes(*zpk), zpk[1], 2j * np.pi * frequency
    return ((np.exp(s * t[:, None]) - np.exp(poles * t[:, None])) @ (residues / (s - poles))).imag


def staircase_response(zpk, edges, levels, t):
    """The sum of a step response for each change of level."""
    residues, poles = modes(*zpk), zpk[1]
    age = np.maximum(t[:, None] - edges, 0)
    return (np.expm1(age[..., None] * poles) @ (residues / poles)).real @ np.diff(levels, prepend=0)


def butterworth(order, cutoff):
    block = sl.AnalogFilter(design="butterworth", order=order, cutoff=cutoff)
    return block, signal.butter(order, 2 * np.pi * cutoff, analog=True, output="zpk")


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("order", "rate", "read_at"), [(4, 8000, 128_000), (7, 44_100, 48_000), (12, 25e6, 70e6)]
)
def test_sine_filter_sampler_hold_filter(order, rate, read_at, exact):
    (before, first), (after, second) = (
        butterworth(order, 0.4 * rate),
        butterworth(order, 0.3 * rate),
    )
    tone = 0.123 * rate
    system = chain(sl.Sine(tone), before, sl.Sampler(rate), sl.Zoh(), after, read_at=read_at)
    result = system.run(duration=Fraction(100) / Fraction(rate), exact=exact)
    instants = np.arange(100) / rate
    samples = sine_response(first, tone, instants)
    assert_close(
        result["y"], staircase_response(second, instants, samples, result.time("y")), 1e-11
    )


SERVO = """
blocks:
  r: {type: step}
  e: {type: add}
  adc: {type: sampler, rate: 1}
  dac: {type: zoh}
  plant: {type: analog_filter, num: [1], den: [1, 1, 0]}
wires: [r -> e -> adc -> dac -> plant -> y, plant -> e.minus, adc -> error]
outputs: {y: {rate: RATE}, error: }
"""


def test_a_sampled_loop_round_an_analog_plant():
    y = sl.loads(SERVO.replace("RATE", "1")).run(duration=7)["y"]
    np.testing.assert_allclose(
        y, [0, 0.367879, 1, 1.399576, 1.399576, 1.146996, 0.894415], atol=1e-6
    )


def test_reading_an_output_does_not_change_the_simulation():
    runs = [sl.loads(SERVO.replace("RATE", rate)).run(duration=30) for rate in ("1", "7.3", "pi")]
    for run in runs[1:]:
        np.testing.assert_array_equal(run["error"], runs[0]["error"])


def test_the_interpreter_agrees():
    system = sl.loads(SERVO.replace("RATE", "7.3"))
    assert_close(interpreted(system).process(duration=9)["y"], system.run(duration=9)["y"], 1e-14)


def test_feedback_holds_an_unstable_plant_for_good():
    system = sl.System()
    y = system.feedback()
    u = (1 - 2 * (y >> sl.Sampler(10))) >> sl.Zoh()
    y.drive(u >> sl.AnalogFilter([1], [1, -1]))
    system.output("y", y, rate=33)
    assert system.run(duration=500)["y"][-1] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("num", "den", "closed_form"),
    [
        ([1], [0.25, 1], lambda t: 1 - np.exp(-4 * t)),
        ([-1, 1], [1, 1], lambda t: 1 - 2 * np.exp(-t)),
        ([1], [1, 0, 0, 0], lambda t: t**3 / 6),
        ([1], [1, 3, 3, 1], lambda t: 1 - np.exp(-t) * (1 + t + t**2 / 2)),
        ([1, 0], [1, 0, 9], lambda t: np.sin(3 * t) / 3),
        ([3], [2], lambda t: 1.5 + 0 * t),
        (
            [1e9],
            [1, 1e9 + 1, 1e9],
            lambda t: 1 - (np.exp(-t) - 1e-9 * np.exp(-1e9 * t)) / (1 - 1e-9),
        ),
    ],
)
@pytest.mark.parametrize("start", [0, 0.123456789])
def test_step_responses(num, den, closed_form, start):
    result = chain(sl.Step(start), sl.AnalogFilter(num, den), read_at=10).run(duration=5)
    t = result.time("y")
    assert_close(result["y"], np.where(t >= start, closed_form(np.maximum(t - start, 0)), 0))


def test_repeated_analog_poles():
    den = np.polymul([1, 6, 25], [1, 6, 25])
    h = chain(sl.Step(), sl.AnalogFilter([768, 0], den), read_at=2).run(duration=1)["y"]
    assert h[1] == pytest.approx(2.331609, abs=1e-6)


def test_square_edges_between_samples():
    block, zpk = butterworth(3, 5)
    source = sl.Square(3, 2, phase="45 deg", duty=0.3)
    result = chain(source, block, sl.Sampler(10, offset=0.013)).run(duration=3)
    edges = np.maximum(0, (np.arange(10)[:, None] + [-0.125, 0.175]).ravel() / 3)
    assert_close(
        result["y"], staircase_response(zpk, edges, np.tile([2, -2], 10), result.time("y"))
    )


def test_ramp_and_sawtooth_integrate():
    t = np.arange(35) / 7
    assert_close(
        chain(sl.Ramp(3), sl.Integrator(1), read_at=7).run(duration=5)["y"], 1 + 1.5 * t**2
    )
    turns = 0.9 * t % 1
    found = chain(sl.Sawtooth(0.9), sl.Integrator(), read_at=7).run(duration=5)["y"]
    assert_close(found, (turns**2 - turns) / 0.9)


def test_a_clipped_hold_is_still_exact():
    block, zpk = butterworth(2, 1)
    x = noise(30)
    result = chain(sl.Zoh(), sl.Clip(), block, rate=5).run(x)
    wanted = staircase_response(zpk, np.arange(30) / 5, np.clip(x, -1, 1), result.time("y"))
    assert result.rate("y") == 80
    assert_close(result["y"], wanted)


@pytest.mark.parametrize("rates", [("1", "2*pi", "100"), ("sqrt(2)", "2*pi", "e")])
def test_clocks_with_no_common_period(rates):
    block, zpk = butterworth(3, 0.4)
    system = sl.System()
    x = system.input("x", rates[0])
    smooth = x >> sl.Zoh() >> block
    system.output("y", smooth >> sl.Sampler(rates[1]))
    system.output("z", smooth, rates[2])
    system.output("echo", x)
    result = system.run(noise(60))
    for name in "yz":
        wanted = staircase_response(zpk, result.time("echo"), noise(60), result.time(name))
        assert_close(result[name], wanted)
    streamed = in_stretches(system.compile(exact=True), noise(60), [0, 1, 17])
    np.testing.assert_array_equal(streamed, system.run(noise(60), exact=True)["y"])


def test_shared_instants_stay_shared():
    system = chain(sl.Ramp(), sl.Sampler(10), sl.Zoh(), sl.Sampler("10/3"))
    np.testing.assert_array_equal(system.run(duration=1)["y"], [0, 0.3, 0.6, 0.9])


def test_a_sine_into_a_filter_does_not_drift():
    block, zpk = butterworth(2, 1500)
    y = chain(sl.Sine(1000), block, sl.Sampler(8000)).run(duration=250)["y"]
    assert_close(y[-8:], sine_response(zpk, 1000, np.arange(400, 408) / 8000))


def test_a_continuous_output_with_no_clock_still_shows_the_run():
    result = chain(sl.Step(), sl.Integrator()).run(duration=5)
    assert result.rate("y") == 1000
    assert_close(result["y"], result.time("y"))
