import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, impulse, refusal


def taps(design, rate=1, **keys):
    """With the zeros at the end, which mirror those at the start."""
    found = np.array(sl.design(design, rate=rate, **keys).transfer_function().b)
    return np.pad(found, (0, np.flatnonzero(found)[0]))


def gain(h, low, high, rate=1):
    """Frequencies, and the response without its delay."""
    f = np.linspace(low, high, 2000)
    return f, np.exp(-2j * np.pi * np.outer(f / rate, np.arange(len(h)) - (len(h) - 1) / 2)) @ h


def ripple(values):
    return np.ptp(20 * np.log10(abs(values)))


@pytest.mark.parametrize("rolloff", [0, 0.25, 0.35, 0.5, 1])
@pytest.mark.parametrize(("rate", "count"), [(4000, 41), (8000, 64), (44100, 301)])
def test_pulses_are_the_transforms_of_their_spectra(rolloff, rate, count):
    t = (np.arange(count) - (count - 1) / 2) * 1000 / rate
    x, weights = np.polynomial.legendre.leggauss(60)
    edge = 0.5 + rolloff * x / 2
    flat = (1 - rolloff) * np.sinc((1 - rolloff) * t)
    full, root = (
        flat + np.cos(2 * np.pi * np.outer(t, edge)) @ (shape * weights * rolloff)
        for shape in (np.cos(np.pi * (x + 1) / 4) ** power for power in (2, 1))
    )
    keys = {"rate": rate, "taps": count, "rolloff": rolloff, "symbol_rate": "1 kHz"}
    assert_close(taps("raised_cosine", **keys), full)
    assert_close(taps("root_raised_cosine", **keys), root / np.linalg.norm(root))


def test_a_raised_cosine_is_zero_at_the_other_symbols():
    h = taps("raised_cosine", rate=3, taps=31, rolloff=0.3, symbol_rate=1)
    np.testing.assert_array_equal(h[::3], np.eye(11)[5])


def test_a_pulse_that_aliases_is_announced():
    with pytest.warns(sl.SigloomWarning, match="aliases"):
        taps("rrc", taps=31, rolloff=0.5, symbol_rate=0.8)


