import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, impulse, noise, refusal


def gains(system):
    """By role."""
    nodes = system.expand().to_networkx().nodes(data="settings")
    return {name.partition("/")[2]: keys["gain"] for name, keys in nodes if "gain" in keys}


@pytest.mark.parametrize(
    ("b", "multipliers"),
    [([2, 3, 4, 3, 2], 3), ([2, 3, 3, 2], 2), ([2, 3, 0, -3, -2], 2), ([0, 2, 3, -3, -2], 2)],
)
def test_all_four_linear_phase_types_fold(b, multipliers):
    system = chain(sl.Filter(b, form="symmetric"))
    assert_close(system.run(impulse(5))["y"], np.pad(b, (0, 5 - len(b))))
    assert system.census()["multipliers"] == multipliers


def test_what_cannot_fold_or_be_a_lattice_is_told_what_can():
    assert "form: direct" in refusal(chain(sl.Filter([1, 2, 3], form="symmetric")).compile)
    assert "form: cascade" in refusal(chain(sl.Filter([1], [1, 0.5], form="symmetric")).compile)
    assert "form: direct" in refusal(chain(sl.Filter([1, 2, 3, 1], form="lattice")).compile)


def test_reflection_coefficients():
    a = [1, 13 / 24, 5 / 8, 1 / 3]
    all_zero, all_pole = (gains(chain(sl.Filter(*ba, form="lattice"))) for ba in ([a], [[1], a]))
    for m, k in enumerate([1 / 4, 1 / 2, 1 / 3], start=1):
        assert all_zero[f"stage{m}/k_f"] == pytest.approx(k)
        assert all_pole[f"stage{m}/k_f"] == pytest.approx(-k)


def test_a_lattice_holds_a_narrow_design():
    system = chain(sl.Filter(design="butterworth", order=8, cutoff=0.001, form="lattice"))
    wanted = signal.sosfilt(signal.butter(8, 0.002, output="sos"), noise(3000))
    assert_close(system.run(noise(3000))["y"], wanted, 1e-9)
