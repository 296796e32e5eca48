"""Tapped lines by every path: vector sums, polyphase, the FFT and the drawing."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage, signal

import sigloom as sl
from sigloom.scheduler.loopcode.interpreter import interpret
from sigloom.scheduler.loopcode.language import Type
from sigloom.scheduler.lowering.tapped_lines import Polyphase
from sigloom.scheduler.stages.fir.banded import Banded
from sigloom.scheduler.stages.fir.ordered_sums import OrderedSums
from sigloom.scheduler.stages.fir.overlap_save import OverlapSave
from support import assert_close, chain, in_stretches, interpreted, noise


def line(h, up=1, down=1, phase=0):
    return chain(sl.Upsample(up), sl.Filter(h), sl.Downsample(down, phase))


@pytest.mark.parametrize("seed", range(40))
def test_random_lines_match_upfirdn_however_they_are_cut(seed):
    rng = np.random.default_rng(seed)
    up, down = (int(rng.choice([1, 1, 2, 3, 8, 17, 160])) for _ in range(2))
    phase, h = int(rng.integers(down)), noise(int(rng.choice([33, 64, 200, 1500, 5000])), seed=seed)
    h[1:-1] *= rng.random(len(h) - 2) < rng.choice([0.1, 1])
    x = noise(int(rng.choice([5, 700, 80_000 // up])))
    wanted = signal.upfirdn(h, x, up)[phase : len(x) * up : down]
    cuts, system = [0, 1, *rng.integers(0, len(x), 5)], line(h, up, down, phase)
    exact = system.compile(exact=True).process(x)["y"]
    assert_close(exact[: len(wanted)], wanted)
    np.testing.assert_array_equal(in_stretches(system.compile(exact=True), x, cuts), exact)
    assert_close(in_stretches(system.compile(), x, cuts), exact)


@pytest.mark.parametrize(("up", "down"), [(1, 1), (3, 1), (1, 3), (5, 7), (1, 1100)])
def test_no_index_is_out_of_bounds(up, down):
    # The interpreter checks every one.
    system, x = line(noise(70), up, down, down - 1), noise(150 + down)
    found = in_stretches(interpreted(system, exact=False), x, [0, 1, 2, 69])
    assert_close(found, system.compile(exact=True).process(x)["y"])


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("up", "down"), [(1, 1), (2, 1), (1, 2), (3, 2)])
def test_a_stretch_that_is_read_in_place_stays_in_bounds(up, down, exact):
    h, x = noise(13), noise(330 * down + 4, seed=1)
    found = in_stretches(interpreted(line(h, up, down, down - 1), exact=exact), x, [1, len(x) - 3])
    assert_close(found, signal.upfirdn(h, x, up)[down - 1 : len(x) * up : down])


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize(("up", "down", "phase"), [(1, 4, 3), (3, 2, 1), (8, 1, 0), (37, 41, 40)])
def test_bands_of_every_vector_width_stay_in_bounds(lanes, up, down, phase):
    h, skipped, groups = noise(50), up - 1, 140 // up + 17
    taps = Polyphase(tuple(h), up=up, down=down, phase=phase)
    banded, before = Banded(taps, lanes, interpret), taps.length - 1
    x, made = noise(before + groups * down + banded.reach, seed=1), np.full(groups * up, np.nan)
    assert banded.multiplied(x, before, skipped, made)
    wanted = signal.upfirdn(h, x, up)[before * up + phase :: down]
    assert_close(made, wanted[skipped : skipped + len(made)])


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize(("up", "down", "bits"), [(1, 1, 32), (3, 2, 64), (2, 3, 32)])
def test_ordered_sums_of_every_vector_width_stay_in_bounds(lanes, up, down, bits):
    h, skipped, groups = np.arange(1.0, 6), up - 1, 300
    taps = Polyphase(tuple(h), up=up, down=down, phase=down - 1)
    sums = OrderedSums(taps, lanes, interpret, Type("real", bits))
    before, made = sums.past * down, np.full(groups * up - skipped, np.nan)
    x = np.rint(9 * noise(before + groups * down + sums.reach))
    assert sums.fill(x, before, skipped, made, sums.scratch())
    wanted = signal.upfirdn(h, x, up)[before * up + down - 1 :: down]
    np.testing.assert_array_equal(made, wanted[skipped : skipped + len(made)])


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize(
    ("taps", "count", "down"), [(5, 70, 1), (22, 301, 3), (200, 1, 1), (130, 700, 1)]
)
def test_frames_of_every_vector_width_stay_in_bounds(lanes, taps, count, down):
    h, made = noise(taps), np.full(count, np.nan)
    window = noise((count - 1) * down + taps, seed=1)
    window[: taps + 3] *= 1e-9
    assert OverlapSave(h, lanes, interpret).convolved(window, made, down, np.inf)
    assert_close(made, np.convolve(window, h, "valid")[::down])


def uneven_signal(rng, count):
    """Stretches of noise, tones, constants, spikes and silence, at levels far apart."""
    x, edges = np.zeros(count), np.sort(np.r_[0, rng.integers(0, count, 8), count])
    for first, last in pairwise(edges):
        n = np.arange(last - first)
        kinds = rng.normal(size=len(n)), np.sin(n * rng.uniform(0, 3)), 1, n == 7, 0.98**n, 0
        x[first:last] = kinds[rng.integers(6)] * 10.0 ** rng.choice([0, -2, -4, -9, 12])
    return x


@pytest.mark.parametrize("seed", range(12))
def test_the_error_of_the_fft_is_in_proportion_to_what_the_taps_cover(seed):
    rng = np.random.default_rng(seed)
    count, down = int(rng.choice([401, 1000, 4001])), int(rng.choice([1, 1, 2]))
    h = [
        signal.firwin(count, 0.25, window="blackman"),
        np.ones(count),
        noise(count) * np.logspace(0, -8, count),
    ][seed % 3]
    x, system = uneven_signal(rng, 40_000), line(h, 1, down)
    assert "FFT" in system.compile().explain()
    found = in_stretches(system.compile(), x, rng.integers(0, len(x), 2))
    wanted, weight = (np.convolve(*each)[: len(x) : down] for each in ((x, h), (abs(x), abs(h))))
    covered = ndimage.maximum_filter1d(abs(x), count, mode="constant", origin=(count - 1) // 2)[
        ::down
    ]
    allowed = np.minimum(1e-12 * abs(h).sum() * covered, 1e-6 * weight)
    assert (abs(found - wanted) <= allowed + 1e-300).all()


@pytest.mark.parametrize("before_end", [1, 3, 900])
def test_a_late_spike_that_only_small_taps_reach_swamps_nothing(before_end):
    h, x = signal.firwin(4001, 0.2, window="blackman"), 1e-6 * noise(20_000)
    x[-before_end] = 1e12
    assert_close(chain(sl.Filter(h)).run(x)["y"], np.convolve(x, h)[: len(x)])


def test_a_mean_of_squares_is_never_negative_and_silence_gives_zeros():
    x = np.r_[noise(20_000), np.zeros(20_000), noise(30_000) * 0.97 ** np.arange(30_000)]
    y = chain(sl.Filter(np.hanning(4800))).run(x * x)["y"]
    assert y.min() == 0
    assert not y[24_799:40_000].any()


def test_a_very_long_line():
    h, x = noise(40_000), noise(700_000, seed=1)
    assert_close(chain(sl.Filter(h)).run(x)["y"], signal.oaconvolve(x, h)[: len(x)])


@pytest.mark.parametrize("form", ["direct", "transposed", "symmetric"])
def test_a_line_in_single_nodes_is_folded(form):
    h = signal.firwin(45, 0.3)
    system = chain(sl.Upsample(2), sl.Gain(2), sl.Filter(h, form=form)).expand()
    assert system.compile().explain().partition("Plan")[2].count("\n") == 1
    assert "polyphase" in system.compile().explain()
    assert_close(system.run(noise(500))["y"], signal.upfirdn(2 * h, noise(500), 2)[:1000])


@pytest.mark.filterwarnings("ignore:the output")
@pytest.mark.parametrize("taps", [40, 3000])
def test_a_nan_spoils_only_what_it_reaches(taps):
    x = noise(30_000)
    x[20_000] = np.nan
    y = chain(sl.Filter(noise(taps))).run(x)["y"]
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(y)), 20_000 + np.arange(taps))


@pytest.mark.parametrize("place", [2, 20_000, 29_995])
@pytest.mark.parametrize(("up", "down"), [(1, 1), (3, 1), (1, 4), (7, 5)])
def test_a_nan_is_reported_and_spoils_no_neighbour_across_a_rate_change(up, down, place):
    x = noise(30_000)
    x[place] = np.nan
    with pytest.warns(sl.SigloomWarning, match="NaN"):
        y = line(noise(40), up, down).run(x)["y"]
    lags = np.arange(len(y)) * down - place * up
    np.testing.assert_array_equal(np.isnan(y), (lags >= 0) & (lags < 40))


def test_a_line_inside_a_loop():
    system, h = sl.System(), np.r_[0, noise(60) / 40]
    y = system.feedback()
    y.drive(system.input("x") + (y >> sl.Filter(h)))
    system.output("y", y)
    assert_close(system.run(noise(500))["y"], signal.lfilter([1], np.r_[1, -h[1:]], noise(500)))
