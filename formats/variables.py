"""The arrays that NPY, NPZ and MAT files hold. Nothing in them is unpickled or run."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sigloom.formats.source import Data, check_fits_in_memory
from sigloom.graph.errors import Origin, SigloomError, shortened

_NUMERIC = "fiubc"
_MOST_STRUCT_NESTING = 8


@dataclass(frozen=True)
class Variable:
    """`values(count)` goes through the array in C order, so many values at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    values: Callable[[int], Iterator[Data]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_variables(path: Path, stack: ExitStack) -> dict[str, Variable]:
    """The numeric arrays by name. The fields of a record or a struct are arrays of their own."""
    with _damage(path):
        if path.suffix.lower() == ".mat":
            return _matlab(path)
        with path.open("rb") as file:
            is_archive = file.read(2) == b"PK"
        if not is_archive:
            return _numpy(path, "", lambda: path.open("rb"), path.stat().st_size)
        archive = stack.enter_context(zipfile.ZipFile(path))
        variables: dict[str, Variable] = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                opener = partial(archive.open, member)
                variables |= _numpy(path, member.filename[:-4], opener, member.file_size)
        return variables


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except SigloomError:
        raise
    except Exception as error:  # NumPy, SciPy and zipfile meet damage with all kinds of exception.
        raise SigloomError(
            f"this is no {path.suffix[1:].upper()} file, or a damaged one "
            f"({shortened(' '.join(str(error).split()))}); save it again",
            Origin(str(path)),
        ) from None


def _numpy(
    path: Path, name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]], size: int
) -> dict[str, Variable]:
    npy = np.lib.format
    with opener() as file, warnings.catch_warnings(action="ignore"):
        is_first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        start = file.tell()
    if dtype.hasobject:
        return {}
    count = math.prod(shape)
    if min(shape, default=0) < 0 or start + count * dtype.itemsize > size:
        raise SigloomError(f"the file is truncated: it is too short for the shape {shape}")

    def stored(step: int) -> Iterator[Data]:
        with _damage(path), opener() as file:
            file.read(start)
            for first in range(0, count, step):
                wanted = min(step, count - first)
                yield np.frombuffer(file.read(wanted * dtype.itemsize), dtype, wanted)

    def values(field: str | None, step: int) -> Iterator[Data]:
        if is_fortran and count:
            check_fits_in_memory(count)
            (whole,) = stored(count)
            pieces = _in_memory(whole.reshape(shape, order="F")).values(step)
        else:
            pieces = stored(step)
        return (piece[field] if field else piece for piece in pieces)

    fields: dict[Any, np.dtype[Any]] = {each: dtype[each] for each in dtype.names or ()}
    return {
        ".".join(filter(None, (name, field))): Variable(shape, kind, partial(values, field))
        for field, kind in (fields or {None: dtype}).items()
        if kind.kind in _NUMERIC
    }


def _in_memory(array: Data) -> Variable:
    def values(step: int) -> Iterator[Data]:
        return (array.flat[first : first + step] for first in range(0, array.size, step))

    return Variable(array.shape, array.dtype, values)


def _matlab(path: Path) -> dict[str, Variable]:
    from scipy.io import matlab

    with path.open("rb") as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    with warnings.catch_warnings(action="ignore"):
        if is_hdf5 or matlab.matfile_version(str(path))[0] == 2:
            raise SigloomError("MAT files of version 7.3 are not read; save it with '-v7'")
        sizes: list[int] = [math.prod(shape) for _, shape, _ in matlab.whosmat(str(path))]
        check_fits_in_memory(sum(sizes))
        contents = matlab.loadmat(str(path))
    named = ((name, value) for name, value in contents.items() if not name.startswith("__"))
    return {name: _in_memory(array) for each in named for name, array in _opened(*each)}


def _opened(name: str, value: object) -> Iterator[tuple[str, Data]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in _NUMERIC:
        yield name, value
    elif value.size == 1 and name.count(".") < _MOST_STRUCT_NESTING:
        for field in value.dtype.names or ():
            yield from _opened(f"{name}.{field}", value[field].flat[0])
