"""How soon the live view follows a slider, in Chromium, on each example that has one."""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import table

from sigloom.examples import example_names, example_text

sys.path.append(str(Path(__file__).parents[1] / "tests"))

_MOVES = 12
# From the slider's event until the frame with the new plots has been drawn, in ms.
_MOVE = """(slider, share) => new Promise((done) => {
  const start = performance.now();
  const stop = () => done(performance.now() - start);
  const drawn = () => requestAnimationFrame(() => setTimeout(stop));
  setTimeout(() => done(NaN), 20000);
  document.addEventListener("plotted", drawn, { once: true });
  const step = Math.max(slider.step, (slider.max - slider.min) / 100);
  slider.dataset.start ??= slider.value;
  slider.value = Number(slider.dataset.start) + step * (slider.step === "1" ? share % 2 : share);
  slider.dispatchEvent(new Event("input"));
})"""


def rows(names):
    from support.browser import chromium, opened, serving, session_of

    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        for name in names:
            path = Path(folder, f"{name}.yaml")
            path.write_text(example_text(name), encoding="utf-8")
            with serving(session_of(path)) as address:
                page = opened(browser, address)
                for slider in page.get_by_role("slider").all():
                    times = []
                    for move in range(1, _MOVES + 1):
                        page.wait_for_selector("main[aria-busy=false]")
                        times.append(slider.evaluate(_MOVE, move))
                    page.get_by_role("button", name="Reset").click()
                    has_response = "yes" if page.is_visible("#response") else "no"
                    figures = (f"{each:.0f}" for each in (statistics.median(times), max(times)))
                    yield f"`{name}`", slider.get_attribute("aria-label"), has_response, *figures
                page.close()


def report(names=None):
    from support.browser import CHROMIUM

    if not CHROMIUM:
        return "Chromium is not installed, so the live view was not measured."
    header = ["Example", "Slider", "With a response", "Median, ms", "Slowest, ms"]
    return table(header, rows(names or example_names()))


if __name__ == "__main__":
    print(report(sys.argv[1:]))
