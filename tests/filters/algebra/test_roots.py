import mpmath
import numpy as np
import pytest
from scipy import signal

from sigloom.filters.algebra.roots import roots


def polynomials(seed):
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 8))
    yield rng.standard_normal(order + 1)
    yield np.poly(-(10 ** rng.uniform(-6, 6, order)))
    yield np.poly(rng.uniform(-2, 2) + 10 ** rng.uniform(-9, -1) * rng.standard_normal(order))
    yield signal.cheby1(order, 1, 10 ** rng.uniform(-3, -0.1))[1]
    yield rng.standard_normal(order + 1) + 1j * rng.standard_normal(order + 1)


@pytest.mark.filterwarnings("ignore:Descending:DeprecationWarning")
@pytest.mark.parametrize("seed", range(8))
def test_roots_are_right_to_the_last_digits(seed):
    for coefficients in polynomials(seed):
        found = roots(coefficients).tolist()
        for root in mpmath.polyroots(coefficients.tolist(), 500, extraprec=300):
            nearest = min(found, key=lambda each, root=root: abs(each - root))
            assert abs(nearest - root) <= 5e-16 * abs(root)
            found.remove(nearest)
        assert not found


@pytest.mark.parametrize(
    "wanted", [[-1] * 5 + [1] * 3 + [0.5], [-2.5] * 3, [0, 0, 1, 3], [-2, -1, -1], [7]]
)
def test_repeated_roots_are_exact(wanted):
    assert sorted(roots(np.poly(wanted) * 3)) == sorted(wanted)
