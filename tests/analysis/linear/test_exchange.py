import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, noise, refusal

F = np.linspace(0.1, 20)


@pytest.mark.parametrize("kind", ["tf", "zpk", "ss"])
def test_scipy_systems_go_in_and_come_out(kind):
    given, x = (
        getattr(signal.dlti([1, 2], [1, -0.5, 0.2, 0.1], dt=1 / 49), f"to_{kind}")(),
        noise(30),
    )
    system, wanted = sl.from_lti(given), signal.lfilter([0, 0, 1, 2], [1, -0.5, 0.2, 0.1], x)
    assert_close(system.run(x)["y"], wanted)
    assert system.transfer_function().rate == 49
    back = system.transfer_function().to_scipy(kind)
    assert back.dt == given.dt
    assert_close(signal.dlsim(back, x)[1][:, 0], wanted)
    given = getattr(signal.lti([1, 2], [1, 3, 40]), f"to_{kind}")()
    h = sl.from_lti(given).transfer_function()
    assert_close(h.response(F), signal.freqs([1, 2], [1, 3, 40], 2 * np.pi * F)[1])
    assert_close(h.to_scipy(kind).step(T=F - F[0])[1], h.step_response(F - F[0]), 1e-10)


def test_tiny_coefficients_reach_scipy():
    h = sl.design("butterworth", rate=1, order=8, cutoff=0.001).transfer_function()
    assert len(h.to_scipy().zeros) == 8
    assert_close(h.to_scipy("tf").num, h.b)


@pytest.mark.parametrize("dt", [0, 0.01, True])
@pytest.mark.parametrize("kind", ["tf", "zpk", "ss"])
def test_python_control_systems_go_in_and_come_out(kind, dt):
    control = pytest.importorskip("control")
    given = control.tf([1, 2], [1, 0.5, 0.2, 0.1], dt)
    h = sl.from_lti(control.ss(given) if kind == "ss" else given).transfer_function()
    v = np.exp(2j * np.pi * F * dt) if dt else 2j * np.pi * F
    assert_close(h.response(F), given(v))
    assert_close(h.to_control(kind)(v), given(v))


def test_several_inputs_and_outputs_and_use_as_a_block():
    matrices = [[-1, 0], [1, -2]], np.eye(2), [[1, 0], [0, 3]], np.zeros((2, 2))
    h = sl.from_lti(signal.lti(*matrices)).transfer_function("x1", "y2")
    assert_close(np.r_[h.num, h.den], [3, 1, 3, 2])
    system = sl.System()
    system.output("y", system.input("x", 10) >> sl.from_lti(signal.dlti([1], [1, 0])))
    assert system.run([1, 2, 3])["y"].tolist() == [0, 1, 2]
    assert "SciPy" in refusal(sl.from_lti, ([1], [1, 2]))
    assert "dead time" in refusal(chain(sl.TransportDelay(1)).transfer_function().to_scipy)
