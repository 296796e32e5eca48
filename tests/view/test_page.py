"""The page, in Chromium."""

import re
from contextlib import ExitStack

import numpy as np
import pytest

from support.browser import CHROMIUM, chromium, click_wire, opened, serving, session_of

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="the live view's tests need Chromium on PATH")

SYSTEM = """name: <b>tone</b> & co
description: <img src=x onerror="document.title='run'">
parameters: {level: 2, cutoff: 1 kHz}
duration: 100 ms
blocks:
  <i>source</i>: {type: sine, frequency: 250 Hz, rate: 8 kHz}
  low: {type: filter, design: butterworth, order: 2, cutoff: cutoff}
  trim: {type: gain, gain: level}
wires: ["<i>source</i> -> low -> trim -> y"]
outputs: [y]
"""
PEAKS = "document.getElementById('waveform').chart.curves.map((each) => Math.max(...each.y))"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def viewing(browser, tmp_path):
    with ExitStack() as stack:

        def page_of(text, *inputs):
            (tmp_path / "system.yaml").write_text(text, encoding="utf-8")
            address = stack.enter_context(serving(session_of(tmp_path / "system.yaml", *inputs)))
            page = opened(browser, address)
            stack.callback(page.close)
            page.on("pageerror", lambda error: faults.append(error.message))
            return page

        faults = []
        yield page_of
    assert faults == []


def settled(page, peaks=None):
    page.wait_for_selector("main[aria-busy=false]")
    if peaks:
        assert page.evaluate(PEAKS) == pytest.approx(peaks, rel=0.02)


def test_wires_sliders_forms_sound_and_downloads(viewing):
    page = viewing(SYSTEM)
    click_wire(page, "<i>source</i>")
    settled(page, [2, 1])
    page.get_by_role("textbox", name="level").fill("3")
    page.keyboard.press("Enter")
    settled(page, [3, 1])
    page.get_by_role("slider", name="level").press("End")
    settled(page, [4, 1])
    assert "level = 4" in page.text_content("#diagram")
    gains = "document.getElementById('response').chart.curves[0].y"
    assert page.evaluate(f"Math.max(...{gains})") == pytest.approx(20 * np.log10(4), abs=0.01)

    page.get_by_role("button", name="Open low").click()
    page.get_by_label("Form of low").select_option("direct")
    settled(page)
    assert page.locator("#diagram .delay").count() == 4

    page.get_by_role("button", name="Play y").click()
    page.wait_for_selector("#player[src]", state="attached")
    with page.expect_download() as download:
        page.get_by_role("button", name="yaml").click()
    assert "level: 4" in download.value.path().read_text(encoding="utf-8")
    assert page.evaluate("document.getElementById('player').duration") == pytest.approx(0.1)

    assert page.title() == "<b>tone</b> & co · sigloom"
    assert page.locator("body :is(b, i, img)").count() == 0
    fetched = page.evaluate("performance.getEntriesByType('resource').map((each) => each.name)")
    assert {each.split("/")[2] for each in fetched} == {page.url.split("/")[2]}


def test_saving_reloads_and_a_mistake_shows_over_the_last_picture(viewing, tmp_path):
    page, path = viewing(SYSTEM), tmp_path / "system.yaml"
    page.get_by_role("slider", name="level").press("End")
    settled(page, [4])
    assert path.read_text(encoding="utf-8") == SYSTEM
    path.write_text(SYSTEM.replace("type: gain", "type: gian"), encoding="utf-8")
    page.wait_for_selector("#error:has-text('gian')")
    assert "system.yaml:8" in page.text_content("#error")
    assert page.locator("#diagram .gain").count() == 1
    (tmp_path / "draft").write_text(SYSTEM.replace("level: 2", "level: 7"), encoding="utf-8")
    (tmp_path / "draft").replace(path)
    page.wait_for_selector("#diagram:has-text('level = 7')")
    settled(page, [7])
    assert page.is_hidden("#error")


def test_dragging_zooms_down_to_single_samples(viewing, tmp_path):
    x = np.random.default_rng(0).standard_normal(600 * 8000)
    np.save(tmp_path / "x.npy", x)
    wire = "inputs: {x: {rate: 8 kHz}}\noutputs: [y]\nwires: [x -> y]"
    page = viewing(wire, tmp_path / "x.npy")
    box = page.locator("#waveform").bounding_box()
    for _ in range(4):
        settled(page)
        page.mouse.move(box["x"] + 500, box["y"] + 60)
        page.mouse.down()
        page.mouse.move(box["x"] + 545, box["y"] + 60, steps=2)
        page.mouse.up()
        page.wait_for_timeout(350)
    settled(page)
    shown = "document.getElementById('waveform').chart.curves[0]"
    times, values = page.evaluate(f"[[...{shown}.x], [...{shown}.y]]")
    assert 2 < len(values) < 40
    np.testing.assert_array_equal(values, x[np.round(np.array(times) * 8000).astype(int)])
    page.mouse.dblclick(box["x"] + 500, box["y"] + 60, delay=30)
    page.locator("#waveform .across", has_text="500 s").wait_for()
    settled(page, [x.max()])


def test_a_long_run_shows_progress_and_a_newer_request_cancels_it(viewing):
    page = viewing("""
        parameters: {span: 1 s, level: 1}
        duration: span
        blocks:
          tone: {type: sine, frequency: 0.25, amplitude: level, rate: 1 MHz}
          bend: {type: function, expression: sinh(asinh(x))}
          thin: {type: downsample, factor: 100000}
        wires: [tone -> bend -> thin -> y]
        outputs: [y]
    """)
    for span, shown in (("30000 s", "visible"), ("2 s", "hidden")):
        page.get_by_role("textbox", name="span").fill(span)
        page.keyboard.press("Enter")
        page.wait_for_selector("#progress", state=shown)
        if shown == "visible":
            page.wait_for_selector("#progress[value]")
    settled(page, [1])
    assert page.evaluate("document.getElementById('waveform').chart.curves[0].y.length") == 20


def test_axes_and_the_readout_hold_at_any_scale(viewing):
    page = viewing("""
        parameters: {level: 1}
        duration: 4 ns
        blocks: {tone: {type: sine, frequency: 250 MHz, amplitude: level, rate: 1 GHz}}
        wires: [tone -> y]
        outputs: [y]
    """)
    for level, top in (("1.7e308", "1e308"), ("3e-15", "2e−15"), ("0", "1"), ("25", "20")):
        page.get_by_role("textbox", name="level").fill(level)
        page.keyboard.press("Enter")
        settled(page)
        label = page.locator("#waveform .up", has_text=re.compile(f"^{top}$"))
        zero = page.locator("#waveform .up", has_text=re.compile("^0$"))
        assert label.bounding_box()["y"] < zero.bounding_box()["y"]
        assert "NaN" not in page.inner_html("#waveform")
    tick = page.locator("#waveform .across", has_text=re.compile("^1 ns$")).bounding_box()
    page.mouse.move(tick["x"] + tick["width"] / 2, tick["y"] - 100)
    assert page.text_content("#waveform .readout") == "y = 25 at 1 ns"
