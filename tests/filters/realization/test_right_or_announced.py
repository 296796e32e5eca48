"""Every design, form and order gives the right output, or says that it may not."""

import re
import warnings
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial.polynomial import polypow
from scipy import signal

import sigloom as sl
from sigloom.filters.design.prototypes import BANDS, FAMILIES
from support import assert_close, chain, impulse, noise

FORMS = ["direct", "canonic", "transposed", "cascade", "parallel", "lattice"]


def run(x, exact=True, **keys):
    """The output, and all that was said of it."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        y = chain(sl.Filter(**keys), rate=1).run(x, exact=exact)["y"]
    return y, " ".join(str(each.message) for each in told)


def error(found, wanted):
    return abs(found - wanted).max() / abs(wanted).max()


def in_whole_numbers(b, a, x):
    """The recursion to 400 binary places."""
    b, a, x = ([int(Fraction(float(v)) * 2**400) for v in each] for each in (b, a, x))
    y = []
    for n in range(len(x)):
        fed = sum(tap * x[n - k] for k, tap in enumerate(b[: n + 1]) if tap)
        y.append((fed - sum(tap * y[n - k] for k, tap in enumerate(a[: n + 1]) if k)) // a[0])
    return np.array([each / 2**400 for each in y])


def by_spectrum(zeros, poles, gain, x):
    """On a circle so much wider than the unit one that nothing is left to wrap round."""
    size = 16 * len(x)
    radius = np.exp(36 / size)
    z = radius * np.exp(2j * np.pi * np.fft.rfftfreq(size))[:, None]
    response = gain * np.prod((z - zeros) / (z - poles), axis=1)
    fading = radius ** -np.arange(len(x))
    return np.fft.irfft(np.fft.rfft(x * fading, size) * response)[: len(x)] / fading


@pytest.mark.parametrize("seed", range(90))
def test_a_design_in_any_form(seed):
    rng, x, form = np.random.default_rng(seed), noise(1500), FORMS[seed % 6]
    family, band = str(rng.choice(list(FAMILIES))), str(rng.choice(BANDS))
    order = int(rng.integers(1, 41 if form == "cascade" and family != "elliptic" else 13))
    cutoff = np.sort(0.49 * 10 ** rng.uniform(-2, 0, 1 + band.startswith("band"))).squeeze()
    roots = signal.iirfilter(order, cutoff, 1, 60, band, ftype=family, output="zpk", fs=1)
    keys = {"design": family, "band": band, "order": order, "cutoff": cutoff.tolist()}
    keys |= {"ripple": 1, "attenuation": 60, "sections": str(rng.choice(FORMS[:3]))}
    wanted = by_spectrum(*roots, x)
    y, told = run(x, exact=seed % 5 > 0, form=form, **keys)
    if told:
        assert form != "cascade"
        (advised,) = set(re.findall(r"use 'form: (\w+)'", told))
        y, told = run(x, form=advised, **keys)
    assert not told
    assert error(y, wanted) < (1e-9 if form == "cascade" else 1e-6)


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2"])
def test_a_cascade_of_order_100(family):
    roots = signal.iirfilter(100, 0.1, 1, 60, "low", ftype=family, output="zpk", fs=1)
    y, told = run(noise(1500), design=family, order=100, cutoff=0.1, ripple=1, attenuation=60)
    assert not told
    assert error(y, by_spectrum(*roots, noise(1500))) < 1e-10


def test_a_gain_below_the_smallest_double_is_spread_over_the_sections():
    h = sl.design("butterworth", rate=1, order=100, cutoff=1e-4).transfer_function()
    assert_close(abs(h.response([0, 1e-4])), [1, 0.5**0.5], 1e-7)


@pytest.mark.parametrize(
    "taps",
    [signal.firwin(151, 0.27), signal.firwin(141, 0.2), noise(130), np.ones(100)],
    ids=["windowed", "ends that all but vanish", "random", "sum"],
)
def test_a_long_fir_filter_as_a_cascade(taps):
    y, told = run(noise(400), b=taps, form="cascade")
    assert not told
    assert error(y, np.convolve(noise(400), taps)[:400]) < 1e-11


def test_sections_in_an_order_that_ruins_them_are_announced():
    sos = signal.cheby1(70, 1, 0.3, output="sos")
    y, told = run(noise(1000), sos=sos)
    assert error(y, by_spectrum(*signal.cheby1(70, 1, 0.3, output="zpk"), noise(1000))) > 1e-6
    assert "better order" in told


@pytest.mark.parametrize("cutoff", [1e-7, 1e-9, 1e-11])
def test_a_design_too_narrow_for_any_form_is_announced(cutoff):
    assert "lower rate" in run(noise(9), design="butterworth", order=2, cutoff=cutoff)[1]


def test_the_form_that_is_right_is_not_blamed_for_the_one_that_is_wrong():
    (b, a), x = signal.butter(6, 0.003), noise(2000)
    (cascade, said), (direct, told) = run(x, b=b, a=a), run(x, b=b, a=a, form="direct")
    wanted = in_whole_numbers(b, a, x)
    assert error(cascade, wanted) < 1e-10
    assert not said
    assert error(direct, wanted) > 1e-6
    assert "use 'form: cascade'" in told


def comb(length, gain=-1):
    return np.r_[1, np.zeros(length - 1), gain]


GIVEN = {
    "Pan-Tompkins": (polypow(comb(6), 2), [1, -2, 1]),
    "CIC": (polypow(comb(16), 3), polypow([1, -1], 3)),
    "scaled CIC": (polypow(comb(10), 4) / 1e4, polypow([1, -1], 4)),
    "Lynn": (polypow(comb(24), 2), polypow([1, -1, 1], 2)),
    "running sum": (comb(40), [1, -1]),
    "frequency sampling": (comb(16), [1, -2 * np.cos(np.pi / 8), 1]),
    "all cancelled": ([1, -2, 1], [1, -2, 1]),
    "leaky CIC": (polypow(comb(8, -(0.999**8)), 3), polypow([1, -0.999], 3)),
    "comb": (comb(8), comb(8, -0.99)),
    "DC blocker": ([1, -1], [1, -0.99999]),
    "subsonic biquad": signal.butter(2, 1, "highpass", fs=48000),
    "rumble": signal.butter(4, 20, "highpass", fs=48000),
    "elliptic": signal.ellip(10, 1, 60, 0.3),
}


@pytest.mark.parametrize("name", GIVEN)
def test_with_no_form_asked_for_it_is_no_worse_than_lfilter(name):
    (b, a), x = GIVEN[name], noise(1500) + 5
    wanted = in_whole_numbers(b, a, x)
    y, told = run(x, b=b, a=a)
    assert not told
    assert error(y, wanted) <= max(4 * error(signal.lfilter(b, a, x), wanted), 1e-14)


@pytest.mark.parametrize("form", [None, "cascade", "parallel"])
@pytest.mark.parametrize(("length", "stages"), [(6, 2), (16, 3), (10, 5)])
def test_repeated_poles_that_zeros_cancel_leave_no_drift(length, stages, form):
    b, a = polypow(comb(length), stages) / 7, polypow([1, -1], stages)
    system, x = chain(sl.Filter(b, a, form=form), rate=1), noise(20_000) + 5
    taps, h = polypow(np.ones(length), stages) / 7, system.transfer_function()
    assert_close(system.run(x)["y"], np.convolve(x, taps)[: len(x)], 1e-11)
    assert_close(h.response([0]), [length**stages / 7])
    assert h.is_stable


@pytest.mark.parametrize("name", ["Pan-Tompkins", "CIC", "Lynn", "running sum"])
def test_whole_coefficients_stay_exact_in_integers(name):
    (b, a), x = GIVEN[name], np.rint(500 * noise(500))
    y = chain(sl.Filter(b, a)).run(x, arithmetic="Q32.0 wrap")["y"]
    np.testing.assert_array_equal(y, signal.lfilter(b, a, x))


def test_a_past_excites_the_poles_that_zeros_hide():
    (b, a), x = GIVEN["Pan-Tompkins"], noise(100)
    wanted, _ = signal.lfilter(b, a, x, zi=signal.lfiltic(b, a, [3, 1], [2]))
    assert_close(run(x, b=b, a=a, past_outputs=[3, 1], past_inputs=[2])[0], wanted)


@pytest.mark.parametrize(("count", "cutoff"), [(301, 0.27), (101, 0.2)])
def test_the_minimum_phase_part_of_a_long_filter(count, cutoff):
    taps = signal.firwin(count, cutoff)
    found, told = run(impulse(count), b=taps, part="minimum_phase")
    assert not told
    assert_close(abs(np.fft.rfft(found, 4096)), abs(np.fft.rfft(taps, 4096)), 1e-10)
    assert_close(found, signal.minimum_phase(taps, half=False, n_fft=2**17), 1e-2)
