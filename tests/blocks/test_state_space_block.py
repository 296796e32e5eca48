import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, noise, refusal

A, B, C, D = (
    0.3 * noise(3, 3) - 0.2 * np.eye(3),
    noise(3, 2, seed=1),
    noise(2, 3, seed=2),
    noise(2, 2, seed=3),
)


@pytest.mark.parametrize("discrete", [True, False])
def test_several_inputs_and_outputs(discrete):
    system = sl.System()
    inputs = [system.input(name, 4) for name in "uv"]
    inputs = inputs if discrete else [each >> sl.Zoh() for each in inputs]
    plant = system.add(sl.StateSpace(A, B, C, D, [1, 2, 3], discrete), *inputs)
    system.output("y1", plant["out1"], 4)
    system.output("y2", plant["out2"], 4)
    u = noise(40, 2, seed=4)
    matrices = (A, B, C, D) if discrete else signal.cont2discrete((A, B, C, D), 0.25)[:4]
    wanted = signal.dlsim((*matrices, 1), u, x0=[1, 2, 3])[1]
    result = sl.loads(system.dumps()).run({"u": u[:, 0], "v": u[:, 1]})
    assert_close(np.column_stack(list(result.values())), wanted)


def test_flat_lists_and_a_loop_with_no_direct_path():
    system = sl.System()
    y = system.feedback()
    y.drive((1 - y) >> sl.StateSpace([[0, 1], [0, 0]], [0, 1], [1, 0], 0))
    system.output("y", y, 5)
    assert_close(system.run(duration=9)["y"], 1 - np.cos(np.arange(45) / 5))


def test_wrong_shapes_are_refused():
    assert "'B' must have 3 row(s)" in refusal(chain(sl.StateSpace(A, [1, 2], C)).compile)


def test_an_improper_transfer_function_is_refused_by_name():
    message = refusal(chain(sl.Step(), sl.AnalogFilter([1, 0, 0], [1, 1])).compile)
    assert "block 'analog_filter1': the transfer function is improper" in message
