import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.filters.design.prototypes import FAMILIES, Design
from support import assert_close, chain, refusal

ORDERS = {
    "butterworth": signal.buttord,
    "chebyshev1": signal.cheb1ord,
    "chebyshev2": signal.cheb2ord,
    "elliptic": signal.ellipord,
}
TEXTBOOK = {
    "design": "butterworth",
    "passband": 0.1,
    "stopband": 0.15,
    "ripple": -20 * np.log10(0.89125),
    "attenuation": -20 * np.log10(0.17783),
}


def digital(rate=1, **keys):
    return chain(sl.Filter(**keys), rate=rate).transfer_function()


def analog(**keys):
    return chain(sl.AnalogFilter(**keys)).transfer_function()


def decibels(h, frequencies):
    return 20 * np.log10(abs(h.response(frequencies)) + 1e-300)


def random_bands(seed):
    """The band, its edges, and frequencies in its passbands and in its stopbands."""
    rng = np.random.default_rng(seed)
    e = np.cumsum(rng.uniform(300, 900, 4)).round()
    low, inner, high = np.linspace(0, e[0]), np.linspace(e[1], e[2]), np.linspace(e[3], 3999)
    return [
        ("lowpass", e[0], e[1], low, np.r_[inner, high]),
        ("highpass", e[1], e[0], np.r_[inner, high], low),
        ("bandpass", e[[1, 2]], e[[0, 3]], inner, np.r_[low, high]),
        ("bandstop", e[[0, 3]], e[[1, 2]], np.r_[low, high], inner),
    ][seed % 4]


@pytest.mark.parametrize("rate", [8000, None])
@pytest.mark.parametrize("family", ORDERS)
@pytest.mark.parametrize("seed", range(4))
def test_the_lowest_order_meets_the_mask(seed, family, rate):
    band, passband, stopband, passed, stopped = random_bands(seed)
    keys = {"design": family, "band": band, "passband": passband, "stopband": stopband}
    keys |= {"ripple": 0.5, "attenuation": 45, "match": ["passband", "stopband"][seed // 2]}
    h = digital(rate, **keys) if rate else analog(**keys)
    assert -0.5 - 1e-8 <= decibels(h, passed).min() <= decibels(h, passed).max() <= 1e-8
    assert decibels(h, stopped).max() <= -45 + 1e-8
    order, _ = ORDERS[family](passband, stopband, 0.5, 45, analog=not rate, fs=rate)
    assert len(h.poles) == order * np.size(passband)


def test_a_bessel_filter_meets_a_gentle_mask_and_refuses_a_sharp_one():
    keys = {"design": "bessel", "passband": 100, "ripple": 3, "attenuation": 40}
    assert_close(decibels(analog(stopband=500, **keys), [100]), [-3], 1e-9)
    assert decibels(analog(stopband=500, **keys), 500) < -40
    assert len(analog(stopband=500, **keys).poles) == 4
    assert "design: elliptic" in refusal(analog, stopband=120, **keys)


def test_too_low_an_order_warns():
    with pytest.warns(sl.SigloomWarning, match="misses its specification"):
        chain(sl.Filter(order=4, **TEXTBOOK)).compile()


def test_butterworth_by_impulse_invariance():
    h = digital(method="impulse", form="parallel", **TEXTBOOK)
    assert abs(np.log(h.poles)) == pytest.approx([0.7032] * 6, abs=1e-4)
    system = chain(sl.Filter(method="impulse", form="parallel", **TEXTBOOK)).expand()
    gains = {
        n: keys["gain"] for n, keys in system.to_networkx().nodes(data="settings") if "gain" in keys
    }
    found = [
        [gains[f"filter1/section{k}/{role}"] for role in ("b0", "b1", "a1", "a2")]
        for k in (1, 2, 3)
    ]
    wanted = [
        [1.8557, -0.6304, 0.9973, -0.2571],
        [-2.1428, 1.1454, 1.0691, -0.3699],
        [0.2871, -0.4466, 1.2972, -0.6949],
    ]
    np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_butterworth_with_the_stopband_met_exactly():
    poles = digital(match="stopband", **TEXTBOOK).poles
    assert abs(2 * (poles - 1) / (poles + 1)) == pytest.approx([0.766] * 6, abs=5e-4)


@pytest.mark.parametrize(
    ("keys", "b", "a"),
    [
        ({"rate": 3, "order": 2, "cutoff": 1}, [3, 6, 3], [4 + 6**0.5, 4, 4 - 6**0.5]),
        (
            {"rate": 3000, "order": 3, "cutoff": 500},
            [1, 3, 3, 1],
            np.array([7, -3, -3, 7]) + 3**0.5 * np.array([5, -7, 7, -5]),
        ),
    ],
)
def test_butterworth_in_closed_form(keys, b, a):
    h = digital(design="butterworth", **keys)
    assert_close(h.b, np.divide(b, a[0]))
    assert_close(h.a, np.divide(a, a[0]))


def test_a_butterworth_band_pass():
    h = digital(44100, design="butterworth", band="bandpass", order=4, cutoff=[10e3, 15e3])
    assert_close(h.b, 0.007374 * np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]), 1e-4)
    assert_close(h.a, [1, 1.3699, 2.8705, 2.4930, 2.8476, 1.5661, 1.1363, 0.3245, 0.1481], 2e-5)


