"""A program that copies the numeric arrays of a MAT file into an NPZ file.

SciPy's reader can crash the interpreter on a damaged file, so it runs in a process of its own.
It is given the two paths and the most values to accept, and reports a fault on standard error.
"""

import math
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_STRUCT_NESTING = 8


def convert(source: str, target: str, most_values: int) -> None:
    from scipy.io import matlab

    with Path(source).open("rb") as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    if is_hdf5 or matlab.matfile_version(source)[0] == 2:
        raise ValueError("version 7.3 is not read, so use '-v7'")
    sizes: list[int] = [math.prod(shape) for _, shape, _ in matlab.whosmat(source)]
    if sum(sizes) > most_values:
        raise ValueError(f"it declares over {most_values:,} values")
    with zipfile.ZipFile(target, "w") as archive:
        for variable, value in matlab.loadmat(source).items():
            for name, array in _arrays(variable, value):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, np.ascontiguousarray(array))


def _arrays(name: str, value: object) -> Iterator[tuple[str, NDArray[Any]]]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.kind in "fiubc":
        yield name, value
    elif value.size == 1 and name.count(".") < _MOST_STRUCT_NESTING:
        for field in value.dtype.names or ():
            yield from _arrays(f"{name}.{field}", value[field].flat[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        convert(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    except Exception as error:
        sys.exit(str(error))
