"""Signal files of every kind, told apart by their extensions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigloom.formats.audio import read_audio, write_audio
from sigloom.formats.files import PathLike, check_suffix, replacing
from sigloom.formats.recording import Recording
from sigloom.formats.tables import read_table, write_table
from sigloom.graph.errors import Origin, SigloomError, located

WRITABLE = (".wav", ".csv")


def read_signal(path: PathLike) -> Recording:
    """Read an audio file, scaled to ±1, or a CSV table."""
    with located(Origin(str(path))):
        return (read_table if Path(path).suffix.lower() == ".csv" else read_audio)(Path(path))


def write_signals(
    path: PathLike,
    signals: Mapping[str, NDArray[np.float64]],
    time: NDArray[np.float64],
    rate: float,
) -> None:
    """Write signals that share one clock."""
    check_suffix(path, "signal file", WRITABLE)
    with located(Origin(str(path))), replacing(path) as draft:
        if draft.suffix.lower() == ".csv":
            write_table(draft, time, signals)
        elif len(signals) == 1:
            write_audio(draft, next(iter(signals.values())), rate)
        else:
            raise SigloomError("an audio file holds one output; pick it by name, as NAME=FILE")
