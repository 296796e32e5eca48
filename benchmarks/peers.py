"""The peers that are not Python libraries: Faust and GNU Radio, each where it is installed."""

import ctypes
import json
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

_FAUST_WRAPPER = """
#define FAUSTFLOAT double
#include <stdlib.h>
#include <faust/gui/CInterface.h>
#define max(a, b) ((a) < (b) ? (b) : (a))
#define min(a, b) ((a) < (b) ? (a) : (b))
#include "dsp.c"
void *make(void) { mydsp *dsp = newmydsp(); initmydsp(dsp, 48000); return dsp; }
void run(void *dsp, int count, double *x, double *y) { computemydsp(dsp, count, &x, &y); }
"""


def faust(program, x):
    """Functions that run the scalar and the vector code on `x`; none if Faust is absent."""
    if not (shutil.which("faust") and shutil.which("gcc")):
        return []
    return [_faust(program, x, flags) for flags in ([], ["-vec"])]


def _faust(program, x, flags):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "dsp.dsp").write_text(f'import("stdfaust.lib");\n{program}')
        (folder / "wrapper.c").write_text(_FAUST_WRAPPER)
        for command in (
            ["faust", "-lang", "c", "-double", *flags, "dsp.dsp", "-o", "dsp.c"],
            ["gcc", "-O3", "-march=native", "-w", "-shared", "-fPIC", "wrapper.c", "-o", "dsp.so"],
        ):
            subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(str(folder / "dsp.so"))
    library.make.restype = ctypes.c_void_p
    library.run.argtypes = [ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p]
    dsp = library.make()

    def run():
        y = np.empty_like(x)
        library.run(dsp, len(x), x.ctypes.data, y.ctypes.data)
        return y

    return run


_GNU_RADIO = """
import json, sys, time, numpy
from gnuradio import blocks, filter, gr
x = numpy.load("x.npy").astype("float32")

def run(name, arguments, sink):
    # The resampler starts only once its taps are full.
    lead = (len(arguments[2]) - 1) // arguments[0] if "resampler" in name else 0
    graph = gr.top_block()
    source = blocks.vector_source_f(numpy.pad(x, (lead, 0)))
    graph.connect(source, getattr(filter, name)(*arguments), sink)
    start = time.perf_counter()
    graph.run()
    return time.perf_counter() - start

choices = json.load(open("blocks.json"))
best, choice = min((run(*each, blocks.null_sink(4)), each) for each in choices for _ in range(3))
sink = blocks.vector_sink_f()
run(*choice, sink)
numpy.savez("y.npz", y=sink.data(), time=best)
"""


@cache
def _python_with_gnu_radio():
    for python in filter(shutil.which, ("python3", "/usr/bin/python3")):
        trial = subprocess.run(
            [python, "-c", "import gnuradio.filter"], capture_output=True, check=False
        )
        if not trial.returncode:
            return python
    return None


def gnu_radio(choices, x):
    """The float32 output and the time of the fastest of some (block, arguments), or None.

    Its source and sink run in threads of their own, and the timed output is thrown away.
    """
    if not (python := _python_with_gnu_radio()):
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "x.npy", x)
        (folder / "blocks.json").write_text(json.dumps(choices))
        subprocess.run([python, "-c", _GNU_RADIO], cwd=folder, check=True, capture_output=True)
        with np.load(folder / "y.npz") as result:
            return result["y"], float(result["time"])
