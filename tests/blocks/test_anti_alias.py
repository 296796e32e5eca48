import numpy as np
import pytest

import sigloom as sl
from support import chain, refusal


def gain_at(frequency, **keys):
    y = chain(sl.Sine(frequency), sl.AntiAlias(**keys), sl.Sampler(8000)).run(duration=0.3)["y"]
    return 10 * np.log10(2 * np.mean(y[-800:] ** 2))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"attenuation": 90},
        {"design": "butterworth", "cutoff": 2000},
        {"design": "chebyshev1"},
        {"design": "chebyshev2"},
        {"design": "bessel"},
        {"design": "butterworth", "order": 4, "attenuation": 40},
    ],
)
def test_it_passes_the_band_and_stops_what_would_alias(keys):
    assert gain_at(50, **keys) > -0.11
    for frequency in (4010, 5000, 7000):
        assert gain_at(frequency, **keys) < 0.01 - keys.get("attenuation", 60)


def test_by_default_it_is_flat_to_four_tenths_of_the_rate():
    assert gain_at(3200) == pytest.approx(-0.1, abs=1e-3)


def test_it_needs_a_sampler_or_a_full_description():
    assert "feeds no sampler" in refusal(chain(sl.Step(), sl.AntiAlias()).compile)
    y = chain(sl.Step(), sl.AntiAlias("butterworth", 2, 10)).run(duration=1)["y"]
    assert y[-1] == pytest.approx(1)
