"""What the viewer answers, without a server or a browser."""

import base64
import html
import re

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.examples import example_text
from sigloom.view.scene import Scene
from sigloom.view.session import SupersededError
from support import refusal
from support.browser import session_of
from support.hand_wired import SYSTEMS

LOWPASS = """
parameters: {cutoff: 1 kHz, order: 2, level: 1, half: level / 2, kind: butterworth, taps: [1, 2]}
sliders: {cutoff: [100 Hz, 3 kHz]}
inputs: {x: {rate: 8 kHz}}
blocks:
  low: {type: filter, design: kind, order: order, cutoff: cutoff}
  trim: {type: gain, gain: half}
wires: [x -> low -> trim -> y]
outputs: [y]
"""


@pytest.fixture
def viewing(tmp_path):
    def session(text, samples=None):
        (tmp_path / "system.yaml").write_text(text, encoding="utf-8")
        if samples is None:
            return session_of(tmp_path / "system.yaml")
        np.save(tmp_path / "x.npy", samples)
        return session_of(tmp_path / "system.yaml", tmp_path / "x.npy")

    return session


def asked(answer, check=lambda: None, **scene):
    with answer.__self__.turn(check):
        return answer(Scene(**scene), check)


def curve(found, channel=0):
    return [np.frombuffer(base64.b64decode(e)) for e in (found["x"], found["ys"][channel])]


def test_a_wire_shows_its_own_samples_with_the_moved_values(viewing):
    x = np.random.default_rng(0).standard_normal((900, 2))
    plots = asked(viewing(LOWPASS, x).plots, signals=["low", "x"], parameters={"cutoff": "2 kHz"})
    wanted = signal.lfilter(*signal.butter(2, 2000, fs=8000), x[:, 1])
    times, values = curve(plots["signals"][0]["waveform"], 1)
    np.testing.assert_allclose(values, wanted, atol=1e-13)
    np.testing.assert_array_equal(times, np.arange(900) / 8000)
    np.testing.assert_array_equal(curve(plots["signals"][1]["waveform"])[1], x[:, 0])


def test_a_long_signal_loses_no_peak_and_zooms_to_single_samples(viewing):
    x = np.zeros(2_000_000)
    x[1_234_567] = -3
    session = viewing(LOWPASS, x)
    times, values = curve(asked(session.plots, signals=["x"])["signals"][0]["waveform"])
    assert len(values) < 2000
    assert values.min() == -3
    assert times[values.argmin()] == pytest.approx(1_234_567 / 8000, abs=0.4)
    zoom = 1_234_565 / 8000, 1_234_569 / 8000
    times, values = curve(asked(session.plots, signals=["x"], times=zoom)["signals"][0]["waveform"])
    assert len(values) < 8
    assert times[values == -3].tolist() == [1_234_567 / 8000]
    assert asked(session.plots, signals=["x"], times=(-9, -8))["signals"][0]["spectrum"]["ys"] == []


@pytest.mark.parametrize("count", [800, 300_000])
@pytest.mark.parametrize(
    ("wave", "frequency"), [(np.cos, 1000), (lambda p: np.exp(-1j * p), -1000)]
)
def test_a_tone_reads_its_amplitude(viewing, count, wave, frequency):
    x = 0.1 * wave(2 * np.pi * 1000 * np.arange(count) / 8000)
    f, levels = curve(asked(viewing(LOWPASS, x).plots, signals=["x"])["signals"][0]["spectrum"])
    assert levels.max() == pytest.approx(-20, abs=1e-6)
    assert f[levels.argmax()] == pytest.approx(frequency, abs=8)


def test_the_response_is_the_filters_or_says_why_there_is_none(viewing):
    found = asked(viewing(LOWPASS).response, parameters={"order": "3"}, band=(500, 1500))
    f, levels = curve(found)
    gain = signal.freqz(*signal.butter(3, 1000, fs=8000), f, fs=8000)[1] / 2
    np.testing.assert_allclose(levels, 20 * np.log10(abs(gain)), atol=1e-9)
    np.testing.assert_allclose(curve(found, 1)[1], np.degrees(np.angle(gain)), atol=1e-9)
    servo = viewing(example_text("servo"))
    assert "nonlinear" in asked(servo.response, path=("target", "angle"))["reason"]


def test_sliders_have_the_stated_reach_or_a_fitting_one(viewing):
    picture = asked(viewing(LOWPASS).picture, parameters={"level": "3"})
    sliders = {each["name"]: each for each in picture["sliders"]}
    assert (sliders["cutoff"]["low"], sliders["cutoff"]["high"]) == (100, 3000)
    assert [name for name in sliders if sliders[name].get("isWhole")] == ["order"]
    assert sliders["kind"] == {"name": "kind", "written": "butterworth"}
    assert "taps" not in sliders
    assert picture["values"]["half"] == 1.5
    assert sl.loads(sl.loads(LOWPASS).dumps())._model().graph.sliders.values == {
        "cutoff": ["100 Hz", "3 kHz"]
    }


@pytest.mark.parametrize(
    ("sliders", "cause"),
    [
        ("cutof: [1, 2]", "did you mean 'cutoff'"),
        ("cutoff: 3", "as [low, high]"),
        ("cutoff: [2, 1]", "low below high"),
        ("cutoff: [1 s, 2 s]", "make them alike"),
    ],
)
def test_a_wrong_slider_is_refused_at_its_line(viewing, sliders, cause):
    message = refusal(viewing, LOWPASS.replace("cutoff: [100 Hz, 3 kHz]", sliders))
    assert cause in message
    assert "system.yaml:3" in message


