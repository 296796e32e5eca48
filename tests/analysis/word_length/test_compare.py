"""The comparison of forms, against SciPy, mpmath and the textbook's formulas."""

import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, signal

import sigloom as sl
from sigloom.examples import example_text
from support import chain, impulse, refusal

B, A = signal.butter(2, 0.1)
STEP = 2.0**-15


def on_grid(values, format):
    scale = 2.0 ** sl.Fixed(format).word.fraction
    return np.rint(np.multiply(values, scale)) / scale


def energy(b, a):
    return np.sum(signal.lfilter(b, a, impulse(5000)) ** 2)


@pytest.fixture(scope="module")
def biquad():
    forms = ["direct", "canonic", "transposed"]
    return sl.compare(chain(sl.Filter(B, A)), forms=forms, level=0.05)


def test_noise_is_a_twelfth_of_the_squared_step_times_the_noise_gain(biquad):
    b, a = on_grid(B, "Q2.14"), on_grid(A, "Q2.14")
    # Direct: y is rounded. Canonic: w and y are. Transposed: y and both states are.
    gains = {
        "direct": energy([1], a),
        "canonic": energy(b, a) + 1,
        "transposed": 3 * energy([1], a),
    }
    for form, gain in gains.items():
        assert biquad[form].noise == pytest.approx(10 * math.log10(gain * STEP**2 / 12), abs=0.4)
    assert biquad.best.name == "canonic"


def test_parts_and_levels(biquad):
    for row in biquad:
        parts = chain(sl.Filter(B, A, form=row.form)).census()
        assert parts == {name: getattr(row, name) for name in parts}
    inner = abs(signal.freqz([1], on_grid(A, "Q2.14"), 4096)[1]).max()
    assert biquad["canonic"].peak_level == pytest.approx(0.05 * inner, rel=0.01)
    assert biquad["direct"].peak_level == pytest.approx(0.05, rel=0.01)


def test_overflows_do_not_pass_for_noise(biquad):
    loud = sl.compare(chain(sl.Filter(B, A)), forms=["direct", "canonic"])
    assert (loud["direct"].faults, loud["canonic"].faults) == ((), ("overflows",))
    assert loud["canonic"].noise == pytest.approx(biquad["canonic"].noise, abs=0.4)
    assert loud.best.name == "direct"


@pytest.mark.parametrize(("rounding", "steps"), [("nearest", 9), ("zero", 0)])
def test_a_limit_cycle_fills_the_dead_band(rounding, steps):
    system = chain(sl.Filter([0.05], [1, 0.948]))
    (row,) = sl.compare(system, f"Q1.15 {rounding}", forms="direct")
    assert row.limit_cycle == steps == (rounding == "nearest") * int(0.5 / (1 - 0.948))


@pytest.mark.parametrize("overflow", ["wrap", "saturate"])
def test_wrapping_sustains_an_overflow_oscillation(overflow):
    system = chain(sl.Filter([0.9, 0.1, 0.2], [1, -1.5, 0.75]))
    (row,) = sl.compare(system, f"Q1.15 {overflow}", forms="direct")
    assert row.overflow_oscillation == (overflow == "wrap")


def test_the_example_fails_as_a_direct_form_and_holds_as_a_cascade():
    system = sl.loads(example_text("word_length"))
    direct, cascade = found = sl.compare(system, forms=["direct", "cascade/direct"])
    h = system.transfer_function()
    b, a = on_grid(h.b, direct.coefficients), on_grid(h.a, direct.coefficients)
    with mpmath.workdps(50):
        radius = max(map(abs, mpmath.eig(mpmath.matrix(linalg.companion(a)), right=False)))
    assert direct.pole_radius == pytest.approx(float(radius), rel=1e-12)
    exact = signal.freqz(h.b, h.a, 2**16)[1]
    error = abs(signal.freqz(b, a, 2**16)[1] - exact).max() / abs(exact).max()
    assert direct.response_error == pytest.approx(20 * math.log10(error), abs=0.05)
    assert direct.faults == ("unstable",)
    assert cascade.holds
    assert found.best is cascade


