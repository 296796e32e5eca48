"""Intel's IPP as a peer, through ctypes, where its wheel `ipp` is installed."""

import atexit
import ctypes
import shutil
import tempfile
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

# From ipptypes.h and ippbase.h.
_DIRECT, _FFT = 1, 2
_TYPES = {"32f": 13, "64f": 19}
_SUFFIXES = {"int16": "16s", "float32": "32f", "float64": "64f"}


@cache
def _library():
    """It looks beside itself for each processor's code, under a name that the wheel lacks."""
    try:
        files = [each.locate() for each in metadata.files("ipp") if ".so." in each.name]
    except metadata.PackageNotFoundError:
        return None
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    for file in files:
        for name in (file.name, *(f"{file.name}.{minor}" for minor in range(10))):
            (folder / name).symlink_to(file)
    found = [next(folder.glob(f"libipp{name}.so.*"), None) for name in ("core", "vm", "s")]
    return [ctypes.CDLL(str(each), ctypes.RTLD_GLOBAL) for each in found][-1] if files else None


def _call(name, *arguments):
    given = (
        ctypes.c_void_p(each.ctypes.data) if isinstance(each, np.ndarray) else each
        for each in arguments
    )
    if status := getattr(_library(), f"ipps{name}")(*given):
        raise SystemExit(f"ipps{name} failed, with the status {status}")


def _buffers(name, count, *arguments):
    sizes = [ctypes.c_int() for _ in range(count)]
    _call(name, *arguments, *map(ctypes.byref, sizes))
    spares = [np.zeros(size.value + 64, np.uint8) for size in sizes]
    return [spare[-spare.ctypes.data % 64 :] for spare in spares]


def biquads(sos, x):
    """Functions that filter `x` from rest; none if IPP is absent."""
    if not _library():
        return []
    (buffer,), state = _buffers("IIRGetStateSize_BiQuad_64f", 1, len(sos)), ctypes.c_void_p()

    def run():
        y = np.empty_like(x)
        _call("IIRInit_BiQuad_64f", ctypes.byref(state), sos, len(sos), None, buffer)
        _call("IIR_64f", x, y, len(x), state)
        return y

    return [run]


def fir(taps, x, up=1, down=1):
    """As `biquads`, in the type of `x`. Only doubles may take the FFT, as in sigloom."""
    if not _library():
        return []
    taps = taps.astype("float64" if x.dtype == "float64" else "float32")
    if up * down > 1:
        return [_multirate(taps, x, up, down)]
    methods = [_DIRECT] * (len(taps) < 1000) + [_FFT] * (x.dtype == "float64")
    return [_single_rate(taps, x, method) for method in methods]


def _single_rate(taps, x, method):
    kind = _SUFFIXES[taps.dtype.name]
    spec, buffer = _buffers("FIRSRGetSize", 2, len(taps), _TYPES[kind])
    _call(f"FIRSRInit_{kind}", taps, len(taps), method, spec)

    def run():
        y = np.empty_like(x)
        _call(f"FIRSR_{_SUFFIXES[x.dtype.name]}", x, y, len(x), spec, None, None, buffer)
        return y

    return run


def _multirate(taps, x, up, down):
    kind = _SUFFIXES[taps.dtype.name]
    spec, buffer = _buffers("FIRMRGetSize", 2, len(taps), up, down, _TYPES[kind])
    _call(f"FIRMRInit_{kind}", taps, len(taps), up, 0, down, 0, spec)

    def run():
        y = np.empty(len(x) // down * up, x.dtype)
        _call(f"FIRMR_{kind}", x, y, len(x) // down, spec, None, None, buffer)
        return y

    return run
