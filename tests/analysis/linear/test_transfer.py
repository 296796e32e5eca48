import mpmath
import numpy as np
import pytest
from scipy import linalg, signal

import sigloom as sl
from support import assert_close, chain, impulse, noise, refusal

FORMS = ["direct", "canonic", "transposed", "cascade", "parallel", "lattice"]
F = np.linspace(0.003, 0.497, 60)


def of(*blocks, rate=None, **keys):
    return chain(*blocks, rate=rate).transfer_function(**keys)


def looped(forward, back=lambda y: y, rate=None):
    """y = forward(x - back(y))"""
    system = sl.System()
    y = system.feedback()
    y.drive(forward(system.input("x", rate) - back(y)))
    system.output("y", y)
    return system


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("b", "a"),
    [
        signal.ellip(5, 1, 40, 0.3),
        ([0, 0, 0.7], [1, -0.3, 0.4, 0.1]),
        ([0.3], [1, -0.3, 0.4, 0.1]),
        ([1, 2, 0.5, 3, 1.5], [1, 0.3]),
        ([1, 0.5j, 0.2], [1, -0.3 + 0.6j, 0.1j, 0.05]),
    ],
)
def test_every_form_gives_its_coefficients_back(b, a, form):
    h = of(sl.Filter(b, a, form=form))
    assert_close(h.b, b)
    assert_close(h.a, a)
    assert h.is_stable
    assert_close(h.response(F), signal.freqz(b, a, F, fs=1)[1])
    assert_close(signal.freqz_zpk(h.zeros, h.poles, 1, F, fs=1)[1] * h.gain, h.response(F))
    assert_close(h.group_delay(F), signal.group_delay((b, a), F, fs=1)[1], 1e-7)
    assert_close(h.impulse_response(40), signal.lfilter(b, a, impulse(40)))
    assert_close(h.step_response(40), signal.lfilter(b, a, np.ones(40)))
    A, B, C, D = h.state_space()
    z = np.exp(0.7j)
    assert_close(
        (C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D)[0, 0], h.response(0.35 / np.pi)
    )


@pytest.mark.parametrize("is_discrete", [True, False])
@pytest.mark.parametrize("seed", range(25))
def test_any_tangle_of_wires_agrees_with_its_equations(seed, is_discrete):
    rng = np.random.default_rng(seed)
    size, kind = 3 + seed % 7, 1j if seed % 5 == 0 else 0
    direct, late = (
        (rng.normal(size=(size, size)) + kind) * (rng.random((size, size)) < 0.4) / 2 for _ in "ab"
    )
    direct, lags = np.tril(direct, -1) + np.eye(size, k=-1), rng.integers(1, 4, size)
    system = sl.System()
    x, nodes = system.input("x", 1 if is_discrete else None), [system.feedback() for _ in lags]
    held = [
        n.delay(k) if is_discrete else n >> sl.Integrator()
        for n, k in zip(nodes, lags, strict=True)
    ]
    for i, node in enumerate(nodes):
        terms = zip([*direct[i], *late[i]], nodes + held, strict=True)
        node.drive(
            sum((gain * each for gain, each in terms if gain), x * (1.0 if i % 3 == 0 else 0.0))
        )
    system.output("y", nodes[-1] if is_discrete else held[-1])
    h = system.transfer_function()
    v = np.exp(2j * np.pi * F) if is_discrete else 2j * np.pi * F
    drive = np.arange(size) % 3 == 0
    wanted = [
        np.linalg.solve(
            np.eye(size) - direct - late * each ** -(lags if is_discrete else 1), drive
        )[-1]
        for each in v
    ] / v ** (not is_discrete)
    assert_close(h.response(F), wanted, 1e-11)
    assert_close(np.polyval(h.num, v) / np.polyval(h.den, v), wanted, 1e-9)
    assert_close(
        h.gain * (v[:, None] - h.zeros).prod(1) / (v[:, None] - h.poles).prod(1), wanted, 1e-10
    )


