"""Read signal files of every kind."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from sigloom.formats.files import PathLike, file_errors, readable_file
from sigloom.formats.signals.audio.reader import NotAudioError, open_audio
from sigloom.formats.signals.interpolation import interpolated
from sigloom.formats.signals.recording import Recording
from sigloom.formats.signals.source import Choice, Data, Reading, Source, option
from sigloom.formats.signals.time_axis import UnevenError, rate_of
from sigloom.graph import kinds
from sigloom.graph.errors import Origin, SigloomError, located, shortened, unknown, warning_at
from sigloom.graph.model import plain
from sigloom.graph.quantities import hertz

_AUDIO = (".wav", ".flac", ".aif", ".aiff", ".au", ".caf", ".mp3", ".ogg", ".w64", ".rf64")
_ARRAYS = (".npy", ".npz", ".mat")
_TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".asc", ".lvm", ".prn")
SUFFIXES = (*_AUDIO, *_ARRAYS, *_TABLES)
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


def read_signal(
    path: PathLike,
    *,
    columns: Choice | Iterable[Choice] | None = None,
    rate: object = None,
    time_column: Choice | None = None,
    interpolate: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int = 0,
) -> Recording:
    """Read audio (scaled to ±1), NPY, NPZ, MAT, or a table in CSV, TSV or other text.

    `columns` picks columns, channels or arrays, by name or by number from 1. `rate` gives the rate.
    `interpolate` draws straight lines across empty cells, and onto `rate` if that is given.

    The rest is needed only where a message asks for it: `time_column` is a name, a number or
    "none"; `decimal` is "." or ","; `encoding` is that of a table; `skip` passes over its first
    lines.
    """
    reading = reading_of(columns, rate, time_column, interpolate, decimal, encoding, skip)
    with ExitStack() as stack, reading_errors(path):
        source = open_signal(path, reading, stack)
        samples = source.whole()
    return Recording(samples[:, 0] if samples.shape[1] == 1 else samples, source.rate, source.names)


def reading_of(
    columns: object = None,
    rate: object = None,
    time_column: object = None,
    interpolate: bool = False,
    decimal: object = None,
    encoding: object = None,
    skip: object = 0,
) -> Reading:
    """The options of `read_signal`, checked."""
    if not isinstance(columns, Iterable) or isinstance(columns, str):
        columns = () if columns is None else (columns,)
    if decimal is not None and str(decimal).casefold() not in _MARKS:
        raise unknown("decimal mark", decimal, ["point", "comma"])
    with located(None, about="'rate'"):
        given_rate = None if rate is None else float(kinds.RATE.read(plain(rate), {}))
    with located(None, about="'skip'"):
        lines = kinds.whole(0, 10**12).read(plain(skip), {})
    return Reading(
        tuple(map(_choice, columns)),
        given_rate,
        None if time_column is None else _choice(time_column),
        bool(interpolate),
        _MARKS.get(str(decimal).casefold()),
        None if encoding is None else str(encoding).replace("\0", ""),
        lines,
    )


def _choice(given: object) -> Choice:
    if isinstance(given, bool) or not isinstance(given, str | Integral):
        raise SigloomError(f"a column's name or number is needed, not {shortened(repr(given))}")
    return given if isinstance(given, str) else int(given)


@contextmanager
def reading_errors(path: PathLike) -> Iterator[None]:
    with located(Origin(str(path))), file_errors(path, "read"):
        try:
            yield
        except MemoryError:
            raise SigloomError("it does not fit in memory; stream it with 'sigloom run'") from None


def open_signal(path: PathLike, reading: Reading, stack: ExitStack) -> Source:
    """A file's samples in even steps. It can be read until `stack` closes."""
    with reading_errors(path):
        source = _opened(readable_file(path), reading, stack)
        return _paired(source if reading.as_numbers else _timed(source, reading, str(path)))


def _opened(path: Path, reading: Reading, stack: ExitStack) -> Source:
    # Their many patterns take long to compile, which `import sigloom` should not wait for.
    from sigloom.formats.signals.arrays import reader as arrays
    from sigloom.formats.signals.tables import reader as tables

    suffix = path.suffix.lower()
    if suffix in _WORKBOOKS:
        raise SigloomError("workbooks are not read; save the sheet as CSV")
    if suffix in _ARRAYS:
        return arrays.open_arrays(path, reading, stack)
    if suffix not in _TABLES:
        try:
            return open_audio(path, reading)
        except NotAudioError:
            if suffix in _AUDIO:
                raise
    return tables.open_table(path, reading, stack)


def _timed(source: Source, reading: Reading, file: str) -> Source:
    own, given = source.rate, reading.rate
    if source.times and source.length > 1:
        try:
            own = rate_of(source.times, source.length, given or own or reading.likely_rate)
        except UnevenError:
            if not (reading.interpolate and given):
                raise
            return interpolated(source, given)
    source = replace(source, rate=own or given, times=None)
    cause = None
    if own and given and abs(given / own - 1) > 1e-9:
        if not reading.interpolate:
            cause = (
                f"its own rate, {hertz(own)}, is replaced by {hertz(given)}, which changes its "
                f"speed; to keep its timing, add {option('interpolate')}"
            )
        elif given < own:
            cause = (
                f"interpolating from {hertz(own)} down to {hertz(given)} aliases what lies above "
                f"{hertz(given / 2)}; a 'resample' block filters that out first"
            )
    if cause:
        warnings.warn(warning_at(cause, Origin(file), None), stacklevel=2)
    if reading.interpolate:
        return interpolated(source, given)
    return replace(source, rate=given or own)


def _paired(source: Source) -> Source:
    """Columns that are all `NAME_real`, `NAME_imag` in turn are complex signals, as written."""
    stems = tuple(name.removesuffix("_real") for name in source.names[::2])
    if source.names != tuple(f"{stem}_{part}" for stem in stems for part in ("real", "imag")):
        return source

    def stretches() -> Iterator[Data]:
        return (each.real.copy(order="C").view(complex) for each in source.stretches())

    return replace(source, names=stems, stretches=stretches)
