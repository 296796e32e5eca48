"""Continuous time that is not linear, against closed forms and SciPy's solvers."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import beta, fresnel

import sigloom as sl
from support import assert_close, chain, in_stretches, interpreted, noise, refusal


def first_order(expression, initial=0, drive=None, rate=10, **options):
    """y' = expression(y) + drive"""
    system = sl.System(**options)
    y = system.feedback()
    block = sl.Function(expression) if isinstance(expression, str) else expression
    slope = system.add(block, y, name="f")
    slope = slope if drive is None else slope + system.add(drive)
    y.drive(system.add(sl.Integrator(initial), slope, name="state"))
    system.output("y", y, rate)
    return system


@sl.block
def Drag(x):
    return -x * x


def van_der_pol(mu, rate, **options):
    system = sl.System(**options)
    x, v = system.feedback(), system.feedback()
    v.drive((mu * (1 - x * x) * v - x) >> sl.Integrator())
    x.drive(v >> sl.Integrator(2))
    system.output("y", x, rate)
    return system


def van_der_pol_reference(mu, t, method):
    def f(_, s):
        return [s[1], mu * (1 - s[0] ** 2) * s[1] - s[0]]

    return solve_ivp(f, (0, t[-1]), [2, 0], method, t, rtol=1e-12, atol=1e-13).y[0]


@pytest.mark.parametrize(
    ("solver", "order", "longest"), [("explicit", 5, 0.025), ("stiff", 4, 0.05)]
)
def test_the_order_of_convergence_with_an_own_block(solver, order, longest):
    # y' = cos(t) - y², forced so that the time derivative counts too.
    wanted = solve_ivp(
        lambda t, y: np.cos(t) - y**2,
        (0, 2),
        [1],
        "DOP853",
        np.arange(5) / 2,
        rtol=3e-14,
        atol=1e-16,
    )
    errors = []
    for step in (longest, longest / 2):
        drive = sl.Sine("1 rad/s", phase="90 deg")
        system = first_order(Drag(), 1, drive, 2, solver=solver, max_step=step, rtol=1, atol=1)
        errors.append(abs(system.run(duration=2.5)["y"] - wanted.y[0]).max())
    assert order - 0.25 < math.log2(errors[0] / errors[1]) < order + 0.75


def test_the_error_follows_the_tolerance():
    system = van_der_pol(1, 20)
    wanted = van_der_pol_reference(1, np.arange(1000) / 20, "DOP853")
    errors = [abs(system.run(duration=50, rtol=r)["y"] - wanted).max() for r in (1e-4, 1e-7, None)]
    assert errors[0] > 30 * errors[1] > 900 * errors[2]
    assert errors[2] < 1e-7


def test_a_stiff_oscillator():
    result = van_der_pol(1000, 0.01).run(duration=3000)
    assert_close(result["y"], van_der_pol_reference(1000, result.time("y"), "LSODA"), 1e-6)


@pytest.mark.parametrize("speed", [1e4, 1e9, 1e13])
def test_a_stiff_lag_is_right_between_its_long_steps(speed):
    system = first_order(f"-{speed} * (x + x**3)", drive=sl.Sine(1, 2 * speed), rate=100)
    result = system.run(duration=5)
    y, t = result["y"][1:], result.time("y")[1:]
    # Near balance, y + y³ = 2·sin(2πt) - y'/speed.
    lag = 4 * np.pi * np.cos(2 * np.pi * t) / (1 + 3 * y**2) / speed
    assert_close(y + y**3, 2 * np.sin(2 * np.pi * t) - lag, 1e-6 if speed > 1e4 else 3e-6)


@pytest.mark.parametrize(
    ("block", "function"),
    [
        (sl.Clip(-0.3, 0.6), lambda u: np.clip(u, -0.3, 0.6)),
        (sl.Function("sign(x - 0.2)"), lambda u: np.sign(u - 0.2)),
        (sl.Function("abs(x)"), abs),
        (sl.Function("x > 0.995"), lambda u: 1.0 * (u > 0.995)),
        (sl.Function("x % 0.6"), lambda u: u % 0.6),
        (sl.Quantizer(2), lambda u: np.clip(np.rint(2 * u), -2, 1) / 2),
    ],
)
def test_switching_points_are_located(block, function):
    y = chain(sl.Sine(1), block, sl.Integrator(), read_at=1).run(duration=21)["y"]
    levels = np.array([-0.3, 0.6, -0.6, 0.2, 0, 0.995, -0.75, -0.25, 0.25])
    edges = np.r_[np.arcsin(levels), np.pi - np.arcsin(levels)] / (2 * np.pi) % 1
    area = quad(
        lambda t: function(np.sin(2 * np.pi * t)), 0, 1, points=edges, epsabs=1e-13, limit=500
    )[0]
    np.testing.assert_allclose(y, area * np.arange(21), atol=1e-7)