@pytest.mark.parametrize("form", ["cascade", "parallel", "lattice"])
def test_a_narrow_high_order_filter_keeps_its_poles(form):
    h = of(sl.Filter(design="butterworth", order=16, cutoff=0.0005, form=form))
    design, f = signal.butter(16, 0.001, output="zpk"), np.linspace(0, 0.001)
    assert h.is_stable
    if form != "lattice":  # whose rounded coefficients have poles of their own
        assert abs(h.poles[:, None] - design[1]).min(axis=0).max() < 1e-11
    assert_close(h.response(f), signal.freqz_zpk(*design, f, fs=1)[1], 1e-8)
    assert h.step_response(200_000)[-1] == pytest.approx(1, abs=1e-8)
    assert h.phase(0.0005) == pytest.approx(-4 * np.pi)


def test_the_zeros_of_a_narrow_parallel_form_give_its_response():
    keys = {"design": "cheby1", "band": "bandpass", "order": 12, "cutoff": [0.0046, 0.006]}
    h, f = of(sl.Filter(ripple=0.5, form="parallel", **keys)), np.linspace(0.004, 0.007)
    assert_close(signal.freqz_zpk(h.zeros, h.poles, h.gain, f, fs=1)[1], h.response(f), 1e-9)


def test_a_loop_round_a_narrow_cascade():
    sos = signal.butter(10, 0.002, output="sos")
    h = looped(lambda e: e.delay() >> sl.Filter(sos=sos), lambda y: 0.5 * y).transfer_function()
    with mpmath.workdps(80):

        def closed(z):
            powers = np.array([z**2, z, 1])
            sections = (powers @ row[:3] / (powers @ row[3:]) for row in sos)
            return 1 + mpmath.fprod(sections) / z / 2

        for pole in h.poles[abs(h.poles) > 0.5]:
            assert abs(mpmath.findroot(closed, (pole, pole + 1e-12)) - pole) < 1e-15
    assert len(h.poles) == 11
    assert h.is_stable


def test_long_delays_and_long_filters_are_cheap():
    h = of(sl.Delay(2**28), sl.Gain(2), rate=2**28)
    assert_close(h.response([0.25, 2**20 + 0.5]), [-2j, -2], 1e-9)
    assert (h.group_delay(77), h.is_stable, h.phase_delay(1000)) == (1, True, pytest.approx(1))
    assert h.difference_equation() == "y[n] = 2 x[n-268435456]"
    assert "too high" in refusal(lambda: h.b)
    taps = signal.firwin(100_001, 0.2)
    h = of(sl.Filter(taps))
    assert_close(h.b, taps)
    assert_close(h.response(np.arange(50) / 250), np.fft.fft(taps, 500_000)[:100_000:2000], 1e-11)
    assert (h.linear_phase_type, h.group_delay(0.3)) == (1, 50_000)


def test_an_echo():
    h = looped(lambda e: e, lambda y: -0.6 * y.delay(24000), 48000).transfer_function()
    assert h.difference_equation() == "y[n] = x[n] + 0.6 y[n-24000]"
    assert_close(abs(h.poles), np.full(24000, 0.6 ** (1 / 24000)))
    assert_close(h.response([0, 1]), [2.5, 0.625])
    assert_close(h.impulse_response(50_000)[::24000], [1, 0.6, 0.36])


@pytest.mark.parametrize(("gain", "is_stable"), [(0.9, True), (1.1, False)])
def test_a_long_loop_with_a_filter_in_it(gain, is_stable):
    damping = sl.Filter(design="butterworth", order=2, cutoff=0.1)
    system = looped(lambda e: e, lambda y: gain * y.delay(3000) >> damping)
    h = system.transfer_function()
    assert h.is_stable == is_stable
    assert_close(h.impulse_response(7000), system.run(impulse(7000))["y"])
    assert "too many roots" in refusal(lambda: h.poles)


def test_cancelled_poles_are_hidden_but_count_if_they_grow():
    comb = of(sl.Filter([1, 0, 0, 0, -1], [1, -1], form="direct"))
    assert (comb.b.tolist(), comb.a.tolist(), comb.hidden_poles.tolist()) == ([1] * 4, [1], [1])
    assert (comb.response(0), comb.is_stable, comb.linear_phase_type) == (4, True, 2)
    assert not of(sl.Filter([1, -2]), sl.Filter([1], [1, -2])).is_stable


@pytest.mark.parametrize("a", [[1, -1], [1, -1.2, 1], np.poly([1, 1, 1]), [1, 0, 1.0001]])
def test_poles_on_or_outside_the_circle_are_not_stable(a):
    assert not of(sl.Filter([1], a)).is_stable


