import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, impulse, noise, refusal


def run(x, rate=None, **keys):
    return chain(sl.Filter(**keys), rate=rate).run(x)["y"]


def on_the_circle(response, x):
    """The stable solution, by an FFT so long that nothing wraps round."""
    z = np.exp(2j * np.pi * np.arange(2**15) / 2**15)
    return np.fft.ifft(np.fft.fft(x, len(z)) * response(z))[: len(x)].real


def test_a_two_sided_filter():
    keys = {"b": [0, 0, 1], "a": [1, 2.5, 1], "mode": "stable"}
    assert_close(run([1, 1, 1, 1, 0], **keys), [-5 / 24, 5 / 12, 1 / 6, 1 / 6, 5 / 12])
    assert run([0, 1, 1, 1, 1], **keys)[0] == pytest.approx(5 / 48)


def test_an_anti_causal_filter_is_one_backward_part():
    system = chain(sl.Filter([0, 3, 0, -2], [1, 0, -2, -4], mode="stable", form="direct"))
    assert_close(system.run([0, 0, 0, 1, 0])["y"], [7 / 16, -5 / 8, -1 / 4, 1 / 2, 0])
    assert not any("forward" in name for name in system.expand().to_networkx())


@pytest.mark.parametrize("seed", range(12))
def test_the_stable_solution_of_any_filter(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.choice([0.3, 0.8, 0.95, 1.05, 1.3, 4], seed % 4) * np.exp(3j * rng.random(seed % 4))
    a = np.poly([*pairs, *pairs.conj(), *rng.choice([-0.5, 0.5, 2], 1 + seed % 3)]).real
    b, a, x = rng.standard_normal(rng.integers(1, 14)), np.r_[[0] * (seed % 5 // 3), a], noise(60)
    wanted = on_the_circle(lambda z: np.polyval(b[::-1], 1 / z) / np.polyval(a[::-1], 1 / z), x)
    assert_close(run(x, b=b, a=a, mode="stable"), wanted, 1e-11)


def test_a_narrow_filter_with_mirrored_poles_splits_accurately():
    zeros, poles, gain = signal.butter(8, 0.01, output="zpk")
    keys = {"zeros": [-1] * 16, "poles": [*poles, *1 / poles], "gain": gain**2 / poles.prod().real}
    wanted = on_the_circle(
        lambda z: abs(signal.freqz_zpk(zeros, poles, gain, np.angle(z))[1]) ** 2, noise(500)
    )
    assert_close(run(noise(500), mode="stable", **keys), wanted, 1e-10)


@pytest.mark.parametrize("a", [[1, -1], [1, -1.2, 1], np.poly([1, 1, 1, 0.3]), [1, 0, 0, 1]])
def test_a_pole_on_the_circle_has_no_stable_solution(a):
    assert "no stable solution" in refusal(run, impulse(4), b=[1], a=a, mode="stable")


@pytest.mark.parametrize("count", [40, 5000])
@pytest.mark.parametrize("order", [4, 5])
def test_zero_phase_has_the_edges_of_sosfiltfilt(order, count):
    sos, x = signal.cheby1(order, 1, 0.3, output="sos"), 3 + noise(count, 2)
    wanted = signal.sosfiltfilt(sos, x, axis=0)
    assert_close(run(x, sos=sos, mode="zero_phase"), wanted)
    keys = {"design": "chebyshev1", "order": order, "ripple": 1, "cutoff": 0.15}
    assert_close(run(x, mode="zero_phase", **keys), wanted)


def test_zero_phase_of_a_long_fir_and_of_short_records():
    b, x = signal.firwin(301, 0.2), noise(8000)
    assert_close(run(x, b=b, mode="zero_phase"), signal.filtfilt(b, 1, x))
    for count in (0, 1, 5):
        assert_close(run(np.ones(count), b=[0.5], a=[1, -0.5], mode="zero_phase"), np.ones(count))


@pytest.mark.parametrize("mode", ["stable", "zero_phase"])
def test_what_looks_ahead_expands_saves_and_refuses_to_stream(mode):
    a = [1, 2.5, 1] if mode == "stable" else [1, 0.5, 0.1]
    system, x = chain(sl.Filter([1, 2], a, mode=mode)), noise(50)
    assert_close(sl.loads(system.expand().dumps()).run(x)["y"], system.run(x)["y"])
    assert "whole record" in refusal(system.compile().process, x)


def test_a_linear_phase_filter_without_its_delay():
    b, x = signal.firwin(101, 0.2), noise(300)
    assert_close(run(x, b=b, mode="centered"), np.convolve(x, b, "same"))
    with pytest.warns(sl.SigloomWarning, match="half a sample"):
        assert_close(run(x, b=[1, 2, 2, 1], mode="centered"), np.convolve(x, [1, 2, 2, 1], "same"))
    assert "linear-phase" in refusal(run, x, b=[1, 2, 3], mode="centered")


def test_inverse_filters():
    assert_close(run(impulse(4), b=[1, 0.5], inverse=True), [1, -1 / 2, 1 / 4, -1 / 8])
    for b in ([1, 2], [0, 1, 0.5]):
        message = refusal(run, impulse(4), b=b, inverse=True)
        assert "mode: stable" in message
        assert "minimum_phase" in message
        x = np.r_[noise(30), 0, 0]
        assert_close(run(signal.lfilter(b, 1, x), b=b, inverse=True, mode="stable"), x)
    assert_close(
        run(impulse(3), b=[1, 2], inverse=True, part="minimum_phase"), [1 / 2, -1 / 4, 1 / 8]
    )


def test_the_minimum_phase_and_all_pass_parts():
    turns = np.exp(1j * np.pi * np.array([0.6, -0.6, 0.8, -0.8]))
    b = np.r_[0, np.poly([0.9, 0.9, 1.25, 1.25] * turns).real]
    minimum = run(impulse(5), b=b, part="minimum_phase")
    assert_close(minimum, 1.5625 * np.poly([0.9, 0.9, 0.8, 0.8] * turns).real)
    assert_close(abs(np.fft.rfft(run(impulse(400), b=b, part="allpass"))), np.ones(201))
    assert_close(run(np.r_[minimum, 0], b=b, part="allpass"), b)


def test_a_mask_on_the_fft():
    t = np.arange(1000) / 1000
    low, high = np.sin(2 * np.pi * 50 * t), np.cos(2 * np.pi * 120 * t)
    for keys, wanted in (
        ({"cutoff": 50}, low),
        ({"band": "bandstop", "cutoff": [40, 60]}, high),
        ({"frequencies": [100, 200], "gains": [1, 0]}, low + 0.8 * high),
    ):
        system = chain(sl.FftMask(**keys), rate=1000)
        assert_close(sl.loads(system.expand().dumps()).run(low + high)["y"], wanted)
    assert "half the sample rate" in refusal(chain(sl.FftMask(cutoff=600), rate=1000).compile)


def test_an_fir_filter_by_fft_equals_direct_convolution():
    b, x = noise(20, seed=1), np.r_[noise(80), np.zeros(19)]
    y = chain(sl.FftMask(gains=np.fft.rfft(b, 99))).run(x)["y"]
    assert_close(y, np.convolve(b, x[:80]))
