"""Slips of the hand get a message that teaches, or do what was meant."""

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, noise, refusal


@pytest.mark.parametrize(
    ("maker", "value", "advice"),
    [
        (sl.Filter, signal.butter(4, 0.2, output="sos"), "Filter(sos="),
        (sl.Filter, signal.butter(6, 0.2, output="sos").tolist(), "Filter(sos="),
        (sl.Filter, signal.butter(4, 0.2), "Filter(b=b, a=a)"),
        (sl.Filter, signal.butter(5, 0.2), "Filter(b=b, a=a)"),
        (sl.Filter, ([1, 2], 1), "Filter(b=b, a=a)"),
        (sl.Filter, signal.butter(4, 0.2, output="zpk"), "zeros=z, poles=p, gain=k"),
        (sl.Filter, signal.dlti([1], [1, 0.5]), "from_lti"),
        (sl.AnalogFilter, ([1], [1, 1]), "AnalogFilter(num=num, den=den)"),
    ],
)
def test_scipys_forms_are_pointed_to_their_keys(maker, value, advice):
    assert advice in refusal(maker, value)


def test_one_section_without_its_key_warns():
    with pytest.warns(sl.SigloomWarning, match=r"Filter\(sos="):
        sl.Filter(signal.butter(2, 0.2, output="sos"))
    assert_close(chain(sl.Filter([[1, 2]])).run([1, 0])["y"], [1, 2])


@pytest.mark.parametrize(
    "text",
    [
        "x >> sl.Delay(1) * 0.5",
        "x >> np.float64(0.5) * sl.Delay(1)",
        "x >> k * sl.Delay(1)",
        "x >> sl.Delay(1) + x",
        "x >> x - sl.Delay(1)",
        "x >> x * sl.Delay(1)",
        "x >> -sl.Delay(1)",
        "x >> chain(sl.Gain(2)) / 2",
    ],
)
def test_arithmetic_on_a_block_asks_for_brackets(text):
    system = sl.System()
    names = {"x": system.input("x"), "k": system.parameter("k", 2)}
    assert "brackets" in refusal(eval, text, globals() | names)


def test_blocks_and_systems_make_chains():
    both = sl.Delay(1) >> sl.Gain(2)
    assert_close(chain(both, both).run([1, 2, 3])["y"], [0, 0, 4])
    assert_close(chain(chain(sl.Gain(3)) >> (both >> both)).run([1, 2, 3])["y"], [0, 0, 12])
    system = sl.System(duration=2)
    one = system.add(sl.Constant(1, rate=1) >> sl.Gain(5), name="five")
    system.output("y", system.add(sl.Add() >> sl.Gain(2), one, one))
    result = system.run(record="five")
    assert (result["five"].tolist(), result["y"].tolist()) == ([5, 5], [20, 20])
    assert "a block such as" in refusal(lambda: both >> 2)


def test_an_array_on_its_side_warns():
    system = chain(sl.Gain(2))
    with pytest.warns(sl.SigloomWarning, match="5,000 channels.*transpose"):
        assert system.run(noise(2, 5000))["y"].shape == (2, 5000)
    assert "transpose" in refusal(system.run, noise(2, 48_000))
    system.run(sl.Recording(noise(2, 5000)))
    system.compile().process(noise(32, 256))


def test_masked_samples_are_not_used():
    system = chain(sl.Gain(2))
    assert "x.filled(0)" in refusal(system.run, np.ma.masked_array([1, 9e36], [0, 1]))
    assert system.run(np.ma.masked_array([1, 2], [0, 0]))["y"].tolist() == [2, 4]


def test_a_recording_feeds_the_inputs_that_its_channels_name(tmp_path):
    system, x = sl.System(), noise(10, 2).astype(np.float32) / 4
    right, left = system.input("right"), system.input("left")
    system.output("y", left - 2 * right)
    chain(rate=8000).run(x).save(tmp_path / "x.wav")
    named = sl.Recording(x[:, ::-1], 8000, ("Right", "Left"))
    for recording in (sl.read_signal(tmp_path / "x.wav"), sl.Recording(x, 8000), named):
        result = system.run(recording)
        assert_close(result["y"], x[:, 0].astype(float) - 2 * x[:, 1])
        assert result.rate("y") == 8000
    assert "give a mapping" in refusal(system.run, sl.Recording(x, 8000, ("a", "b")))


def test_advice_is_spelt_for_where_the_user_is(sigloom, tmp_path):
    (tmp_path / "x.csv").write_text("time,v\n0,1\n1,\n2,3\n")
    chain().save("s.yaml")
    in_python, in_shell = refusal(sl.read_signal, "x.csv"), sigloom("run s.yaml -i x.csv")[2]
    assert ("interpolate=True" in in_python, "--" in in_python) == (True, False)
    assert ("interpolate=" in in_shell, "--interpolate" in in_shell) == (False, True)