@pytest.mark.parametrize(
    ("text", "opened"),
    [
        (example_text("converter"), ["low", "smooth"]),
        (SYSTEMS["filter_bank"], []),
        (SYSTEMS["filter_bank"], ["analysis", "analysis/h0"]),
        (SYSTEMS["canonic_biquad"], []),
        ("duration: 1\nequations: [y'' = 1 - y' - y, e = y^2 + y'^2]\noutputs: [y]", []),
        (LOWPASS.replace("design: kind, order: order, cutoff: cutoff", f"b: {[2] * 40}"), ["low"]),
    ],
    ids=["converter", "closed", "nested", "adders", "equations", "long line"],
)
def test_every_wire_that_can_be_clicked_has_a_signal(viewing, text, opened):
    session = viewing(text)
    svg = asked(session.picture, opened=opened)["svg"]
    names = [html.unescape(each) for each in re.findall('data-signal="(.*?)"', svg)]
    shown = asked(session.plots, signals=list(dict.fromkeys(names)))["signals"]
    assert {each["name"] for each in shown if each["waveform"]["count"]} == set(names) != set()


def test_a_form_is_picked_for_one_filter_alone(viewing):
    scene = {"opened": ["smooth/low", "smooth2/low"]}
    text = """
        inputs: [x]
        outputs: [y]
        systems:
          stage:
            inputs: [u]
            outputs: [v]
            blocks: {low: {type: filter, b: [1, 2, 3], a: [4, 2, 1]}}
            wires: [u -> low -> v]
        blocks: {smooth: {type: stage}, smooth2: {type: stage}}
        wires: [x -> smooth -> smooth2 -> y]
    """
    svg = asked(viewing(text).picture, forms={"smooth/low": "direct"}, **scene)["svg"]
    assert [svg.count(f'"delay" data-name="{name}/') for name in scene["opened"]] == [4, 2]


def test_a_run_shows_progress_and_stops_when_it_is_superseded(viewing):
    session, shares = viewing(example_text("pll")), []

    def check():
        shares.append(session.progress or 0)
        if shares[-1] > 0.4:
            raise SupersededError

    with pytest.raises(SupersededError):
        asked(session.plots, check, signals=["shift"])
    assert shares == sorted(shares)
    assert shares[-1] < 0.5
    assert session.progress is None


def test_downloads_hold_what_is_shown(viewing, tmp_path):
    x = 5 * np.sin(np.arange(4000))
    session, scene = viewing(LOWPASS, x), Scene({"level": "8"}, signals=["y"])
    for what, name in (("data", "y.csv"), ("sound", "y.wav"), ("parameters", "values.yaml")):
        with session.turn(lambda: None):
            session.save(what, tmp_path / name, scene, lambda: None)
    wanted = 4 * signal.lfilter(*signal.butter(2, 1000, fs=8000), x)
    np.testing.assert_allclose(sl.read_signal(tmp_path / "y.csv"), wanted, atol=1e-12)
    heard = sl.read_signal(tmp_path / "y.wav")
    np.testing.assert_allclose(heard, wanted / abs(wanted).max(), atol=1e-4)
    assert "level: 8" in (tmp_path / "values.yaml").read_text(encoding="utf-8")


def test_declared_channels_are_fed_and_each_has_a_response(viewing):
    session = viewing("""
        inputs: {x: {channels: 2}}
        blocks: {mix: {type: matrix, gain: [[1, 10], [0, 1], [2, 0]]}}
        wires: [x -> mix -> y]
        outputs: [y]
    """)
    picture = asked(session.picture)
    assert (picture["starts"], picture["ends"]) == (["x_1", "x_2"], ["y_1", "y_2", "y_3"])
    (shown,) = asked(session.plots, signals=["y"], stimulus="step")["signals"]
    assert [curve(shown["waveform"], k)[1].max() for k in range(3)] == [11, 1, 2]
    assert curve(asked(session.response, path=("x_2", "y_1")))[1] == pytest.approx(20)


def test_events_are_marked_and_may_end_the_run(viewing):
    session = viewing("""
        duration: 10
        equations: [h'' = -2]
        initial: {h: 1}
        events: {bounce: {when: h < 0, set: {h': -h'}}, done: {when: t > 6, stop: true}}
        outputs: {h: {rate: 100}}
    """)
    plots = asked(session.plots, signals=["h"])
    times = {each["name"]: each["x"] for each in plots["events"]}
    assert times == {"bounce": pytest.approx([1, 3, 5]), "done": pytest.approx([6])}
    assert plots["signals"][0]["waveform"]["across"][1] == pytest.approx(6, abs=0.011)


def test_the_plots_reach_both_ends_of_the_view(viewing):
    x = np.where(np.arange(5400) >= 4200, 1e300 * np.sin(np.arange(5400) * np.pi / 4), 0)
    (found,) = asked(viewing(LOWPASS, x).plots, signals=["x"])["signals"]
    assert found["waveform"]["across"] == [0, 5399 / 8000]
    f, levels = curve(found["spectrum"])
    assert f[levels.argmax()] == pytest.approx(1000, abs=10)
    assert 5970 < levels.max() < 6000


def test_a_logarithmic_axis_mirrors_negative_frequencies(viewing):
    x = np.exp(-2j * np.pi * np.arange(800) / 8)
    (found,) = asked(viewing(LOWPASS, x).plots, signals=["x"], is_logarithmic=True)["signals"]
    f, levels = curve(found["spectrum"], 1)
    assert (f[levels.argmax()], levels.max()) == pytest.approx((1000, 0), abs=1e-9)
