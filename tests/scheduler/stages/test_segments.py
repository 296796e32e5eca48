"""Long stretches of linear regions, with segments in the lanes of vectors."""

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.scheduler.stages.state_space import stage
from support import assert_close, chain, impulse, in_stretches, interpreted, noise
from support.random_graphs import RandomGraph

ELLIPTIC = signal.ellip(8, 0.5, 60, 0.2, output="sos")
COUNT = 150_001


@pytest.fixture
def segmented(monkeypatch):
    """The lengths of the stretches that were cut into segments."""
    counts, run = [], stage._LinearWorker._in_segments

    def counted(worker, warm, count, streams):
        counts.append(count)
        return run(worker, warm, count, streams)

    monkeypatch.setattr(stage._LinearWorker, "_in_segments", counted)
    return counts


@pytest.mark.parametrize("seed", range(12))
def test_the_accuracy_rule_holds_between_short_stretches(seed, segmented):
    rng = np.random.default_rng(seed)
    edge, band = rng.uniform(0.03, 0.9), ["low", "high"][seed % 2]
    sos = signal.cheby1([2, 5, 8][seed % 3], 1, edge, band, output="sos")
    system = chain(sl.Filter(sos=sos, sections=["canonic", "direct", "transposed"][seed // 4]))
    simulator, count = system.compile(), 500_000
    for x in (noise(count), np.ones(count), np.sin(np.arange(count) * np.pi * edge)):
        wanted = signal.sosfilt(sos.astype(np.longdouble), x)
        drawn_error = abs(signal.sosfilt(sos, x) - wanted).max() / abs(wanted).max()
        simulator.reset()
        found = in_stretches(simulator, x, [3, *range(200_000, 280_000, 4000)])
        assert_close(found, wanted, max(1e-12, 10 * drawn_error))
    assert len(segmented) == 6


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_channels_share_the_lanes_and_keep_their_state(channels, segmented):
    x = noise(COUNT, channels) * np.logspace(0, -30, channels)
    found = in_stretches(chain(sl.Filter(sos=ELLIPTIC)).compile(), x, [10, COUNT - 50])
    for k in range(channels):
        assert_close(found[:, k], signal.sosfilt(ELLIPTIC, x[:, k]))
    assert bool(segmented) == (stage.vector_lanes() // 2 % channels == 0)


@pytest.mark.parametrize("channels", [2, 4, 9])
def test_threads_and_the_layout_of_the_input_change_no_bit(channels):
    system, x = chain(sl.Filter(sos=ELLIPTIC)), noise(COUNT, 9)[:, :channels]
    np.testing.assert_array_equal(system.run(x, threads=2)["y"], system.run(x.copy())["y"])


@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_tail_keeps_its_digits_as_it_fades(shape, segmented):
    x = np.multiply.outer(impulse(COUNT), np.ones(shape))
    found = chain(sl.Filter([1], [1, -0.996])).run(x)["y"]
    np.testing.assert_allclose(found, signal.lfilter([1], [1, -0.996], x, axis=0), rtol=1e-10)
    assert segmented or shape


@pytest.mark.filterwarnings("ignore:the output")
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("place", [0, 20_000, 93_000, COUNT - 1])
def test_no_output_depends_on_a_later_input(place, bad, segmented):
    system, x = chain(sl.Filter(sos=ELLIPTIC)), noise(COUNT)
    x[30_000:60_000] = 0
    clean = system.run(x)["y"]
    x[place] = bad
    found = system.run(x)["y"]
    np.testing.assert_array_equal(found[:place], clean[:place])
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(signal.sosfilt(ELLIPTIC, x)))
    assert segmented


def test_a_nan_is_reported_and_stays_in_its_channel():
    x = noise(COUNT, 2)
    x[70_000, 1] = np.nan
    with pytest.warns(sl.SigloomWarning, match="NaN at t = 70000 s"):
        found = chain(sl.Filter(sos=ELLIPTIC)).run(x)["y"]
    assert_close(found[:, 0], signal.sosfilt(ELLIPTIC, x[:, 0]))
    assert np.isnan(found[70_000:, 1]).all()


@pytest.mark.parametrize("seed", range(400, 408))
def test_random_graphs_agree_with_their_drawing(seed):
    system, x = RandomGraph(seed, linear=True, multirate=False).system, noise(COUNT, seed=seed)
    wanted, found = system.run(x, exact=True), system.run(x)
    for name in wanted:
        assert_close(found[name], wanted[name])


@pytest.mark.usefixtures("eager_kernels")
@pytest.mark.parametrize(("lanes", "channels"), [(2, 1), (4, 1), (4, 2), (8, 1), (8, 2), (8, 4)])
def test_every_vector_width_stays_in_bounds(lanes, channels, segmented, monkeypatch):
    monkeypatch.setattr(stage, "vector_lanes", lambda: lanes)
    monkeypatch.setattr(stage, "_SHORTEST_SEGMENT", 16)
    b, a, x = [1, 2, 3], [1, -0.1, 0.01], noise(301, channels)
    x[40:200] = 0
    found = interpreted(chain(sl.Filter(b, a)), exact=False).process(x)["y"]
    assert_close(found, signal.lfilter(b, a, x, axis=0))
    assert segmented


def test_a_short_run_sets_up_no_faster_kernel(monkeypatch):
    for name in ("normal_basis", "warm_up"):
        monkeypatch.delattr(stage, name)
    system, x = chain(sl.Filter(sos=ELLIPTIC)), noise(48_000)
    np.testing.assert_array_equal(system.run(x)["y"], system.run(x, exact=True)["y"])