def test_linear_phase_types_and_delays():
    for b, kind in (([1, 2, 1], 1), ([0, 1, 1], 2), ([1, 0, -1], 3), ([1, -1], 4), ([1, 2], None)):
        assert of(sl.Filter(b)).linear_phase_type == kind
    h = of(sl.Filter(signal.firwin(31, 0.5), form="cascade"), rate=1000)
    assert h.linear_phase_type == 1
    assert_close(h.group_delay([0, 100, 400, 500], in_samples=True), [15] * 4, 1e-9)
    assert_close(h.phase_delay([0, 100, 200, -200]), [0.015] * 4, 1e-9)
    assert_close(of(sl.Filter([0.25, 0.5, 0.25], [1, -0.5])).group_delay([0, 0.5]), [2, 2 / 3])


def test_equations_as_text_and_latex():
    h = of(sl.Filter([-2, 0, 3e-7], [2, -2, 0.5j]))
    assert h.difference_equation() == "y[n] = -x[n] + 1.5e-07 x[n-2] + y[n-1] + (0 - 0.25j) y[n-2]"
    assert r"1.5 \times 10^{-7}\,x[n-2]" in h.difference_equation(latex=True)
    h = of(sl.AnalogFilter([3, 0], [1, 2, 5]), sl.TransportDelay(0.5))
    assert h.difference_equation() == "y''(t) = 3 x'(t - 0.5) - 2 y'(t) - 5 y(t)"
    assert of(sl.Gain(0)).difference_equation() == "y[n] = 0"


def test_continuous_responses():
    t = np.linspace(0, 5)
    assert_close(of(sl.AnalogFilter([-1, 1], [1, 1])).step_response(t), 1 - 2 * np.exp(-t))
    h = looped(lambda e: 4 * e >> sl.Integrator()).transfer_function()
    assert (h.b.tolist(), h.a.tolist(), h.rate, h.response(0)) == ([4], [1, 4], None, 1)
    assert_close(h.impulse_response(t), 4 * np.exp(-4 * t))
    assert_close(h.group_delay(F), 4 / (16 + (2 * np.pi * F) ** 2))
    integrator = of(sl.Integrator())
    assert (integrator.is_stable, abs(integrator.response(0))) == (False, np.inf)
    h = of(sl.AnalogFilter(design="elliptic", order=12, cutoff="1 MHz", ripple=0.1, attenuation=90))
    design = signal.ellip(12, 0.1, 90, 2e6 * np.pi, analog=True, output="zpk")
    assert_close(h.response(4e6 * F), signal.freqs_zpk(*design, 8e6 * np.pi * F)[1])


def test_transport_delays():
    lag, s = sl.AnalogFilter([1], [1, 1]), 2j * np.pi * F
    h = of(lag, sl.TransportDelay(40))
    assert (h.dead_time, h.a.tolist()) == (40, [1, 1])
    assert_close(h.phase(F), -40 * s.imag - np.arctan(s.imag))
    assert_close(h.step_response([39, 41]), [0, 1 - np.exp(-1)])
    h = looped(lambda e: e >> sl.Integrator() >> sl.TransportDelay(0.5)).transfer_function()
    assert_close(h.response(np.r_[0, F]), np.r_[1, 1 / (1 + s * np.exp(s / 2))])
    assert h.group_delay(0.001) == pytest.approx(1, abs=1e-4)
    assert "transport_delay1" in refusal(lambda: h.poles)


def test_filters_that_look_ahead():
    h = of(sl.Filter([0, 0, 1], [1, 2.5, 1], mode="stable"))
    assert (h.is_stable, h.is_causal) == (True, False)
    assert_close(np.r_[h.b, h.a], [0, 0, 1, 1, 2.5, 1])
    assert_close(h.impulse_response(4, start=-1), [1 / 6, -1 / 3, 2 / 3, -1 / 3])
    assert h.step_response(1, start=60)[0] == pytest.approx(1 / 4.5)
    b, a = signal.butter(4, 0.2)
    h = of(sl.Filter(b, a, mode="zero_phase"))
    assert_close(h.response(F), abs(signal.freqz(b, a, F, fs=1)[1]) ** 2)
    assert_close(
        h.impulse_response(41, start=-20), signal.filtfilt(b, a, np.eye(1001)[500])[480:521], 1e-11
    )
    h = of(sl.Filter([1, 2, 1], mode="centered"))
    assert h.difference_equation() == "y[n] = x[n+1] + 2 x[n] + x[n-1]"
    assert_close(of(sl.FftMask(cutoff=0.2)).response([0.1, 0.3, -0.1]), [1, 0, 1])
    assert "second 'reverse'" in refusal(of, sl.Reverse())


