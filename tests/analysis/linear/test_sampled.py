import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, impulse, refusal

F = np.linspace(100, 15_100, 31)
SERVO = """
blocks:
  r: {type: step}
  e: {type: add}
  adc: {type: sampler, rate: 1}
  dac: {type: zoh}
  plant: {type: analog_filter, num: [1], den: [1, 1, 0]}
wires: [r -> e -> adc -> dac -> plant -> y, plant -> e.minus]
outputs: [y]
"""


def test_a_sampled_loop_round_a_plant():
    h, e = sl.loads(SERVO).transfer_function(), np.exp(-1)
    assert_close(np.r_[h.b, h.a], [0, e, 1 - 2 * e, 1, -1, 1 - e])
    assert_close(h.step_response(7), [0, 0.367879, 1, 1.399576, 1.399576, 1.146996, 0.894415], 1e-6)
    assert_close(h.response([0, 0.2]), signal.freqz(h.b, h.a, [0, 0.2], fs=1)[1])
    assert h.is_stable
    assert len(h.state_space().A) == 2


def test_the_same_loop_end_to_end_agrees_with_a_simulated_tone():
    h = sl.loads(SERVO).transfer_function(view="end_to_end")
    tone = SERVO.replace("step", "sine, frequency: 0.2").replace("[y]", "{y: {rate: 200}}")
    y = sl.loads(tone).run(duration=150)["y"][-1000:]
    assert_close(h.response([0, 0.2]), [1, 1j * np.fft.rfft(y)[1] / 500], 1e-7)


@pytest.mark.parametrize("hold", [sl.Zoh(), sl.Foh()])
@pytest.mark.parametrize(
    ("dead_time", "offset"), [(0, 0), (0.25, 0), (0.2, 0), (0, 0.03), (0.01, 0.17)]
)
def test_the_equivalent_gives_the_simulated_samples(hold, dead_time, offset):
    plant = sl.AnalogFilter([1, 2, 30], [1, 3, 40])
    system = chain(hold, sl.TransportDelay(dead_time), plant, sl.Sampler(10, offset), rate=10)
    h, y = system.transfer_function(), system.run(np.roll(impulse(400), 4))["y"]
    assert_close(h.impulse_response(40, start=-4), y[:40], 1e-11)
    assert_close(h.response([0, 1, 2.5]), np.fft.fft(np.roll(y, -4))[[0, 40, 100]], 1e-11)


def test_two_samplers_on_one_plant_share_its_states():
    system = sl.System()
    u = system.feedback()
    speed = u >> sl.Zoh() >> sl.Integrator()
    position = speed >> sl.Integrator() >> sl.Sampler(1)
    u.drive(system.input("x", 1) - position - 1.5 * (speed >> sl.Sampler(1)))
    system.output("y", position)
    h = system.transfer_function()
    assert (h.b.tolist(), h.a.tolist(), h.is_stable) == ([0, 0.5, 0.5], [1], True)


def test_a_hold_droops():
    h = chain(sl.Zoh(), rate=8000).transfer_function()
    assert_close(h.response(F), np.sinc(F / 8000) * np.exp(-1j * np.pi * F / 8000))
    assert_close(abs(h.response([1000, 7000])), [0.974495, 0.139214], 1e-6)
    assert_close(h.group_delay([0, 1000]), [1 / 16000] * 2, 1e-9)
    assert abs(chain(sl.Zoh(), sl.Integrator()).transfer_function().response(0)) == np.inf
    flat = chain(sl.DroopCompensator(), sl.Zoh(), rate=8000).transfer_function()
    assert_close(abs(flat.response(np.linspace(0, 3200))), np.ones(50), 1e-3)


@pytest.mark.parametrize(
    ("hold", "shape"),
    [
        (sl.Zoh(), np.sinc(F / 8000) * np.exp(-1j * np.pi * F / 8000)),
        (sl.Foh(), np.sinc(F / 8000) ** 2),
        (sl.Sinc(), F < 4000),
    ],
)
def test_a_sampler_filter_hold_chain(hold, shape):
    lag, s = sl.AnalogFilter([1], [1e-4, 1]), 2j * np.pi * F
    blocks = sl.Sampler(8000, 1e-5), sl.Filter([1, 0.5], [1, -0.2]), hold
    h = chain(lag, *blocks, sl.TransportDelay(1e-3), lag).transfer_function()
    digital = signal.freqz([1, 0.5], [1, -0.2], F, fs=8000)[1]
    assert_close(h.response(F), digital * shape * np.exp(-s / 1000) / (1 + s / 1e4) ** 2)
    bare = chain(*blocks).transfer_function()
    assert (bare.b.tolist(), bare.a.tolist(), bare.is_end_to_end) == ([1, 0.5], [1, -0.2], True)


def test_band_limited_reconstruction_before_a_sampler():
    h = chain(sl.Sinc(), sl.TransportDelay(0.25), sl.Sampler(1), rate=1).transfer_function()
    assert_close(h.response([0.1, 0.4]), np.exp(-0.5j * np.pi * np.array([0.1, 0.4])))
    assert "sinc1" in refusal(lambda: h.b)
