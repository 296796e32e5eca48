"""The first use of the compiler, beside other threads and a Ctrl-C."""

import os
import signal
import subprocess
import sys

import pytest

from sigloom.graph.libraries import undisturbed


def output_of(script, **environment):
    command, environment = [sys.executable, "-c", script], os.environ | environment
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)
    assert done.stderr == ""
    return done.stdout.strip()


def test_a_first_interrupt_waits_for_the_end_and_a_second_does_not():
    steps = []

    def interrupted(times):
        with undisturbed(), undisturbed():
            for step in range(times):
                signal.raise_signal(signal.SIGINT)
                steps.append(step)

    for times in (1, 3):
        with pytest.raises(KeyboardInterrupt):
            interrupted(times)
    assert steps == [0, 0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_interrupt_in_a_finalizer_is_not_lost():
    class Finalized:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), undisturbed():
        Finalized()


THREADS = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import sigloom as sl

sys.setswitchinterval(1e-5)
start = threading.Barrier(4)

def first_use(k):
    start.wait()
    own = sl.block(name=f"own{k}")(lambda x: 2 * x)
    system = sl.System()
    system.output("y", system.input("x") >> (own(), sl.Filter([2, 1], [1, 0.5]))[k % 2])
    return system.run([k])["y"].item()

print(*ThreadPoolExecutor(4).map(first_use, range(4)))
"""


def test_threads_may_all_begin_at_once():
    assert output_of(THREADS, SIGLOOM_CACHE="off") == "0.0 2.0 4.0 6.0"


def test_with_numbas_jit_disabled_own_blocks_run_in_python():
    script = """
import sigloom as sl
seen = []

@sl.block
def spy(x):
    seen.append(float(x))
    return x + 1

system = sl.System()
system.output("y", system.input("x") >> sl.Filter([1], [1, -0.5]) >> spy())
print(system.run([4, 0])["y"].tolist(), seen)
"""
    assert output_of(script, NUMBA_DISABLE_JIT="1") == "[5.0, 3.0] [4.0, 2.0]"
