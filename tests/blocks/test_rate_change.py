import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, noise, refusal


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("taps", [7, 129])
@pytest.mark.parametrize(("up", "down"), [(1, 1), (1, 8), (8, 1), (3, 2), (4, 6), (160, 147)])
def test_up_filter_down_matches_upfirdn(up, down, taps, exact):
    h, x = noise(taps, seed=1), noise(601)
    y = chain(sl.Upsample(up), sl.Filter(h), sl.Downsample(down)).run(x, exact=exact)["y"]
    assert len(y) == -(-601 * up // down)
    assert_close(y, signal.upfirdn(h, np.r_[x, 0], up, down)[: len(y)])


def test_integers_are_taken_at_face_value():
    y = chain(sl.Upsample(2), sl.Filter([0.5, 1, 0.5])).run(np.arange(4, dtype=np.int16))["y"]
    np.testing.assert_array_equal(y, [0, 0, 0.5, 1, 1.5, 2, 2.5, 3])


def test_the_phase_picks_the_samples_and_their_instants():
    result = chain(sl.Downsample(3, phase=2), rate=10).run(np.arange(1, 11))
    np.testing.assert_array_equal(result["y"], [3, 6, 9, 0])
    assert_close(result.time("y"), [0.2, 0.5, 0.8, 1.1])


def test_a_loop_that_looks_ahead_is_refused():
    system = sl.System()
    y = system.feedback()
    y.drive(system.input("x") + (y >> sl.Downsample(4, 3) >> sl.Upsample(4)).delay(2))
    system.output("y", y)
    assert "needs a sample before it is made" in refusal(system.compile)


@pytest.mark.parametrize("rate", [3, 10, 23])
def test_the_latest_sample_is_carried_to_any_rate(rate):
    y = chain(sl.Latest(rate=rate), rate=10).run(np.arange(20))["y"]
    np.testing.assert_array_equal(y, np.arange(2 * rate) * 10 // rate)


def test_the_latest_sample_needs_a_rate():
    assert "'rate' is missing" in refusal(chain(sl.Latest(), rate=10).compile)
