"""The frequencies at which a response is plotted."""

import numpy as np

import sigloom as sl
from sigloom.analysis.linear.survey import frequency_grid


def test_a_narrow_analog_resonance_after_a_hold_is_met_where_it_is():
    system = sl.System()
    narrow = sl.Filter(design="resonator", frequency=123.4, q=1e5)
    ring = sl.AnalogFilter(design="resonator", frequency=1456.7, q=1e5)
    system.output("y", system.input("x", 1000) >> narrow >> sl.Zoh() >> ring)
    grid = frequency_grid(system.transfer_function())[0]
    for peak in (123.4, 1456.7):
        assert np.count_nonzero(abs(grid - peak) < peak / 1e5) > 10