def test_a_lattice_has_the_poles_of_its_rounded_reflections():
    (row,) = sl.compare(chain(sl.Filter(B, A)), "Q1.7", forms="lattice")
    k1, k2 = on_grid([A[1] / (1 + A[2]), A[2]], row.coefficients)
    assert row.pole_radius == pytest.approx(abs(np.roots([1, k1 * (1 + k2), k2])).max())


def test_a_comb_is_not_too_long():
    (row,) = sl.compare(chain(sl.Filter([0.5], [1, *[0] * 1499, -0.5])), forms="direct")
    assert row.pole_radius == pytest.approx(0.5 ** (1 / 1500), rel=1e-14)
    # Halving leaves an error of 0 or half a step, whose mean square is q²/8.
    assert row.noise == pytest.approx(10 * math.log10(STEP**2 / 8 / 0.75), abs=0.5)


def test_the_shortest_word_is_the_first_that_meets_the_mask():
    keys = {"passband": 0.1, "stopband": 0.16, "ripple": 1, "attenuation": 45}
    system = sl.design("equiripple", rate=1, **keys)
    row = sl.compare(system, forms="direct", shortest=True, tolerance=0.2).shortest
    taps, deviation = system.transfer_function().b, math.tanh(math.log(10) / 40)

    def meets(bits):
        passed, stopped = (
            abs(signal.freqz(on_grid(taps, f"Q1.{bits - 1}"), 1, np.linspace(*band, 4000), fs=1)[1])
            for band in ((0, 0.1), (0.16, 0.5))
        )
        worst = [passed.max() / (1 + deviation), (1 - deviation) / passed.min()]
        return 20 * math.log10(max(*worst, stopped.max() * 10 ** (45 / 20))) <= 0.2

    assert row.coefficient_bits == next(filter(meets, range(5, 33))) <= row.shortest_bits
    assert sl.compare(system, row.shortest_format, forms="direct", tolerance=0.2).best.holds


def test_noise_can_set_the_shortest_word():
    # These coefficients are exact in 6 bits, but the noise gain is 16.
    system = chain(sl.Filter([1 / 32], [1, -31 / 32]))
    found = sl.compare(system, forms="direct", shortest=True)
    room = 10 ** (found.to_dict()["goal"]["noise"] / 10) / energy([1], [1, -31 / 32])
    assert found.shortest.coefficient_bits == 6
    assert found.shortest.shortest_bits == 1 + math.ceil(-math.log2(12 * room) / 2)


def test_a_form_that_cannot_be_had_gets_a_reason():
    found = sl.compare(chain(sl.Filter(B, A)), "Q1.15/Q1.15", forms=["direct", "symmetric"])
    assert "does not fit Q1.15" in found["direct"].reason
    assert "it has feedback" in found["symmetric"].reason
    assert (found["direct"].delays, found.best) == (4, None)
    assert "does not fit" in str(found)


def test_float32_is_about_29_bits_noisier_than_float64():
    single, double = (
        sl.compare(chain(sl.Filter(B, A)), each, forms="direct").best
        for each in ("float32", "float64")
    )
    assert single.noise - double.noise == pytest.approx(29 * 20 * math.log10(2), abs=3)


def test_a_filter_is_picked_by_name_and_brings_its_own_format():
    system = chain(sl.Filter([0.5]), sl.Filter([0.3], arithmetic="Q1.7"))
    assert "name one of 'filter1', 'filter2'" in refusal(sl.compare, system)
    (row,) = sl.compare(system, filter="filter2", forms="direct")
    assert row.response_error == pytest.approx(20 * math.log10(1 - 38 / 128 / 0.3))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"filter": "filtr1"}, "did you mean 'filter1'"),
        ({"forms": "cascad"}, "did you mean 'cascade'"),
        ({"forms": "lattice/direct"}, "has no sections"),
        ({"forms": []}, "is empty"),
        ({"level": 0}, "'level'"),
        ({"tolerance": -1}, "'tolerance'"),
    ],
)
def test_bad_requests_are_refused(keywords, words):
    assert words in refusal(sl.compare, chain(sl.Filter(B, A)), **keywords)


def test_a_system_without_a_filter_is_refused():
    assert "no block of type 'filter'" in refusal(sl.compare, chain(sl.Gain(2)))
