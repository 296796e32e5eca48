import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, impulse, noise, refusal

FORMS = ["direct", "canonic", "transposed", "cascade", "parallel", "lattice"]
POLYNOMIALS = {
    "elliptic": signal.ellip(6, 1, 50, 0.3),
    "odd": signal.butter(5, 0.2, "high"),
    "unnormalised": ([1, 2, 3], [2, 1, 0.5]),
    "leading delay": ([0, 0, 1], [1, -0.5]),
    "long numerator": ([1, -2, 3, 0, 1, 0.5, 0.2], [1, 0.3, 0.2]),
    "trailing zeros": ([6, 0, 0], [1, 0.5, 0.08, 0.004, 0, 0]),
    "repeated poles": ([1], np.poly([0.9] * 5)),
    "close poles": ([1], np.poly([0.999, 0.9995])),
    "fir": ([1, 3, 3, 3, 2], [1]),
    "long fir": (signal.firwin(40, 0.3), [1]),
    "long fir with feedback": (np.r_[0, 0, signal.firwin(40, 0.3)], [1, -0.5]),
    "gain": ([3], [2]),
    "nothing": ([0], [1, 0.5]),
    "accumulator": ([1, 1], [1, -1]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", POLYNOMIALS)
def test_every_form_matches_lfilter(name, form):
    b, a = POLYNOMIALS[name]
    system, x = chain(sl.Filter(b, a, form=form)), noise(300)
    for exact in (True, False):
        assert_close(system.run(x, exact=exact)["y"], signal.lfilter(b, a, x), 1e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("design", "band", "order", "cutoff"),
    [
        ("butterworth", "lowpass", 5, 1000),
        ("chebyshev1", "highpass", 4, 2000),
        ("chebyshev2", "bandstop", 3, [1000, 2500]),
        ("elliptic", "bandpass", 3, [1000, 2000]),
        ("bessel", "lowpass", 4, 900),
    ],
)
def test_designs_match_scipy(design, band, order, cutoff, form):
    levels = {"ripple": 0.5, "attenuation": 50}
    block = sl.Filter(design=design, band=band, order=order, cutoff=cutoff, form=form, **levels)
    sos = signal.iirfilter(order, cutoff, 0.5, 50, band, ftype=design, output="sos", fs=8000)
    assert_close(
        chain(block, rate=8000).run(noise(300))["y"], signal.sosfilt(sos, noise(300)), 1e-11
    )


def test_zeros_and_poles_are_in_z():
    y = chain(sl.Filter(zeros=[-1], poles=[0.5 + 0.5j, 0.5 - 0.5j, 0.2], gain=2)).run(impulse(20))[
        "y"
    ]
    assert_close(
        y, signal.lfilter([0, 0, 2, 2], np.poly([0.5 + 0.5j, 0.5 - 0.5j, 0.2]), impulse(20))
    )


@pytest.mark.parametrize(("form", "delays"), [("direct", 4), ("canonic", 2), ("transposed", 2)])
def test_the_parts_of_a_second_order_section(form, delays):
    system = chain(sl.Filter([0.2, 0.3, 0.4], [1, 0.5, 0.25], form=form))
    assert system.census() == {"delays": delays, "multipliers": 5, "adders": 4}
    types = {type for _, type in system.expand().to_networkx().nodes(data="type")}
    assert types == {"input", "delay", "gain", "add", "output"}


def test_a_long_line_counts_and_expands_like_a_short_one():
    system, x = chain(sl.Filter(np.r_[1, 0, noise(98)])), noise(300)
    assert (
        system.census()
        == system.expand().census()
        == {"delays": 99, "multipliers": 98, "adders": 98}
    )
    np.testing.assert_array_equal(
        system.run(x, exact=True)["y"], system.expand().run(x, exact=True)["y"]
    )


def test_an_unstable_filter_runs_with_a_warning():
    with pytest.warns(sl.SigloomWarning, match="unstable"):
        h = chain(sl.Filter([1, 2, 3], [2, 1, 4])).run(impulse(5))["y"]
    assert_close(h, [1 / 2, 3 / 4, 1 / 8, -25 / 16, 17 / 32])


def test_a_narrow_design_holds_as_a_cascade_and_warns_as_a_direct_form():
    narrow = {"design": "butterworth", "order": 8, "cutoff": 0.001}
    assert chain(sl.Filter(**narrow)).run(np.ones(30_000))["y"][-1] == pytest.approx(1, abs=1e-10)
    with pytest.warns(sl.SigloomWarning, match="form: cascade"):
        chain(sl.Filter(**narrow, form="direct")).compile()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"b": [1], "a": [0, 1]}, "a[0] is 0"),
        ({"a": [1]}, "also needs 'b'"),
        ({}, "not described"),
        ({"b": [1], "sos": [[1, 0, 0, 1, 0, 0]]}, "two ways"),
        ({"sos": [[1, 0, 0]]}, "rows of six"),
        ({"b": [1], "form": "cascde"}, "did you mean 'cascade'"),
        ({"zeros": [1]}, "more zeros than poles"),
        ({"design": "butterworth", "order": 2, "cutoff": 4000}, "below 4 kHz"),
        ({"design": "elliptic", "order": 2, "cutoff": 100}, "needs 'ripple'"),
        ({"design": "cheby1", "order": 2, "cutoff": 100, "ripple": -1}, "'ripple'"),
        ({"design": "butter", "order": 2, "cutoff": [200, 100], "band": "bandpass"}, "reversed"),
        ({"design": "ellip", "order": 2, "cutoff": 9, "ripple": 3, "attenuation": 2}, "swapped"),
    ],
)
def test_bad_filters_are_refused(keys, words):
    assert words in refusal(chain(sl.Filter(**keys), rate=8000).compile)
