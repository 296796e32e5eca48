"""How soon the live view follows a slider, in Chromium, on each example that has one."""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import table

from sigloom.examples import example_names, example_text

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

_MOVES = 9
# From the slider's event until the frame with the new plots has been drawn, in ms.
_MOVE = """(slider, move) => new Promise((done, fail) => {
  const start = performance.now();
  const stop = () => done(performance.now() - start);
  const drawn = () => requestAnimationFrame(() => setTimeout(stop));
  setTimeout(() => fail(new Error(document.getElementById("error").textContent)), 30000);
  document.addEventListener("plotted", drawn, { once: true });
  const step = Math.max(slider.step, (slider.max - slider.min) / 200);
  slider.dataset.start ??= slider.value;
  // A count with few values goes to and fro. All else takes a new value each time.
  slider.value = slider.dataset.start - step * (step === 1 ? move % 2 : move);
  slider.dispatchEvent(new Event("input"));
})"""
_SETTLED = """async () => {
  const main = document.querySelector("main");
  while (main.ariaBusy !== "false") await new Promise(requestAnimationFrame);
  // The diagram follows the plots, and is still to be painted.
  await new Promise((go) => setTimeout(go, 100));
}"""


def rows(names):
    from browser import chromium, opened, serving, session_of

    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        for name in names:
            path = Path(folder, f"{name}.yaml")
            path.write_text(example_text(name), encoding="utf-8")
            with serving(session_of(path)) as address:
                page = opened(browser, address)
                medians = {}
                for slider in page.get_by_role("slider").element_handles():
                    times = []
                    for move in range(1, _MOVES + 1):
                        page.evaluate(_SETTLED)
                        times.append(slider.evaluate(_MOVE, move))
                    medians[slider.get_attribute("aria-label")] = statistics.median(times)
                    page.get_by_role("button", name="Reset").click()
                page.evaluate(_SETTLED)
                if medians:
                    has_response = "yes" if page.is_visible("#response") else "no"
                    usual, slowest = (
                        statistics.median(medians.values()),
                        max(medians, key=medians.get),
                    )
                    worst = f"{medians[slowest]:.0f} (`{slowest}`)"
                    yield f"`{name}`", len(medians), has_response, f"{usual:.0f}", worst
                page.close()


def report(names=None):
    from browser import CHROMIUM

    if not CHROMIUM:
        return "Chromium is not installed, so the live view was not measured."
    header = ["Example", "Sliders", "With a response", "Median slider, ms", "Slowest, ms"]
    return table(header, rows(names or example_names()))


if __name__ == "__main__":
    print(report(sys.argv[1:]))