def test_a_piece_with_no_value_past_its_end_keeps_the_promised_accuracy():
    system = chain(sl.Sine(1), sl.Function("sqrt(max(x, 0))"), sl.Integrator(), read_at=1)
    assert_close(system.run(duration=21)["y"], beta(0.75, 0.5) / (2 * np.pi) * np.arange(21), 1e-6)


def test_a_chirp_through_an_integrator():
    result = chain(sl.Chirp(0, 50, 2), sl.Integrator(), read_at=30).run(duration=2)
    assert_close(result["y"], fresnel(result.time("y") * 50**0.5)[1] / 50**0.5, 1e-8)


def test_a_product_of_signals_that_meets_no_integrator_needs_no_solver():
    system = sl.System()
    system.output("y", (system.add(sl.Sine(3)) * system.add(sl.Sine(5))) >> sl.Clip(-0.5), 100)
    t = np.arange(100) / 100
    assert "adaptive" not in system.compile().explain()
    assert_close(
        system.run(duration=1)["y"],
        np.maximum(np.sin(6 * np.pi * t) * np.sin(10 * np.pi * t), -0.5),
    )


def pendulum(read_at):
    """A sampled controller round a nonlinear plant."""
    system = sl.System()
    angle, speed = system.feedback(), system.feedback()
    measured = angle >> sl.Sampler(10)
    torque = (system.input("x", 10) - 2 * measured) >> sl.Zoh()
    speed.drive((torque - speed - 9 * (angle >> sl.Function("sin(x)"))) >> sl.Integrator())
    angle.drive(speed >> sl.Integrator())
    system.output("y", measured)
    system.output("angle", angle, read_at)
    return system


def test_it_stops_at_clock_edges():
    x, state, wanted = 8 * noise(50), [0, 0], []
    for command in x:
        wanted.append(state[0])

        def f(_, s, torque=command - 2 * state[0]):
            return [s[1], torque - s[1] - 9 * np.sin(s[0])]

        state = solve_ivp(f, (0, 0.1), state, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert_close(pendulum(30).run(x)["y"], wanted, 1e-8)
    assert_close(interpreted(pendulum(30)).process(x[:3])["y"], wanted[:3], 1e-8)
    assert "integrated with adaptive steps" in pendulum(30).compile().explain()


def test_neither_reading_nor_cutting_changes_a_bit():
    x = 8 * noise(60)
    whole = pendulum(33).run(x, exact=True)
    np.testing.assert_array_equal(pendulum("7*pi").run(x, exact=True)["y"], whole["y"])
    cut = in_stretches(pendulum(33).compile(exact=True), x, [0, 1, 2, 31], "angle")
    np.testing.assert_array_equal(cut, whole["angle"])


def test_a_nan_in_the_input_passes_on():
    x = noise(9)
    x[4] = np.nan
    with pytest.warns(sl.SigloomWarning, match="turns NaN"):
        y = pendulum(30).run(x)["y"]
    np.testing.assert_array_equal(np.isnan(y), np.arange(9) > 4)


def test_blow_up_names_the_block_and_the_time():
    message = refusal(first_order("x**2", 1).run, duration=2)
    assert re.search("block 'state': at t = (1 s|1000 ms)", message)
    assert "without bound" in message


def test_a_relay_that_chatters_ever_faster_ends_too():
    system = sl.System()
    y = system.feedback()
    relay = system.add(sl.Function("sign(x)"), 1 - y, name="relay")
    y.drive(relay >> sl.AnalogFilter([1], [1, 1, 0]))
    system.output("y", y, 10)
    simulator = system.compile()
    assert re.search(
        "block 'relay': at t = .* back and forth", refusal(simulator.process, duration=100)
    )
    assert "reset()" in refusal(simulator.process, duration=1)


def test_a_fast_oscillator_is_taken_up_again_after_each_pause():
    y = van_der_pol(1e-3, 0.01).run(duration=20_000)["y"]
    assert len(y) == 200
    assert 1.99 < abs(y).max() < 2.01