def test_between_any_input_and_output():
    system = sl.System()
    u, v = system.input("u", 1), system.input("v", 1)
    mixed = system.add(sl.Filter([1], [1, -0.5]), u + (v >> sl.Clip()), name="smooth")
    system.output("y", mixed >> sl.Gain(system.parameter("k", 3)))
    system.output("z", u.delay(2))
    assert system.transfer_function("u", "y", parameters={"k": 5}).b.tolist() == [5]
    assert system.transfer_function("v", "z").b.tolist() == [0]
    assert system.transfer_function("clip1", "smooth").a.tolist() == [1, -0.5]
    assert "'clip1': this clip is nonlinear" in refusal(system.transfer_function, "v", "y")
    assert "2 inputs" in refusal(system.transfer_function)
    assert "did you mean 'smooth'" in refusal(system.transfer_function, "u", "smoth")
    assert "finite real" in refusal(system.transfer_function("u", "y").response, ["a"])


def test_what_is_in_the_way_is_named():
    assert "'downsample1': it changes the rate" in refusal(of, sl.Downsample(2))
    assert "'resample1'" in refusal(of, sl.Resample(3, 2))
    assert "'sampler1'" in refusal(of, sl.Zoh(), sl.Sampler(3), rate=2)
    assert "multiplies two signals" in refusal(looped(lambda e: (e * e).delay()).transfer_function)


def test_a_solved_algebraic_loop():
    system = sl.System(algebraic_loops="solve")
    y = system.feedback()
    y.drive(system.input("x") + 0.5 * y + 0.25 * y.delay())
    system.output("y", y)
    assert_close(np.r_[system.transfer_function().b, system.transfer_function().a], [2, 1, -0.5])


def test_a_feedback_delay_network():
    system, lengths = sl.System(), [149, 211, 263, 293, 331, 397, 443, 499]
    mix, x = 0.9 * linalg.hadamard(8) / 8**0.5, system.input("x", 1)
    lines = [system.feedback() for _ in lengths]
    for line, row, length in zip(lines, mix, lengths, strict=True):
        line.drive(sum((g * each for g, each in zip(row, lines, strict=True)), x).delay(length))
    system.output("y", sum(lines))
    h = system.transfer_function()
    wanted = [
        np.linalg.solve(np.diag(np.exp(2j * np.pi * f * np.array(lengths))) - mix, np.ones(8)).sum()
        for f in F
    ]
    assert_close(h.response(F), wanted, 1e-11)
    assert_close(signal.freqz(h.b, h.a, F, fs=1)[1], wanted, 1e-10)
    assert h.is_stable


def test_a_hand_wired_line():
    system, taps = sl.System(), noise(600)
    signals = [system.input("x")]
    for _ in taps[1:]:
        signals.append(signals[-1].delay())
    system.output("y", sum(tap * each for tap, each in zip(taps, signals, strict=True)))
    np.testing.assert_array_equal(system.transfer_function().b, taps)