@pytest.mark.parametrize("count", [31, 32, 33, 101])
def test_a_hilbert_transformer_turns_a_cosine_into_a_sine(count):
    h = taps("hilbert", taps=count)
    assert abs(gain(h, 0.05, 0.45)[1] + 1j).max() < (0.01 if count < 50 else 3e-4)
    assert count % 2 == 0 or not h[count // 2 % 2 :: 2].any()


def test_windows_cut_the_textbooks_responses():
    n, window = np.r_[-5:0, np.inf, 1:6], np.hamming(11)
    keys = {"taps": 11, "window": "hamming"}
    odd = np.arange(11) % 2 == 0
    assert_close(taps("hilbert", **keys), 2 * odd / (np.pi * n) * window)
    assert_close(taps("differentiator", 10, **keys), 10 * (1 - 2 * odd) / n * window)
    assert_close(taps("half_band", **keys), np.sinc(np.r_[-5:6] / 2) / 2 * window)


@pytest.mark.parametrize("count", [30, 31, 33])
def test_an_equiripple_hilbert_transformer_is_as_good_as_scipys(count):
    high = 0.45 if count % 2 else 0.5
    known = -signal.remez(count, [0.05, high], [1], type="hilbert", fs=1, grid_density=128)
    assert_close(taps("hilbert", taps=count, passband=[0.05, high]), known, 1e-4)


@pytest.mark.parametrize(
    ("passband", "low", "high"),
    [(300, 300, 3700), ([300, 3000], 300, 3000), ([99, 4000], 99, 4000)],
)
def test_the_shortest_hilbert_transformer(passband, low, high):
    h = taps("hilbert", 8000, passband=passband, ripple=0.1)
    assert ripple(gain(h, low, high, 8000)[1]) <= 0.1
    assert abs(np.fft.rfft(h, 4096)).max() < 1.01
    with pytest.warns(sl.SigloomWarning, match="misses"):
        taps("hilbert", 8000, passband=passband, ripple=0.1, taps=len(h) - 2)


@pytest.mark.parametrize("count", [2, 3, 8, 31, 64])
def test_a_differentiator_gives_the_slope_a_second(count):
    system = sl.design("differentiator", rate=500, taps=count)
    assert_close(system.run(3 * np.arange(100) / 500)["y"][count:], np.full(100 - count, 3), 1e-10)
    if count > 30:
        f, found = gain(taps("differentiator", 500, taps=count), 0.1, 190, 500)
        assert abs(found / (2j * np.pi * f) - 1).max() < 1e-3


@pytest.mark.parametrize(("count", "edge"), [(21, 0.4), (20, 0.45), (32, 0.5)])
def test_an_equiripple_differentiator_is_as_good_as_scipys(count, edge):
    known = signal.remez(count, [0, edge], [2 * np.pi], type="differentiator", fs=1)
    ours, theirs = (
        abs(abs(found / (2 * np.pi * f)) - 1).max()
        for h in (taps("differentiator", taps=count, passband=edge), known)
        for f, found in [gain(h, 1e-4, edge)]
    )
    assert 0.9 * theirs < ours < 1.001 * theirs


@pytest.mark.parametrize("edge", [5, 100, 450, 500])
def test_the_shortest_differentiator(edge):
    f, found = gain(taps("differentiator", 1000, passband=edge, ripple=0.1), 0.01, edge, 1000)
    assert abs(found / (2j * np.pi * f) - 1).max() <= np.tanh(0.1 * np.log(10) / 40)


def test_a_differentiator_with_a_stopband():
    h = taps("differentiator", 1000, passband=50, stopband=100, ripple=0.1, attenuation=60)
    f, found = gain(h, 0.01, 50, 1000)
    assert ripple(found / f) <= 0.1
    assert abs(gain(h, 100, 500, 1000)[1]).max() <= 1e-3 * 2 * np.pi * 50


@pytest.mark.parametrize(
    "keys",
    [
        {"taps": 51},
        {"taps": 53, "attenuation": 75},
        {"taps": 47, "passband": 9600},
        {"taps": 49, "stopband": 14400},
        {"passband": 9600, "attenuation": 70},
        {"passband": 9600, "ripple": 0.005},
        {"passband": 9000, "stopband": 14400, "ripple": 1, "attenuation": 70},
    ],
)
def test_a_half_band_has_exact_zeros(keys):
    h = taps("half_band", 48000, **keys)
    middle = len(h) // 2
    assert len(h) == keys.get("taps", 43)
    assert h[middle] == 0.5
    assert np.count_nonzero(h[middle % 2 :: 2]) == 1
    assert abs(gain(h, 0, 9600, 48000)[1] - 1).max() < 10 ** (-70 / 20)
    assert abs(gain(h, 14400, 24000, 48000)[1]).max() < 10 ** (-70 / 20)


def test_an_equiripple_half_band_is_the_plain_design_with_mirrored_edges():
    system = sl.design("half_band", rate=1, taps=31, passband=0.2, attenuation=50)
    known = signal.remez(31, [0, 0.2, 0.3, 0.5], [1, 0], fs=1, grid_density=128)
    assert_close(system.run(impulse(31))["y"], known, 1e-4)
    report = system.transfer_function().to_dict()
    assert report["specification"]["met"]
    assert report["census"]["multipliers"] == 17


@pytest.mark.parametrize(
    ("design", "keys", "words"),
    [
        ("half_band", {"taps": 32}, "taps: 31"),
        ("half_band", {"taps": 31, "passband": 0.3}, "a quarter"),
        ("half_band", {"passband": 0.2}, "also needs"),
        ("hilbert", {"taps": 31, "passband": [0.1, 0.5]}, "even number"),
        ("hilbert", {"taps": 31, "passband": 0.3}, "[low, high]"),
        ("differentiator", {"taps": 31, "passband": 0.5}, "even number"),
        ("raised_cosine", {"taps": 9, "rolloff": 0.3, "symbol_rate": 2}, "upsample"),
        ("raised_cosine", {"taps": 9, "rolloff": 35, "symbol_rate": 0.2}, "from 0 to 1"),
    ],
)
def test_bad_designs_are_refused(design, keys, words):
    assert words in refusal(taps, design, **keys)
