"""Signals as comma-separated tables."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigloom.formats.files import read_text
from sigloom.formats.recording import Recording
from sigloom.graph.errors import Origin, SigloomError


def read_table(path: Path) -> Recording:
    """An optional header, then numbers. A first column headed `time` or `t` gives the rate."""
    reader = csv.reader(io.StringIO(read_text(path), newline=None))
    names: list[str] = []
    rows: list[list[float]] = []
    for cells in reader:
        if not any(cell.strip() for cell in cells):
            continue
        origin = Origin(str(path), reader.line_num, ",".join(cells))
        try:
            rows.append([float(cell) for cell in cells])
        except ValueError:
            if names or rows:
                raise SigloomError("a cell is empty or no number; mend the row", origin) from None
            names = [cell.strip() for cell in cells]
        if len(cells) != len(names or rows[0]):
            raise SigloomError("this row has another length than the first; mend it", origin)
    if not rows:
        raise SigloomError("the table holds no numbers")
    table, rate = np.array(rows), None
    if len(names) > 1 and re.fullmatch(r"(?i)t(ime)?( ?[(\[]s[)\]])?", names[0]):
        table, names, rate = table[:, 1:], names[1:], _rate(table[:, 0])
    names = names or [f"column {k + 1}" for k in range(table.shape[1])]
    return Recording(table[:, 0] if table.shape[1] == 1 else table, rate, tuple(names))


def _rate(times: NDArray[np.float64]) -> float | None:
    if len(times) < 2:
        return None
    step = (times[-1] - times[0]) / (len(times) - 1)
    strays = abs(times - times[0] - step * np.arange(len(times)))
    if not (step > 0 and strays.max() < step / 4):
        raise SigloomError("the times do not rise in even steps; resample the table first")
    # The roundest rate that the times, as they were rounded, allow.
    slack = (2 * strays.max() + 4 * np.spacing(abs(times).max())) / (times[-1] - times[0])
    rates = (float(f"{1 / step:.{digits}g}") for digits in range(1, 18))
    return next(rate for rate in rates if abs(rate * step - 1) <= slack)


def write_table(
    path: Path, time: NDArray[np.float64], signals: Mapping[str, NDArray[np.float64]]
) -> None:
    header = ["time"]
    for name, samples in signals.items():
        # A spreadsheet would run a cell that starts like a formula.
        text = f"'{name}" if name[0] in "=+-@" else name
        header += (
            [text] if samples.ndim == 1 else [f"{text}_{k + 1}" for k in range(samples.shape[1])]
        )
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(row.tolist() for row in np.column_stack([time, *signals.values()]))