def test_an_analog_butterworth():
    h = analog(design="butterworth", order=4, cutoff="5000 rad/s")
    assert sorted(-2 * h.poles.real[h.poles.imag > 0]) == pytest.approx([3827, 9239], abs=0.5)
    assert abs(h.poles) ** 2 == pytest.approx([2.5e7] * 4)
    assert len(h.zeros) == 0


def test_the_bilinear_transform_and_its_prewarping():
    assert_close(
        digital(0.5, num=[1], den=[1, 1], method="bilinear").impulse_response(3), [0.5, 0.5, 0]
    )
    h = digital(num=[1], den=[1, 1], method="bilinear", prewarp="1 rad/s")
    assert_close(np.r_[h.b, h.a], [0.353296, 0.353296, 1, -0.293408], 1e-6)
    assert_close(digital(num=[1, -2], den=[1, 1], method="bilinear").b, [0, -4 / 3])
    assert_close(digital(num=[1, 0], den=[1], method="bilinear").a, [1, 1])


@pytest.mark.parametrize("method", ["bilinear", "impulse", "zoh"])
@pytest.mark.parametrize("den", [[1, 3, 5, 2], [1, 2, 1, 0], [1, 1, 0, 0], [1, 900, 40, 8]])
def test_discretization_matches_scipy(den, method):
    b, a, _ = signal.cont2discrete(([2, 1], den), 0.25, method)
    h, f = digital(4, num=[2, 1], den=den, method=method), np.linspace(0.1, 1.9)
    assert_close(h.response(f), signal.freqz(b[0], a, f, fs=4)[1], 1e-9)


def test_impulse_invariance_with_repeated_poles_and_without_the_period():
    keys = {"num": [768], "den": np.polymul([1, 6, 25], [1, 6, 25])}
    assert digital(10, method="impulse", **keys).impulse_response(6)[5] == pytest.approx(0.2331609)
    assert digital(2, method="impulse_unscaled", **keys).impulse_response(2)[1] == pytest.approx(
        2.331609
    )
    assert analog(**keys).impulse_response([0.5])[0] == pytest.approx(2.331609)


@pytest.mark.parametrize("method", ["impulse", "zoh"])
def test_a_narrow_design_survives_sampling(method):
    h = digital(design="butterworth", order=12, cutoff=0.001, method=method)
    with mpmath.workdps(50):
        poles = [0.002 * mpmath.pi * mpmath.expjpi(mpmath.mpf(2 * k + 13) / 24) for k in range(12)]
        residues = [
            mpmath.fprod(poles) / mpmath.fprod(p - q for q in poles if q != p) for p in poles
        ]
        shape = mpmath.exp if method == "impulse" else mpmath.expm1
        wanted = [
            float(
                sum(
                    r * shape(p * n) / p ** (method == "zoh")
                    for r, p in zip(residues, poles, strict=True)
                ).real
            )
            for n in range(0, 4000, 100)
        ]
    found = h.impulse_response(4000) if method == "impulse" else h.step_response(4000)
    assert_close(found[::100], wanted, 1e-9)


def test_matched_z():
    h = digital(10, num=[1, 2], den=[1, 3], method="matched")
    assert_close([h.gain, *h.zeros, *h.poles], [0.953211, np.exp(-0.2), np.exp(-0.3)], 1e-6)
    h = digital(10, num=[1], den=[1, 0], method="matched")
    assert_close(np.r_[h.b, h.a], [0, 0.1, 1, -1])


