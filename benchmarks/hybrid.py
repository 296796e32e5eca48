"""Systems with analog parts against PathSim and `solve_ivp`, each beside its own error."""

import importlib.util
import itertools

import numpy as np
from measure import best_time, error_of, table, timed
from scipy import signal
from scipy.integrate import solve_ivp

import sigloom as sl
from sigloom.examples import example_text
from sigloom.scheduler.loopcode.native import compile_kernel

RATE, TONE, CUTOFF = 8000, 1000, 3000
TAPS = signal.firwin(31, 0.5)


def chain_closed_form(t):
    """By partial fractions: the sine's response, its samples, and a step response for each."""
    _, poles, gain = signal.butter(4, 2 * np.pi * CUTOFF, analog=True, output="zpk")
    residues = np.array([gain / np.prod(p - np.delete(poles, k)) for k, p in enumerate(poles)])
    s, instants = 2j * np.pi * TONE, np.arange(int(t[-1] * RATE) + 2)[:, None] / RATE
    sampled = ((np.exp(s * instants) - np.exp(poles * instants)) @ (residues / (s - poles))).imag
    steps = np.diff(signal.lfilter(TAPS, 1, sampled), prepend=0)
    age = np.maximum(t[:, None] - instants.T, 0)
    return (np.expm1(age[..., None] * poles) @ (residues / poles)).real @ steps


def ours(system, samples, rate, output):
    """The first result, the time for one sample of the clock, and the time to compile."""
    compile_kernel.cache_clear()
    simulator, compile_time = timed(system.compile)
    first = simulator.process(duration=200 / rate)

    def run():
        simulator.reset()
        simulator.process(duration=samples / rate)

    return first.time(output), first[output], best_time(run) / samples, compile_time


def chain_in_pathsim():
    from pathsim import Connection, Simulation
    from pathsim.blocks import FIR, ButterworthLowpassFilter, Scope, SinusoidalSource
    from pathsim.solvers import RKCK54

    # Its FIR block samples its input and holds its output.
    blocks = [
        SinusoidalSource(frequency=TONE),
        ButterworthLowpassFilter(CUTOFF, 4),
        FIR(TAPS, T=1 / RATE),
        ButterworthLowpassFilter(CUTOFF, 4),
        Scope(),
    ]
    wires = [Connection(a, b) for a, b in itertools.pairwise(blocks)]
    simulation = Simulation(
        blocks,
        wires,
        Solver=RKCK54,
        dt=0.25 / RATE,
        log=False,
        tolerance_lte_rel=1e-6,
        tolerance_lte_abs=1e-8,
    )
    _, time = timed(lambda: simulation.run(200 / RATE))
    t, (y,) = blocks[-1].read()
    return time / 200, error_of(y, chain_closed_form(t))


def chain():
    system, low = sl.System(), sl.AnalogFilter(design="butterworth", order=4, cutoff=CUTOFF)
    digital = system.add(sl.Sine(TONE)) >> low >> sl.Sampler(RATE) >> sl.Filter(TAPS)
    system.output("y", digital >> sl.Zoh() >> low, 4 * RATE)
    t, y, time, compile_time = ours(system, 2**17, RATE, "y")
    peer = chain_in_pathsim() if importlib.util.find_spec("pathsim") else None
    return "Converter chain", time, error_of(y, chain_closed_form(t)), compile_time, "PathSim", peer


def servo_by_scipy(acceleration, samples, **tolerances):
    """The example's loop, restarted at each sample."""
    state, last_error, command, angles = [0.0, 0.0], 0.0, 0.0, []
    for n in range(samples):
        angles.append(state[0])
        error = (1 if n % 100 < 50 else -1) - state[0]
        command, last_error = 24 * (error - 0.85 * last_error) + 0.5 * command, error

        def f(_, s, command=command):
            return s[1], acceleration(command, s[1])

        state = solve_ivp(f, (0, 0.05), state, **tolerances).y[:, -1]
    return np.array(angles)


def servo(name, text, acceleration):
    system = sl.loads(text.replace("[angle, drive]", "{angle: {rate: fs}, drive: {rate: fs}}"))
    _, y, time, compile_time = ours(system, 2**15, 20, "angle")
    wanted = servo_by_scipy(
        acceleration, 200, method="DOP853", rtol=3e-14, atol=1e-16, max_step=1e-3
    )
    theirs = servo_by_scipy(acceleration, 200, rtol=1e-6, atol=1e-9)
    peer = best_time(lambda: servo_by_scipy(acceleration, 200, rtol=1e-6, atol=1e-9)) / 200
    return (
        name,
        time,
        error_of(y, wanted),
        compile_time,
        "solve_ivp",
        (peer, error_of(theirs, wanted)),
    )


def rows():
    # A square wave keeps the servo moving; at rest, any solver has an easy time.
    text = example_text("servo").replace("step, time: 0.25 s", "square, frequency: 0.2 Hz")
    yield chain()
    yield servo(
        "Saturating servo", text, lambda command, speed: 2 * np.clip(command, -1, 1) - speed
    )
    inner = text.replace(
        "num: [2], den: [1, 1, 0]}", "num: [2], den: [1, 1]}\n  turn: integrator\n  mix: add"
    )
    inner = inner.replace(
        "dac -> amp -> motor -> angle",
        "dac -> mix -> amp -> motor -> turn -> angle\n  - motor -> mix.minus",
    )
    yield servo(
        "The same, clipping inside an analog loop",
        inner.replace("motor -> error.minus", "turn -> error.minus"),
        lambda command, speed: 2 * np.clip(command - speed, -1, 1) - speed,
    )


def report():
    return table(
        ["System", "ns a sample", "Error", "Compile, s", "Peer", "Its error", "Ratio"],
        [
            [name, f"{time * 1e9:.0f}", f"{error:.0e}", f"{compile_time:.2f}", peer_name]
            + ([f"{peer[1]:.0e}", f"{peer[0] / time:,.0f}×"] if peer else ["not installed", ""])
            for name, time, error, compile_time, peer_name, peer in rows()
        ],
    )
