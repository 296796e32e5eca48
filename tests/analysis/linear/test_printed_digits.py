"""The equation that is printed is still the filter."""

import re

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import chain


@pytest.mark.parametrize(("order", "cutoff"), [(2, 20), (4, 300), (6, 1000), (8, 3000)])
def test_a_narrow_filter_gets_the_digits_that_it_needs(order, cutoff):
    block = sl.Filter(design="butterworth", order=order, cutoff=cutoff)
    h = chain(block, rate=48_000).transfer_function()
    terms = re.findall(r"([-+]) (\S+) y\[", h.difference_equation())
    a = [1, *(-float(sign + number) for sign, number in terms)]
    f = np.linspace(0, 2 * cutoff, 50)
    assert signal.freqz(h.b, a, f, fs=48_000)[1] == pytest.approx(h.response(f), rel=1e-3)
    assert all(number in str(h).partition("zeros")[0] for _, number in terms)
