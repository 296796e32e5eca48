"""Analog filters whose poles lie decades apart, against partial fractions in many digits."""

import mpmath
import numpy as np
import pytest
from scipy import signal

import sigloom as sl


def pair(real, imaginary):
    return [complex(real, imaginary), complex(real, -imaginary)]


def step_response(zeros, poles, times):
    with mpmath.workdps(80):
        points = [*map(mpmath.mpc, poles), mpmath.mpc(0)]
        residues = {
            p: mpmath.fprod(p - z for z in zeros) / mpmath.fprod(p - q for q in points if q != p)
            for p in points
        }
        return np.array(
            [float(sum(r * mpmath.exp(p * t) for p, r in residues.items()).real) for t in times]
        )


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([-0.36, 0], pair(-5.4e4, 4.1e5) + pair(-131, 374) + pair(-4e-2, 0.12)),
        (pair(-0.07, 0.32), [*pair(-5.1e5, 1.4e6), -0.01]),
        (pair(-0.03, 0.37), pair(-985, 2.9e4) + pair(-0.02, 0.09)),
        ([-1, -2, -2.5, -5], [-1e6, -1.5e6, -2e6, -3e6, -3, -4]),
        ([-1, -2], [-1e6, -2e6, -3e6, -3]),
        signal.butter(5, [0.3, 3e4], "bandpass", analog=True, output="zpk")[:2],
    ],
)
def test_slow_zeros_beside_fast_poles(zeros, poles):
    system = sl.System()
    plant = sl.AnalogFilter(zeros=zeros, poles=poles)
    system.output("y", system.add(sl.Step()) >> plant >> sl.Sampler(rate=1))
    wanted = step_response(zeros, poles, range(60))
    peak = abs(np.r_[wanted, step_response(zeros, poles, 1 / np.abs(poles))]).max()
    assert abs(system.run(duration=60)["y"] - wanted).max() < 1e-12 * peak
