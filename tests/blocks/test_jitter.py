import numpy as np
import pytest

import sigloom as sl
from sigloom.examples import example_text
from support import assert_close, chain, in_stretches, noise, refusal

SAMPLER = sl.Sampler(10, jitter=0.004, seed=5)


def instants(count):
    """A ramp tells when it was read."""
    return chain(sl.Ramp(), SAMPLER).run(duration=count / 10)["y"]


def test_the_signal_to_noise_ratio_is_the_textbooks():
    result = sl.loads(example_text("jitter")).run()
    error = result["y"] - np.sin(2 * np.pi * 10.1e6 * result.time("y"))
    wanted = -20 * np.log10(2 * np.pi * 10.1e6 * 10e-12)
    assert 10 * np.log10(0.5 / np.mean(error**2)) == pytest.approx(wanted, abs=0.15)


@pytest.mark.parametrize(
    ("blocks", "function"),
    [
        ([sl.Sine(3, 2, 1), sl.Clip()], lambda t: np.clip(2 * np.sin(6 * np.pi * t + 1), -1, 1)),
        ([sl.Square(5)], lambda t: np.where(5 * t % 1 < 0.5, 1, -1)),
        ([sl.Sawtooth(2)], lambda t: 2 * (2 * t % 1) - 1),
        ([sl.Step(1)], lambda t: 1.0 * (t >= 1)),
        ([sl.Chirp(1, 3, 1)], lambda t: np.cos(2 * np.pi * (t + t * t))),
        ([sl.Sine("1 rad/s"), sl.Integrator()], lambda t: 1 - np.cos(t)),
    ],
)
def test_each_signal_is_read_at_the_same_instants(blocks, function):
    y = chain(*blocks, SAMPLER).run(duration=20)["y"]
    assert_close(y[1:], function(instants(200))[1:], 1e-11)


def test_either_side_of_the_edge_of_a_hold():
    x, t = noise(60), instants(60)
    held = in_stretches(chain(sl.Zoh(), SAMPLER, rate=10).compile(), x, [1, 20])
    assert held.tolist() == np.r_[0, x][np.floor(10 * t).astype(int) + 1].tolist()
    y = chain(sl.Zoh(), sl.AnalogFilter([1], [0.2, 1]), SAMPLER, rate=10).run(x)["y"]
    age = np.maximum(t[:, None] - np.arange(60) / 10, 0)
    assert_close(y, -np.expm1(-age / 0.2) @ np.diff(x, prepend=0), 1e-12)


def test_jitter_beyond_what_a_series_can_reach_is_refused():
    system = chain(sl.Zoh(), sl.AnalogFilter([1], [1e-4, 1]), SAMPLER, rate=10)
    assert "lower the jitter" in refusal(system.run, noise(20))


def test_without_a_seed_each_run_differs():
    system = chain(sl.Ramp(), sl.Sampler(10, jitter=0.01))
    runs = [system.run(duration=1, seed=seed)["y"].tolist() for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_edges_of_a_hold_that_jitter_can_cross_are_warned_of():
    def system(rate, offset=0):
        return chain(sl.Zoh(), sl.Sampler(10, offset, jitter=0.001), rate=rate)

    for risky in (system(11, 0.01), system(10, 0.098), system(10.5)):
        with pytest.warns(sl.SigloomWarning, match="edges of 'zoh1' come within"):
            risky.run(noise(9))
    for safe in (system(11), system(10, 0.09), system(20)):
        assert len(safe.run(noise(9))["y"])


@pytest.mark.parametrize(
    "text",
    [
        "blocks: {SAMPLER, s: {type: sine, frequency: 1}, r: {type: relay, lower: 0, upper: 0.5}}\n"
        "wires: [s -> r -> READ]",
        "blocks: {SAMPLER}\nequations: [r' = 1.3]\nevents: {e: {when: r >= 1, set: {r: 0}}}\n"
        "wires: [r -> READ]",
        "blocks: {SAMPLER}\nequations: [\"x'' = -r\", r = sign(x)]\ninitial: {x: 1}\n"
        "wires: [r -> READ]",
    ],
    ids=["relay", "reset", "loop"],
)
def test_a_switch_that_jitter_can_cross_is_warned_of(text):
    def run(read):
        blocks = "adc: {type: sampler, rate: 10, jitter: 1 ms}"
        blocks += ", lag: {type: analog_filter, num: [1], den: [1, 1]}" * ("lag" in read)
        system = text.replace("SAMPLER", blocks).replace("READ", f"{read} -> y")
        return sl.loads(f"{system}\noutputs: [y]").run(duration=3)["y"]

    with pytest.warns(sl.SigloomWarning, match="'r.*' switches between its instants"):
        run("adc")
    assert len(run("lag -> adc")) == 30
