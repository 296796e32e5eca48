import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.examples import example_text
from support import assert_close, chain, noise, refusal

Z = noise(200) + 1j * noise(200, seed=1)


@pytest.mark.parametrize(
    "x", [Z, Z.real, np.column_stack([Z, Z.conj()])], ids=["complex", "real", "two"]
)
@pytest.mark.parametrize(
    ("b", "a", "form"),
    [
        ([1, 2], [1, -0.5], "direct"),
        *(
            ([1, 0.5j, 0.2], np.poly([0.9j, 0.5 - 0.3j, 0.1]), form)
            for form in ("canonic", "cascade", "parallel")
        ),
        (Z[:40], [1], "direct"),
    ],
)
def test_filters_match_lfilter(b, a, form, x):
    assert_close(chain(sl.Filter(b, a, form=form)).run(x)["y"], signal.lfilter(b, a, x, axis=0))


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("abs(x) + angle(x)", lambda z: abs(z) + np.angle(z)),
        ("conj(x) * x**3 / (2 + x) - imag(x)", lambda z: z.conj() * z**3 / (2 + z) - z.imag),
        ("exp(j * real(x))", lambda z: np.exp(1j * z.real)),
        ("sqrt(x) + log(x) + 2**x + x**-1.5", lambda z: np.sqrt(z) + np.log(z) + 2**z + z**-1.5),
        (
            "sin(x) + cos(x) * tanh(x) - tan(x)",
            lambda z: np.sin(z) + np.cos(z) * np.tanh(z) - np.tan(z),
        ),
    ],
)
def test_functions_match_numpy(expression, function):
    y = chain(sl.Function(expression)).run(Z)["y"]
    assert y.dtype == function(Z).dtype
    assert_close(y, function(Z))


def test_a_function_with_no_complex_meaning_is_refused():
    assert "block 'function1': 'floor' is not defined" in refusal(
        chain(sl.Function("floor(x)")).run, Z
    )


def test_a_converter_treats_the_parts_alike():
    y = chain(sl.Clip(), sl.Upsample(2), sl.Delay(1, 2j), sl.Zoh(), read_at=2).run(Z)["y"]
    assert y[0] == 2j
    np.testing.assert_array_equal(y[1::2], np.clip(Z.real, -1, 1) + 1j * np.clip(Z.imag, -1, 1))


def test_a_stream_may_turn_complex():
    simulator = chain(sl.Filter([1], [1, -0.9])).compile()
    y = np.r_[
        simulator.process(Z.real)["y"], simulator.process(Z)["y"], simulator.process(Z.real)["y"]
    ]
    assert_close(y, signal.lfilter([1], [1, -0.9], np.r_[Z.real, Z, Z.real]))


def test_the_polar_wobble():
    result = sl.loads(example_text("polar_wobble")).run()
    omega = 2 * np.pi / (430 * 86_400) * (1 + 0.5j / 30)
    # The integral of h(t) = -j·omega·exp(j·omega·t).
    assert_close(result["pole"], 1 - np.exp(1j * omega * result.time("pole")))