@pytest.mark.parametrize(
    ("band", "cutoff"),
    [("lowpass", 300), ("highpass", 3000), ("bandpass", [900, 1000]), ("bandstop", [500, 2500])],
)
def test_band_transformations_keep_the_ripple_and_land_the_edges(band, cutoff):
    b, a = signal.ellip(5, 1, 40, 800, fs=8000)
    h, f = digital(8000, b=b, a=a, prototype_cutoff=800, band=band, cutoff=cutoff), np.arange(4000)
    wanted = signal.freqz_zpk(
        *signal.ellip(5, 1, 40, cutoff, band, output="zpk", fs=8000), f, fs=8000
    )
    assert_close(h.response(f), wanted[1], 1e-10)
    assert decibels(h, cutoff) == pytest.approx(-np.ones_like(cutoff))


def test_resonators_notches_and_all_passes():
    at = {"rate": 8000, "frequency": 1000}
    for design, reference in (("notch", signal.iirnotch), ("resonator", signal.iirpeak)):
        h = digital(design=design, q=30, **at)
        assert_close(np.r_[h.b, h.a], np.r_[reference(1000, 30, 8000)])
    h = digital(design="resonator", radius="1/(1 + 0.01)", **at)
    assert_close(np.r_[abs(h.poles), abs(h.response(1000))], [1 / 1.01, 1 / 1.01, 1])
    assert_close(digital(design="notch", radius=0.9, **at).response([0, 1000]), [1, 0])
    for keys in (at | {"radius": 0.9}, at | {"bandwidth": 50}, {"poles": [0.5, 0, 0.6j, -0.6j]}):
        assert_close(
            abs(digital(design="allpass", **keys).response(np.linspace(0, 0.5))), np.ones(50)
        )
    assert_close(abs(analog(design="notch", frequency=50, q=0.5).response([0, 50])), [1, 0])
    assert_close(
        abs(analog(design="resonator", frequency=6, bandwidth=5).response([4, 9])), [0.5**0.5] * 2
    )


def test_a_complex_resonator():
    h = digital("2*pi", design="complex_resonator", frequency=1, radius="1/(1 + 0.0594003)")
    assert_close(abs(h.response([0.9, 1, 1.1])), [0.5, 1, 0.5], 1e-6)
    h = digital(100, design="complex_resonator", frequency=-10, bandwidth=4)
    assert_close(abs(h.response([-12, -8])), [0.5**0.5] * 2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"passband": 0.2}, "reversed"),
        ({"band": "highpass"}, "'stopband' below 'passband'"),
        ({"band": "bandpass", "passband": [0.1, 0.2], "stopband": [0.15, 0.3]}, "inside"),
        ({"stopband": 0.5}, "'stopband' is 0.5 Hz"),
        ({"ripple": -1}, "'ripple'"),
        ({"ripple": 20}, "swapped"),
        ({"ripple": None}, "also needs 'ripple'"),
        ({"cutoff": 0.1}, "two ways"),
        ({"window": "hann"}, "takes no 'window'"),
        ({"stopband": 0.1001}, "up to order 100"),
        ({"band": "highpass", "passband": 0.2, "method": "impulse"}, "method: bilinear"),
    ],
)
def test_bad_specifications_are_refused_by_name(keys, words):
    assert words in refusal(digital, **TEXTBOOK | keys)


@pytest.mark.parametrize("order", [1, 2, 7, 16])
@pytest.mark.parametrize("family", FAMILIES)
def test_closed_forms_match_scipy(family, order):
    f = np.linspace(1, 3999)
    for seed, rate in itertools.product(range(4), (Fraction(8000), None)):
        band, edges, *_ = random_bands(seed)
        design = Design(family, band, order, tuple(map(Fraction, np.atleast_1d(edges))), 0.5, 40)
        keys = {"ftype": family, "output": "zpk"}
        if rate:
            roots = signal.iirfilter(order, edges, 0.5, 40, band, fs=8000, **keys)
            wanted = signal.freqz_zpk(*roots, f, fs=8000)[1]
        else:
            roots = signal.iirfilter(order, edges, 0.5, 40, band, analog=True, **keys)
            wanted = signal.freqs_zpk(*roots, f)[1]
        assert_close(design.factors(rate).response(f, rate), wanted, 1e-10)


@pytest.mark.parametrize(
    ("band", "cutoff"), [("lowpass", 1e9), ("highpass", 1e-6), ("bandpass", [1e9, 1.001e9])]
)
@pytest.mark.parametrize(
    ("family", "level"), [("butterworth", 10 * np.log10(2)), ("chebyshev1", 1), ("chebyshev2", 80)]
)
def test_analog_designs_reach_order_100_at_any_frequency(family, level, band, cutoff):
    h = analog(design=family, band=band, order=100, cutoff=cutoff, ripple=1, attenuation=80)
    assert decibels(h, cutoff) == pytest.approx(-level * np.ones_like(cutoff))
