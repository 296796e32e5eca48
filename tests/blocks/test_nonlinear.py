import numpy as np
import pytest

import sigloom as sl
from support import chain, interpreted, noise, refusal

pytestmark = pytest.mark.filterwarnings("ignore:the output 'y' turns")
X = np.array([-2.5, -1, -0.3, 0, 0.3, 0.5, 1, 1.5, 7, np.nan])


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("tanh(2*x)", lambda x: np.tanh(2 * x)),
        ("sign(x) * abs(x)^0.5", lambda x: np.sign(x) * np.sqrt(abs(x))),
        ("-x**2 + x**3", lambda x: -(x**2) + x**3),
        ("max(0, x) + min(x, 1)", lambda x: np.maximum(0, x) + np.minimum(x, 1)),
        ("min(1 + 0*sign(1), x)", lambda x: np.minimum(1, x)),
        ("x % 2 + mod(x, -2)", lambda x: x % 2 + x % -2),
        ("round(x) + floor(x) * ceil(x)", lambda x: np.rint(x) + np.floor(x) * np.ceil(x)),
        ("(x > 0.3) + 2 * (x <= 0)", lambda x: (x > 0.3) + 2.0 * (x <= 0)),
        ("log(x) + arctan2(x, pi)", lambda x: np.log(x) + np.arctan2(x, np.pi)),
        ("3", lambda x: np.full_like(x, 3)),
    ],
)
def test_functions_match_numpy(expression, function):
    system = chain(sl.Function(expression))
    with np.errstate(all="ignore"):
        wanted = function(X)
    for simulator in (
        system.compile(),
        interpreted(system),
        sl.loads(system.expand().dumps()).compile(),
    ):
        np.testing.assert_allclose(simulator.process(X)["y"], wanted, rtol=1e-14)


def test_clip():
    np.testing.assert_array_equal(chain(sl.Clip()).run(X)["y"], np.clip(X, -1, 1))
    np.testing.assert_array_equal(chain(sl.Clip(0, "inf")).run(X)["y"], np.maximum(X, 0))
    assert "swap" in refusal(chain(sl.Clip(2, 1)).compile)


def test_the_quantizer_ties_to_even_and_saturates():
    x = [-9, -1.25, -0.25, 0.25, 0.75, 1.3, 9]
    assert chain(sl.Quantizer(3, 2)).run(x)["y"].tolist() == [-2, -1, 0, 0, 1, 1.5, 1.5]


def test_a_converters_signal_to_noise_ratio():
    x = (1 - 2**-11) * np.sin(noise(100_000) * 100)
    error = chain(sl.Quantizer(12)).run(x)["y"] - x
    assert 10 * np.log10(x.var() / error.var()) == pytest.approx(6.02 * 12 + 1.76, abs=0.2)
