import math
import sys

import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from sigloom.scheduler.loopcode.native import compile_kernel
from support import assert_close, chain, in_stretches, interpreted, noise, refusal


@sl.block
def soft(x, *, drive=1.0):
    return math.tanh(drive * x)


@sl.block(state={"level": 0.5})
def leaky(x, level, pole=0.9):
    level = pole * level + x
    return level, level


@sl.block(state={"weights": np.zeros(4), "past": np.zeros(4)}, outputs=["estimate", "error"])
def lms(x, wanted, weights, past, *, step):
    past[1:] = past[:-1].copy()
    past[0] = x
    estimate = (weights * past).sum()
    weights += step * (wanted - estimate) * past
    return estimate, wanted - estimate


@sl.block(state={"n": 0})
def pattern(n, levels=(1, 2), hold: int = 1):
    return levels[int(n) // hold % len(levels)], n + 1


def test_inside_feedback_it_equals_the_built_in_block():
    outputs = []
    for block in (soft(drive=2), sl.Function("tanh(2 * x)")):
        system = sl.System()
        y = system.feedback()
        y.drive((system.input("x") + 0.9 * y.delay(7)) >> block)
        system.output("y", y)
        outputs += [system.run(noise(99, 2))["y"], interpreted(system).process(noise(99, 2))["y"]]
    assert all(np.array_equal(each, outputs[0]) for each in outputs)


def test_state_is_kept_and_a_changed_parameter_compiles_nothing(tmp_path):
    system = sl.loads(
        "parameters: {p: 0.5}\ninputs: [x]\nblocks: {f: {type: leaky, pole: p}}\n"
        "wires: [x -> f -> y]\noutputs: [y]"
    )
    system.compile()
    compiled = compile_kernel.cache_info().misses
    first, second = (system.compile(parameters={"p": 0.7}) for _ in range(2))
    y = in_stretches(first, noise(50)[:30], [0, 1, 9])
    first.save_state(tmp_path / "state")
    second.load_state(tmp_path / "state")
    wanted = signal.lfilter([1], [1, -0.7], noise(50), zi=[0.35])[0]
    assert_close(np.r_[y, second.process(noise(50)[30:])["y"]], wanted)
    assert compile_kernel.cache_info().misses == compiled


def test_several_ports_and_arrays_of_state(tmp_path):
    system = sl.System()
    x = system.input("x")
    adapting = system.add(lms(step=0.05), x, x >> sl.Filter([1, -0.5, 0.2]))
    system.output("y", adapting["error"])
    system.draw(tmp_path / "lms.svg")
    for twin in (system, sl.loads(system.expand().dumps())):
        error = abs(twin.run(noise(2000))["y"])
        assert error[:20].max() > 0.3 > 1e-12 > error[-100:].max()


def test_a_source_with_a_table():
    system = sl.System()
    system.output("y", system.add(pattern([5, 6, 7], hold=2, rate=4)))
    assert system.run(duration=2)["y"].tolist() == [5, 5, 6, 6, 7, 7, 5, 5]


def test_one_without_state_works_in_continuous_time():
    result = chain(sl.Ramp(), soft(), sl.Integrator(), read_at=10).run(duration=3)
    assert_close(result["y"], np.log(np.cosh(result.time("y"))), 1e-8)


def helper(x):
    return x


def uncompilable(x):
    return helper(x)


def too_few(x, n):
    return x


def past_the_end(x, table=(1, 2)):
    return table[int(x)]


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (uncompilable, {}, "numba cannot compile the function 'uncompilable'"),
        (too_few, {"state": {"n": 0}}, "must always return 2 real number(s), for 'out', 'n'"),
        (past_the_end, {}, "at t = 2 s its function raised"),
    ],
)
def test_a_faulty_function_gets_a_short_message(function, keywords, words):
    message = refusal(chain(sl.block(**keywords)(function)()).run, [0, 1, 2])
    assert words in message
    assert len(message) < 600


def test_bad_declarations_and_uses_are_refused():
    assert "built-in" in refusal(sl.block(name="gain"), helper)
    assert "no argument" in refusal(sl.block(state={"n": 0}), helper)
    assert "did you mean 'drive'" in refusal(soft, driv=2)
    assert "did you mean 'leaky'" in refusal(sl.loads, "blocks: {f: {type: leeky}}\noutputs: [y]")
    assert "real signals only" in refusal(chain(soft()).run, [1j])


def test_a_package_registers_by_its_entry_point_and_a_file_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "effects.py").write_text("import sigloom\n@sigloom.block\ndef cube(x): return x**3")
    monkeypatch.syspath_prepend(tmp_path)
    text = "inputs: [x]\nblocks: {f: {type: TYPE}}\nwires: [x -> f -> y]\noutputs: [y]"
    for name in ("cube", "effects", "effects.cube", "effects:cube"):
        assert "unknown type" in refusal(sl.loads, text.replace("TYPE", f"'{name}'"))
    assert "effects" not in sys.modules
    (tmp_path / "installed/effects-1.dist-info").mkdir(parents=True)
    (tmp_path / "installed/effects-1.dist-info/METADATA").write_text("Name: effects\nVersion: 1")
    (tmp_path / "installed/effects-1.dist-info/entry_points.txt").write_text(
        "[sigloom.blocks]\ncube = effects:cube"
    )
    monkeypatch.syspath_prepend(tmp_path / "installed")
    assert sl.loads(text.replace("TYPE", "cube")).run([2])["y"] == 8