def test_a_full_state_matrix():
    A, B, C = noise(24, 24) / 7, noise(24, seed=1), noise(24, seed=2)
    h = of(sl.StateSpace(A, B, C, discrete=True))
    assert_close(h.a, np.poly(A))
    assert_close(
        h.impulse_response(9)[1:], [C @ np.linalg.matrix_power(A, k) @ B for k in range(8)]
    )


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("split", ["whole", "combs", "integrators", "with a lag"])
def test_repeated_poles_that_zeros_cancel(order, split):
    comb, power = np.r_[1, np.zeros(15), -1], np.polynomial.polynomial.polypow
    b, a = power(comb, order), power([1, -1], order)
    parts = {
        "whole": [(b, a)],
        "combs": [(comb, [1])] * order + [([1], a)],
        "integrators": [([1], [1, -1])] * order + [(b, [1])],
        "with a lag": [(np.convolve(b, [1, 0.25]), np.convolve(a, [1, -0.5]))],
    }[split]
    h = of(*(sl.Filter(*each, form="direct") for each in parts), rate=1)
    f = np.r_[0, np.geomspace(1e-12, 0.05, 40)]
    w = np.exp(-2j * np.pi * f)
    lag = (1 + w / 4) / (1 - w / 2) if split == "with a lag" else 1
    assert_close(h.response(f), np.polyval(np.ones(16), w) ** order * lag)
    assert (h.is_stable, h.hidden_poles.tolist()) == (True, [1] * order)
    if split != "with a lag":
        assert_close(h.group_delay(f), np.full(len(f), 7.5 * order))
        assert_close(h.phase(f), -2 * np.pi * f * 7.5 * order)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_the_phase_starts_a_quarter_turn_down_for_each_integrator(count):
    plant, lag = sl.AnalogFilter([1], [1, 1] + [0] * count), np.arctan(2 * np.pi * F)
    assert_close(of(plant).phase(F), -count * np.pi / 2 - lag)
    assert_close(of(plant).phase(-F), count * np.pi / 2 + lag)
    assert_close(of(plant, sl.Gain(-1)).phase(F), np.pi - count * np.pi / 2 - lag)
    assert_close(of(plant).phase(1e9), -(count + 1) * np.pi / 2, 1e-9)
    sums = of(*[sl.Filter([0, 1], [1, -1])] * count, rate=1)
    assert_close(sums.phase(F), -count * (np.pi / 2 + np.pi * F))
    high = of(*[sl.AnalogFilter([1, 0], [1, 1])] * count)
    assert_close(high.phase(F), count * (np.pi / 2 - lag))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_phase_falls_at_undamped_poles(count):
    spring = sl.AnalogFilter([1], [1, 0, 2.3])
    falls = -count * np.pi * (2 * np.pi * F > 2.3**0.5)
    assert_close(of(*[spring] * count).phase(F), falls)
    late = of(*[spring] * count, sl.TransportDelay(3))
    assert_close(late.phase(F), falls - 6 * np.pi * F)
    ringing = of(*[sl.Filter([0, 1], [1, -2 * np.cos(2.3**0.5), 1])] * count, rate=1)
    assert_close(ringing.phase(F), falls)


def test_the_phase_falls_at_each_pole_of_a_lossless_echo():
    wanted = np.pi * (7 * F - 0.5 - np.floor(7 * F))
    h = looped(lambda e: e, lambda y: -1 * y >> sl.TransportDelay(7)).transfer_function()
    assert_close(h.phase(F), wanted)
    h = looped(lambda e: e, lambda y: -1 * y.delay(700), rate=100).transfer_function()
    assert_close(h.phase(F), wanted)


@pytest.mark.parametrize("integrators", [0, 1, 2])
@pytest.mark.parametrize("taps", [[1, -1], [1, 1], [1, -2, 1]])
def test_group_delay_at_the_nulls_of_parallel_dead_times(taps, integrators):
    system = sl.System()
    x = system.input("x")
    y = sum(tap * (x >> sl.TransportDelay(0.1 * k)) for k, tap in enumerate(taps))
    for _ in range(integrators):
        y = y >> sl.Integrator()
    system.output("y", y)
    f = np.array([0, 1e-9, 1e-4, 1, 5, 10, 10 + 1e-9, 10.00001, 15, 1000])
    assert_close(system.transfer_function().group_delay(f), 0 * f + (len(taps) - 1) / 20, 1e-6)


def test_a_dip_that_is_no_null_keeps_its_group_delay():
    system = sl.System()
    x = system.input("x")
    system.output("y", x - 0.9999 * (x >> sl.TransportDelay(1)))
    assert_close(system.transfer_function().group_delay([0, 1]), [-9999] * 2, 1e-9)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_integrators_that_dead_times_cancel(count):
    system = sl.System()
    x = system.input("x")
    taps = np.poly(np.ones(count))
    y = sum(tap * (x >> sl.TransportDelay(k / 10)) for k, tap in enumerate(taps))
    system.output("y", y >> sl.AnalogFilter([1], [1] + [0] * count))
    f = np.array([0, 1e-12, 1e-7, 1e-3, 1])
    wanted = (np.sinc(f / 10) * np.exp(-0.1j * np.pi * f) / 10) ** count
    assert_close(system.transfer_function().response(f), wanted, 1e-9)
