"""Vectors across time and across channels give the bits of one sample at a time."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.scheduler import partition
from sigloom.scheduler.stages.drawn import stage
from support import chain, in_stretches, interpreted, noise
from support.random_graphs import RandomGraph

ARITHMETICS = ["float64", "float32", "Q1.15", "Q1.31 zero wrap", "Q-2.9/Q3.5 floor"]


@pytest.fixture
def one_at_a_time(monkeypatch):
    """Runs a system with no vectors at all, by way of a copy that shares no plan with it."""

    def run(system, x, **options):
        with monkeypatch.context() as patch:
            for module in (partition, stage):
                patch.setattr(module, "order_across_time", lambda *_: None)
            patch.setattr(partition, "_line_stage", lambda *_: None)
            simulator = sl.loads(system.dumps()).compile(**options)
            assert "at a time" not in simulator.explain()
            assert "FIR" not in simulator.explain()
            return simulator.process(x)

    return run


def comb_and_more():
    system = sl.System()
    x, y = system.input("x"), system.feedback()
    y.drive((x + 0.6 * y.delay(70).delay(2)) >> sl.Clip(-0.1, 0.1))
    late = y >> sl.Delay(3, 0.0625)
    system.output("y", (late * x - x.delay(9) + 0.03) >> sl.Filter(noise(7) / 3))
    return system


@pytest.mark.parametrize("arithmetic", ARITHMETICS)
def test_delays_rings_and_roundings(arithmetic, one_at_a_time):
    system, x = comb_and_more(), noise(700) / 2
    x[[100, 300]] = 1e30, -1e20
    wanted = one_at_a_time(system, x, exact=True, arithmetic=arithmetic)
    simulator = system.compile(exact=True, arithmetic=arithmetic)
    assert "sample by sample" not in simulator.explain()
    assert simulator.process(x).overflows == wanted.overflows
    simulator.reset()
    np.testing.assert_array_equal(in_stretches(simulator, x, [1, 40, 41, 333]), wanted["y"])


def test_no_index_is_out_of_bounds(one_at_a_time):
    found = in_stretches(interpreted(comb_and_more()), noise(200), [35, 36])
    np.testing.assert_array_equal(
        found, one_at_a_time(comb_and_more(), noise(200), exact=True)["y"]
    )


@pytest.mark.filterwarnings("ignore:.*rounds to 0")
@pytest.mark.parametrize("arithmetic", ARITHMETICS)
@pytest.mark.parametrize(("taps", "up", "down"), [(64, 1, 1), (700, 1, 1), (129, 1, 8), (90, 3, 2)])
def test_tapped_lines(taps, up, down, arithmetic, one_at_a_time, tmp_path):
    h = signal.firwin(taps, 0.3) * 2 + noise(taps) / 50
    h[5:30:3] = 0
    system = chain(sl.Upsample(up), sl.Filter(h), sl.Downsample(down, down - 1))
    x = noise(30_000) / 2
    wanted = one_at_a_time(system, x, exact=True, arithmetic=arithmetic)
    simulator = system.compile(exact=True, arithmetic=arithmetic)
    assert "tapped line" in simulator.explain()
    assert simulator.process(x).overflows == wanted.overflows
    simulator.reset()
    first = in_stretches(simulator, x[:999], [1, 2, 301])
    simulator.save_state(tmp_path / "line.state")
    simulator.reset()
    simulator.load_state(tmp_path / "line.state")
    np.testing.assert_array_equal(np.r_[first, simulator.process(x[999:])["y"]], wanted["y"])


@pytest.mark.parametrize("shared", [False, True])
def test_an_input_in_single_precision_gives_the_same_bits(shared):
    system, x = sl.System(), noise(20_000).astype("float32")
    given = system.input("x")
    line = given >> sl.Filter(noise(50))
    system.output("y", line + given if shared else line)
    found, wanted = (system.run(each, arithmetic="float32")["y"] for each in (x, x.astype(float)))
    np.testing.assert_array_equal(found, wanted)


def test_sums_at_full_scale_are_exact():
    codes = np.random.default_rng(0).choice([-(2**31), 2**31 - 1], 3000)
    taps = np.sign(codes[:300][::-1]) * (2**31 - 1)
    y = chain(sl.Filter(taps / 2**31)).run(codes / 2**31, arithmetic="Q1.31 floor wrap")["y"]
    sums = np.convolve(codes.astype(object), taps.astype(object))[:3000]
    np.testing.assert_array_equal(y * 2**31, ((sums >> 31) + 2**31) % 2**32 - 2**31)


def test_a_line_whose_taps_all_round_to_nothing():
    system = chain(sl.Filter(np.full(40, 1e-9)))
    with pytest.warns(sl.SigloomWarning, match="rounds to 0"):
        assert not system.run(noise(300) / 9, arithmetic="Q1.15/Q1.15")["y"].any()


@pytest.mark.filterwarnings("ignore:the output")
def test_in_single_precision_a_nan_spoils_only_what_it_reaches():
    h, x = noise(50), noise(9000)
    h[7], x[[4000, 8000]] = 0, [np.nan, 1e300]
    y = chain(sl.Filter(h)).run(x, arithmetic="float32")["y"]
    reached = np.add.outer([4000, 8000], np.flatnonzero(h)).ravel()
    np.testing.assert_array_equal(np.flatnonzero(~np.isfinite(y)), reached)


@pytest.mark.parametrize(
    ("channels", "arithmetic"), [(2, "Q1.15"), (5, "float32"), (11, "Q1.31 zero wrap")]
)
@pytest.mark.parametrize("seed", range(2))
def test_channels_in_finite_arithmetic(seed, channels, arithmetic):
    system, x = RandomGraph(seed).system, noise(300, channels)
    if seed:
        system = chain(sl.Filter(noise(40) / 3), sl.Downsample(2), sl.Filter([1], [1, -0.9]))
    simulator = system.compile(arithmetic=arithmetic)
    together = simulator.process(x)
    assert "lanes" in simulator.explain()
    alone = [system.compile(arithmetic=arithmetic).process(column) for column in x.T]
    np.testing.assert_array_equal(together["y"], np.column_stack([each["y"] for each in alone]))
    assert together.overflows == sum((Counter(each.overflows) for each in alone), Counter())


@pytest.mark.parametrize("name", ["tanh", "exp", "log", "sin"])
def test_a_function_has_the_same_bits_in_any_lane_and_exact_keeps_the_library(name, one_at_a_time):
    system, x = chain(sl.Function(f"{name}(x)")), np.r_[abs(noise(1001)) * 3, 1e-310]
    found = system.run(x)["y"]
    np.testing.assert_array_equal(found, one_at_a_time(system, x)["y"])
    for channels in (2, 6):
        np.testing.assert_array_equal(found, system.run(x.reshape(-1, channels))["y"].ravel())
    from_library = list(map(getattr(math, name), x))
    np.testing.assert_array_equal(system.run(x, exact=True)["y"], from_library)
    np.testing.assert_array_max_ulp(found, np.array(from_library), 3)


def test_channels_without_memory_follow_a_parameter_and_count_their_overflows():
    simulator = sl.loads("""
        parameters: {g: 1.5}
        inputs: [x]
        blocks: {scale: {type: gain, gain: g}}
        wires: [x -> scale -> y]
        outputs: [y]
    """).compile(arithmetic="Q1.15")
    x = np.tile([0.25, 0.75, -0.5], (99, 1))[:, :2]
    for gain, wanted in ((1.5, 0.375), (1.75, 0.4375)):
        simulator.set_parameters({"g": gain})
        result = simulator.process(x)
        np.testing.assert_array_equal(result["y"], np.tile([wanted, 1 - 2**-15], (99, 1)))
        assert result.overflows == {"scale": 99}


def test_a_function_leaves_the_loop_beside_it():
    plan = chain(sl.Noise(), sl.Function("tanh(x)")).compile().explain()
    assert "function1: as drawn, many samples at a time" in plan
