import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, noise, refusal

RATES = [8000, 16000, 44100, 48000, 96000, 1_000_000]
# ITU-R BS.1770, at 48 kHz.
SHELF = [1.53512485958697, -2.69169618940638, 1.19839281085285]
K_WEIGHTING = [
    [*SHELF, 1, -1.69065929318241, 0.73248077421585],
    [1, -2, 1, 1, -1.99004745483398, 0.99007225036621],
]


def response(design, f, rate=None, **keys):
    system = sl.design(design, rate=rate, analog=rate is None, **keys)
    return system.transfer_function().response(f)


def levels(*arguments, **keys):
    return 20 * np.log10(abs(response(*arguments, **keys)))


def cookbook(design, angle, level, q):
    a, cos, alpha = 10 ** (level / 40), np.cos(angle), np.sin(angle) / (2 * q)
    if design == "peaking":
        return [1 + alpha * a, -2 * cos, 1 - alpha * a], [1 + alpha / a, -2 * cos, 1 - alpha / a]
    way, side = (1 if design == "low_shelf" else -1), 2 * np.sqrt(a) * alpha
    up, down = a + 1 - way * (a - 1) * cos, a + 1 + way * (a - 1) * cos
    b = [a * (up + side), 2 * a * (way * (a - 1) - (a + 1) * cos), a * (up - side)]
    return b, [down + side, -2 * (way * (a - 1) + (a + 1) * cos), down - side]


@pytest.mark.parametrize("design", ["peaking", "low_shelf", "high_shelf"])
@pytest.mark.parametrize(("rate", "level", "q"), [(8000, 6, 0.3), (44100, -15, 4), (96000, 0, 1)])
def test_equalizers_are_the_cookbooks(design, rate, level, q):
    x, keys = noise(200), {"frequency": "1.5 kHz", "level": f"{level} dB", "q": q}
    wanted = signal.lfilter(*cookbook(design, 2 * np.pi * 1500 / rate, level, q), x)
    assert_close(sl.design(design, rate=rate, **keys).run(x)["y"], wanted)
    # The analog one is the same along the warped axis.
    f = np.linspace(0, 0.45 * rate, 20)
    warped = 1500 * np.tan(np.pi * f / rate) / np.tan(np.pi * 1500 / rate)
    assert_close(response(design, warped, **keys), response(design, f, rate, **keys), 1e-10)


@pytest.mark.parametrize("rate", [None, 48000])
def test_a_bells_bandwidth_lies_between_its_half_levels(rate):
    f = np.arange(1, 24000)
    found = levels("peaking", f, rate, frequency=9000, bandwidth=3000, level=12)
    assert found.max() == pytest.approx(12)
    assert np.sum(found > 6) == pytest.approx(3000, abs=1)


def test_a_shelf_does_not_overshoot_unless_asked():
    found = levels("low_shelf", np.linspace(0, 500, 501), 1000, frequency=100, level=9)
    assert found[[0, 100, 500]] == pytest.approx([9, 4.5, 0], abs=1e-9)
    assert (np.diff(found) < 1e-12).all()


@pytest.mark.parametrize("rate", [None, 8000, 96000])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_a_crossover_sums_to_an_allpass(order, rate):
    f = np.r_[500, np.geomspace(10, 3900, 30)]
    low, high = (
        response("linkwitz_riley", f, rate, order=order, cutoff=500, band=band)
        for band in ("lowpass", "highpass")
    )
    ratio = np.tan(np.pi * f / rate) / np.tan(np.pi * 500 / rate) if rate else f / 500
    assert_close(abs(low), 1 / (1 + ratio**order), 1e-10)
    assert_close(abs(low + (-1) ** (order // 2) * high), np.ones(31), 1e-10)


def standard(design, f):
    """IEC 61672-1, with its rounded constants."""
    c = 12194**2 * f**2 / ((f**2 + 20.6**2) * (f**2 + 12194**2))
    if design == "c_weighting":
        return 20 * np.log10(c) + 0.062
    return 20 * np.log10(c * f**2 / np.sqrt((f**2 + 107.7**2) * (f**2 + 737.9**2))) + 2


@pytest.mark.parametrize("design", ["a_weighting", "c_weighting"])
@pytest.mark.parametrize("rate", [None, 2000, *RATES])
def test_sound_level_weightings_follow_the_standard(design, rate):
    f = np.geomspace(10, min(20000, 0.42 * (rate or np.inf)), 200)
    assert abs(levels(design, f, rate) - standard(design, f)).max() < (0.15 if rate else 0.01)


@pytest.mark.parametrize("rate", RATES)
def test_a_weighting_is_exact_at_one_kilohertz_and_of_minimum_phase(rate):
    h = sl.design("a_weighting", rate=rate).transfer_function()
    assert abs(h.response([1000])) == pytest.approx(1, abs=1e-9)
    assert abs(h.zeros).max() < 1 + 1e-9


def test_a_method_gives_the_plain_transform():
    f = np.array([100, 16000])
    warped = 48000 / np.pi * np.tan(np.pi * f / 48000)
    found = levels("a_weighting", f, 48000, method="bilinear")
    assert found == pytest.approx(standard("a_weighting", warped), abs=0.01)


def test_k_weighting_is_the_standards_at_its_rate():
    x = noise(500)
    assert_close(sl.design("k_weighting", rate=48000).run(x)["y"], signal.sosfilt(K_WEIGHTING, x))


@pytest.mark.parametrize("rate", [None, *RATES])
def test_k_weighting_keeps_its_response_at_other_rates(rate):
    f = np.geomspace(5, min(20000, 0.42 * (rate or np.inf)), 100)
    wanted = 20 * np.log10(abs(signal.sosfreqz(K_WEIGHTING, f, fs=48000)[1]))
    assert abs(levels("k_weighting", f, rate) - wanted).max() < 0.03


@pytest.mark.parametrize("method", ["bilinear", "zoh", "impulse", "matched"])
def test_with_a_method_roots_are_in_radians_a_second(method):
    roots = {"zeros": [-30], "poles": [-10 + 40j, -10 - 40j], "gain": 5}
    found = sl.design(rate=100, method=method, **roots).run(noise(50))["y"]
    wanted = sl.design(rate=100, method=method, num=[5, 150], den=[1, 20, 1700]).run(noise(50))["y"]
    assert_close(found, wanted)


def test_analog_roots_are_prewarped():
    h = sl.design(rate=1, poles=[-1], method="bilinear", prewarp="1 rad/s").transfer_function()
    assert [*h.b, *h.a] == pytest.approx([0.353296, 0.353296, 1, -0.293408], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"design": "peaking", "frequency": 100, "q": 1}, "needs 'level'"),
        ({"design": "peaking", "frequency": 100, "q": 1, "gain": 6}, "takes no 'gain'"),
        ({"design": "low_shelf", "frequency": 500, "level": 3}, "half the sample rate"),
        ({"design": "high_shelf", "frequency": 0, "level": 3}, "above 0"),
        ({"design": "linkwitz_riley", "cutoff": 100, "order": 3}, "must be even"),
        ({"design": "a_weighting", "order": 3}, "remove it"),
        ({"method": "bilinear"}, "also needs"),
    ],
)
def test_bad_designs_are_refused(keys, words):
    assert words in refusal(sl.design, rate=1000, **keys)
