import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.examples import example_text
from support import assert_close, chain, noise, refusal


def test_inner_signals_are_recorded_by_name():
    system = sl.System()
    x, loop = system.input("x", 4), system.feedback("loop")
    loop.drive(x + 0.5 * loop.delay())
    inner = system.add(
        chain(sl.Gain(3), sl.Filter([1, 1], [1, 0.5], form="canonic")), loop, name="sub"
    )
    held = inner >> sl.Zoh()
    system.output("y", held)
    names = ["x", "loop", "sub", "sub.y", "sub/gain1", "sub/filter1/w1", held]
    result = system.run(noise(20), record=names)
    assert list(result) == ["y", *names[:-1], "zoh1"]
    w = signal.lfilter([3], [1, 0, -0.25], noise(20))
    assert_close(result["sub/gain1"], 3 * signal.lfilter([1], [1, -0.5], result["x"]))
    assert_close(result["sub/gain1"], 3 * result["loop"])
    assert_close(result["sub/filter1/w1"], np.r_[0, w[:-1]])
    assert_close(result["sub"], w + result["sub/filter1/w1"])
    np.testing.assert_array_equal(result["zoh1"], np.repeat(result["sub.y"], 16))
    assert list(system.run(noise(20))) == ["y"]
    assert "did you mean 'sub/gain1'" in refusal(system.run, noise(9), record="sub/gain")


def test_the_command_line_records_too(sigloom, tmp_path):
    (tmp_path / "servo.yaml").write_text(example_text("servo"))
    assert sigloom("run servo.yaml --record lead -o lead=lead.npy")[0] == 0
    assert np.load("lead.npy")[5] == pytest.approx(24)


def test_a_seed_fixes_each_noise_that_has_none():
    system = sl.System()
    for name in "ab":
        system.output(name, system.add(sl.Noise()))
    first, again, other = (system.run(duration=9, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first["a"], again["a"])
    assert first["a"][0] not in (first["b"][0], other["a"][0])


def test_pandas_goes_in_and_comes_out():
    pandas = pytest.importorskip("pandas")
    system = sl.System()
    system.output("y", system.input("u") - system.input("v"))
    system.output("slow", sl.Signal(system, "u") >> sl.Downsample(2))
    index = pandas.date_range("2026-01-01", periods=4, freq="250ms")
    frame = system.run(pandas.DataFrame({"v": [1, 1, 1, 1], "u": [1, 2, 3, 4]}, index)).to_pandas()
    assert (frame.index.name, frame.index.tolist()) == ("time", [0, 0.25, 0.5, 0.75])
    np.testing.assert_array_equal(frame, [[0, 1], [1, np.nan], [2, 3], [3, np.nan]])
    twice = chain(sl.Gain(2)).run(frame[["y", "y"]]).to_pandas()
    assert (list(twice), twice.index[1]) == (["y_1", "y_2"], 0.25)
    assert chain(sl.Gain(2)).run(pandas.Series([1, 2], [7, 9])).rate("y") == 1
    assert "even" in refusal(chain(sl.Gain(2)).run, frame["y"].drop(0.5))
