"""The elementary functions in loop code, against mpmath."""

import mpmath
import numpy as np
import pytest

from sigloom.scheduler.loopcode.elementary_functions import FUNCTIONS
from sigloom.scheduler.loopcode.interpreter import interpret
from sigloom.scheduler.loopcode.native import compile_kernel
from sigloom.scheduler.loopcode.writer import Code

EXACT = {"log2": lambda x: mpmath.log(x, 2)}
# A whole number of vectors of each width that is tried.
COUNT = 240


def applied(name, x, lanes=8, backend=compile_kernel):
    code = Code()
    given, made = code.array(), code.array()
    with code.loop(0, code.count, lanes) as n:
        made[n] = FUNCTIONS[name](given.load(n, lanes))
    padded = np.pad(np.asarray(x, float), (0, -len(x) % lanes))
    y = np.empty_like(padded)
    backend(code.kernel())(len(y), (padded, y))
    return y[: len(x)]


def arguments(name):
    """The whole range, and the places where the method changes or the result is small."""
    rng = np.random.default_rng(0)
    anywhere = np.ldexp(rng.uniform(-1, 1, COUNT), rng.integers(-1060, 1024, COUNT))
    x = [anywhere, rng.uniform(-1, 1, COUNT), rng.uniform(-20, 20, COUNT)]
    if name.startswith("log"):
        near_one = 1 + np.ldexp(rng.uniform(-1, 1, COUNT), -rng.integers(0, 52, COUNT))
        return abs(np.concatenate([*x, near_one, rng.uniform(0, 1e-308, COUNT)]))
    if name == "exp":
        ranges = (-746, 709.78), (-746, -707), (709, 709.78)
        return np.concatenate([*x[1:], *(rng.uniform(*each, COUNT) for each in ranges)])
    # 29 and 204,551 quarter turns lie closest to doubles.
    quarters = np.r_[29, 204_551, rng.integers(1, 700_000, COUNT - 2)]
    with mpmath.workprec(200):
        x.append([float(int(k) * mpmath.pi / 2) for k in quarters])
    return np.concatenate([*x, rng.uniform(-2e6, 2e6, COUNT)])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_is_within_two_units_in_the_last_place_fused_or_not(name):
    x = arguments(name)
    with mpmath.workprec(120):
        wanted = [(EXACT.get(name) or getattr(mpmath, name))(mpmath.mpf(each)) for each in x]
        for y in (applied(name, x), applied(name, x, COUNT, interpret)):
            for found, true in zip(y, wanted, strict=True):
                assert abs(mpmath.mpf(found) - true) <= 2 * np.spacing(abs(float(true)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_ends_of_the_range_are_as_in_c(name):
    x = [0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan]
    x += [1, -1, -5e-324] if name.startswith("log") else [5e-324, -5e-324]
    x += [709.79, -746, 1e308, -1e308] if name in ("exp", "tanh") else []
    with np.errstate(all="ignore"):
        assert list(map(repr, applied(name, x))) == list(map(repr, getattr(np, name)(x)))


def test_logarithms_of_whole_powers_are_whole():
    powers = np.arange(-300, 301)
    np.testing.assert_array_equal(applied("log10", [float(f"1e{k}") for k in powers]), powers)
    np.testing.assert_array_equal(applied("log2", 2.0**powers), powers)


@pytest.mark.parametrize("name", ["exp", "log", "sin", "tanh"])
def test_a_lane_has_the_same_bits_at_any_width_and_beside_any_neighbours(name):
    x = np.random.default_rng(1).permutation(np.r_[arguments(name), np.nan, np.inf, 0, -1])
    for lanes in (1, 3):
        np.testing.assert_array_equal(applied(name, x, lanes), applied(name, x))
