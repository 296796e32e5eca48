import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, impulse, noise, refusal

FORMS = ["direct", "canonic", "transposed", "cascade", "parallel", "lattice"]


def gains(system):
    """By role."""
    nodes = system.expand().to_networkx().nodes(data="settings")
    return {name.partition("/")[2]: keys["gain"] for name, keys in nodes if "gain" in keys}


@pytest.mark.parametrize(
    ("b", "multipliers"),
    [([2, 3, 4, 3, 2], 3), ([2, 3, 3, 2], 2), ([2, 3, 0, -3, -2], 2), ([0, 2, 3, -3, -2], 2)],
)
def test_all_four_linear_phase_types_fold(b, multipliers):
    system = chain(sl.Filter(b, form="symmetric"))
    assert_close(system.run(impulse(5))["y"], np.pad(b, (0, 5 - len(b))))
    assert system.census()["multipliers"] == multipliers


def test_what_cannot_fold_or_be_a_lattice_is_told_what_can():
    assert "form: direct" in refusal(chain(sl.Filter([1, 2, 3], form="symmetric")).compile)
    assert "form: cascade" in refusal(chain(sl.Filter([1], [1, 0.5], form="symmetric")).compile)
    assert "form: direct" in refusal(chain(sl.Filter([1, 2, 3, 1], form="lattice")).compile)


def test_reflection_coefficients():
    a = [1, 13 / 24, 5 / 8, 1 / 3]
    all_zero, all_pole = (gains(chain(sl.Filter(*ba, form="lattice"))) for ba in ([a], [[1], a]))
    for m, k in enumerate([1 / 4, 1 / 2, 1 / 3], start=1):
        assert all_zero[f"stage{m}/k_f"] == pytest.approx(k)
        assert all_pole[f"stage{m}/k_f"] == pytest.approx(-k)


def test_a_lattice_holds_a_narrow_design():
    system = chain(sl.Filter(design="butterworth", order=8, cutoff=0.001, form="lattice"))
    wanted = signal.sosfilt(signal.butter(8, 0.002, output="sos"), noise(3000))
    assert_close(system.run(noise(3000))["y"], wanted, 1e-9)


def sections(system):
    found = {}
    for role, gain in gains(system).items():
        section, _, name = role.partition("/")
        found.setdefault(section, {})[name] = pytest.approx(gain)
    return list(found.values())


def test_the_textbook_third_order_filter_in_parallel_and_in_cascade():
    b, a = [3, 1], [1, 1 / 2, 0, -1 / 4]
    wanted = [{"a1": 0.5}, {"a1": -1, "a2": -0.5, "b0": 2}]
    assert sections(chain(sl.Filter(b, a, form="parallel"))) == wanted
    cascade = chain(sl.Filter(b, a, form="cascade"))
    feedback = [{k: v for k, v in each.items() if k[0] == "a"} for each in sections(cascade)]
    assert feedback == [{"a1": 0.5}, {"a1": -1, "a2": -0.5}]
    assert cascade.census()["delays"] == 3


def test_a_fourth_order_filter_in_parallel():
    found = sections(chain(sl.Filter(*signal.ellip(4, 1, 40, 0.3), form="parallel")))
    assert [sorted(each) for each in found] == [["b0"]] + [["a1", "a2", "b0", "b1"]] * 2


def test_an_fir_cascade():
    found = sections(chain(sl.Filter([1, 3, 3, 3, 2], form="cascade")))
    rows = [
        np.array([each[k].expected if k in each else k == "b0" for k in ("b0", "b1", "b2")])
        for each in found
    ]
    assert_close(sorted((row / row[0]).tolist() for row in rows), [[1, 0, 1], [1, 3, 2]])


def test_a_cascade_peaks_equally_after_every_section():
    system = chain(
        sl.Filter(design="elliptic", order=10, cutoff=0.05, ripple=1, attenuation=80)
    ).expand()
    f = np.linspace(0, 0.1, 4001)
    for k in range(1, 6):
        h = system.transfer_function(output=f"filter1/section{k}/b_sum0")
        assert abs(h.response(f)).max() == pytest.approx(1, rel=0.06)


