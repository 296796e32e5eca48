"""Write signal files of every kind, told apart by their extensions."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from sigloom.formats.files import PathLike, check_suffix, checked_path, file_errors
from sigloom.formats.signals.arrays.writer import mat_sink, npy_sink, npz_sink
from sigloom.formats.signals.audio.writer import audio_sink
from sigloom.formats.signals.sink import Job, Sink, Write
from sigloom.formats.signals.source import Data
from sigloom.formats.signals.tables.writer import table_sink
from sigloom.graph.errors import Origin, SigloomError, listed, located

# Each with the fewest bytes that it can take for a number.
_SINKS: dict[str, tuple[Sink, int]] = {
    ".wav": (audio_sink, 1),
    ".flac": (audio_sink, 0),
    ".csv": (table_sink, 4),
    ".tsv": (table_sink, 4),
    ".npy": (npy_sink, 4),
    ".npz": (npz_sink, 4),
    ".mat": (mat_sink, 4),
}


def check_signal_files(paths: Sequence[PathLike], sample_format: str | None) -> None:
    for path in paths:
        check_suffix(path, "signal file", list(_SINKS))
    sinks = [_SINKS[checked_path(path).suffix.lower()][0] for path in paths]
    if sample_format and audio_sink not in sinks:
        raise SigloomError("a sample format is for WAV and FLAC files only; leave it out")


@contextmanager
def signal_writer(job: Job) -> Iterator[Write]:
    """Errors name this file, but only its own: other files may be written in the same block."""

    @contextmanager
    def named() -> Iterator[None]:
        with located(Origin(str(job.path))), file_errors(job.path, "write"):
            yield

    def named_write(stretches: Sequence[Data]) -> None:
        with named():
            write(stretches)

    sink, least_bytes = _SINKS[job.path.suffix.lower()]
    with file_errors(job.path, "write"), ExitStack() as stack:
        with named():
            _check(job, sink, least_bytes)
            write = stack.enter_context(sink(job))
        yield named_write
        with named():
            stack.close()


def _check(job: Job, sink: Sink, least_bytes: int) -> None:
    if len({track.clock for track in job.tracks}) > 1 and sink not in (npz_sink, mat_sink):
        raise SigloomError(
            f"the outputs {listed(track.name for track in job.tracks)} run on different clocks "
            "and cannot share this file; pick each by name, as NAME=FILE, or write a .npz"
        )
    needed = least_bytes * sum(track.length * len(track.column_names) for track in job.tracks)
    disk = shutil.disk_usage(job.draft.parent)
    # Some network drives report no sizes at all.
    if disk.total and needed > disk.free:
        raise SigloomError(
            f"it would take over {needed / 1e6:,.0f} MB, but its disk has space for "
            f"{disk.free / 1e6:,.0f} MB; shorten the run, or make room"
        )