def test_repeated_poles_in_parallel_have_modest_coefficients():
    system = chain(sl.Filter([1], np.poly([0.9] * 5), form="parallel"))
    assert_close(system.run(impulse(4))["y"], [1, 4.5, 12.15, 25.515])
    assert max(map(abs, gains(system).values())) < 10


@pytest.mark.parametrize("form", FORMS)
def test_awkward_coefficients(form):
    def found(b, a):
        return chain(sl.Filter(b, a, form=form)).transfer_function()

    assert_close(found([0, 0, 1], [1, -0.5]).impulse_response(5), [0, 0, 1, 0.5, 0.25])
    assert_close(found([6, 0, 0], [1, 5, 8, 4, 0, 0]).impulse_response(4), [6, -30, 102, -294])
    assert_close(sorted(found([1], np.poly([0.999, 0.9995])).poles), [0.999, 0.9995], 1e-11)
    assert_close(found([0.2, 0.3], [1, -0.6]).step_response(99)[-1], (0.2 + 0.3) / (1 - 0.6))


def test_tiny_coefficients_count():
    h = chain(sl.Filter(*signal.butter(8, 0.01), form="direct")).transfer_function()
    assert_close(h.zeros, -np.ones(8), 0.05)


@pytest.mark.parametrize("form", FORMS)
def test_past_inputs_and_outputs(form):
    past = {"past_inputs": [-1, -2], "past_outputs": [1, 0]}
    with pytest.warns(sl.SigloomWarning, match="unstable"):
        y = chain(sl.Filter([0, 0, 1], [1, -2.5, 1], form=form, **past)).run(range(4))["y"]
    assert_close(y, [1 / 2, -3 / 4, -19 / 8, -67 / 16])


@pytest.mark.parametrize(
    ("b", "a", "form"),
    [
        (*signal.butter(5, 0.3), "cascade"),
        (*signal.butter(5, 0.3), "lattice"),
        ([1, -0.5], [1, -0.5], "canonic"),
        ([0, 0, 1, 1], [1], "symmetric"),
        (signal.firwin(99, 0.3), [1, 0.5], "direct"),
    ],
)
def test_any_form_starts_from_a_past_or_in_steady_state(b, a, form):
    x, inputs, outputs = noise(120), noise(max(len(b) - 1, 1), seed=1), noise(len(a), seed=2)
    system = chain(sl.Filter(b, a, form=form, past_inputs=inputs, past_outputs=outputs))
    state = signal.lfiltic(b, a, outputs, inputs)
    assert_close(system.run(x)["y"], signal.lfilter(b, a, x, zi=state)[0], 1e-11)
    wanted = signal.lfilter(b, a, x - 3) + 3 * sum(b) / sum(a)
    assert_close(chain(sl.Filter(b, a, form=form, steady_state=3)).run(x)["y"], wanted)


def test_a_past_is_held_in_the_delays_of_the_form():
    keys = {"design": "butterworth", "order": 8, "cutoff": 0.001}
    system = chain(sl.Filter(steady_state=2, **keys))
    assert system.census() == chain(sl.Filter(**keys)).census()
    assert_close(system.run(np.full(3000, 2))["y"], np.full(3000, 2), 1e-10)
    assert "no steady state" in refusal(chain(sl.Filter([1], [1, -1], steady_state=1)).compile)


@pytest.mark.parametrize("form", ["direct", "canonic", "transposed", "symmetric", "parallel"])
def test_a_very_long_fir_filter_stays_a_few_nodes(form):
    system = chain(sl.Filter(design="window", order=100_000, cutoff=0.1, form=form))
    assert len(system._model().expansion.nodes) < 10


def test_a_long_comb_needs_no_factoring():
    a, x = np.r_[1, np.zeros(2398), 0.2, -0.5], noise(6000)
    system = chain(sl.Filter([1, 2], a))
    assert_close(system.run(x)["y"], signal.lfilter([1, 2], a, x))
    assert system.census() == {"delays": 2401, "multipliers": 3, "adders": 3}


def test_a_high_order_parallel_form_keeps_its_poles_apart():
    h = chain(
        sl.Filter(design="butterworth", order=32, cutoff=0.1, form="parallel")
    ).transfer_function()
    f = np.linspace(0, 0.2)
    assert_close(
        h.response(f), signal.freqz_zpk(*signal.butter(32, 0.2, output="zpk"), f, fs=1)[1], 1e-7
    )
