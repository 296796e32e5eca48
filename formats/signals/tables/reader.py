"""Read signals from CSV, TSV and other text, whatever saved them.

The text is parsed once, into a temporary file of binary numbers. So every fault is found before a
run starts, the rate comes from the whole time column, and memory does not grow with the table.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import dropwhile, islice
from pathlib import Path
from typing import IO

import numpy as np

from sigloom.formats.signals.source import (
    Data,
    Reading,
    Source,
    Times,
    cut,
    option,
    rows_per_stretch,
)
from sigloom.formats.signals.tables.cells import Cell, Row, records
from sigloom.formats.signals.tables.columns import Columns, assign_columns
from sigloom.formats.signals.tables.rows import Line, RowParser
from sigloom.formats.signals.tables.shape import Shape, find_shape
from sigloom.formats.signals.tables.stamps import Stopwatch, day_comes_first
from sigloom.formats.text import text_lines
from sigloom.graph.errors import Origin, SigloomError

# The start of a file, in which its data must begin.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 2000, 2**19
_BATCH_CHARACTERS = 2**18


def open_table(path: Path, reading: Reading, stack: ExitStack) -> Source:
    try:
        return _opened(path, reading, stack)
    except SigloomError as error:
        error.origin = replace(error.origin or Origin(), file=str(path))
        raise


def _opened(path: Path, reading: Reading, stack: ExitStack) -> Source:
    def lines(first: int) -> Iterator[Line]:
        found = records(stack.enter_context(closing(text_lines(path, reading.encoding))))
        return dropwhile(lambda line: line[0] < first, found)

    filled = (line for line in lines(reading.skip + 1) if line[1].strip())
    sample = next(_batches(islice(filled, _SAMPLE_LINES), _SAMPLE_CHARACTERS), [])
    if any("\0" in text for _, text in sample):
        raise SigloomError("this is no text, and no audio that can be read; save it as CSV or WAV")
    shape = find_shape(sample, reading.decimal)
    start = shape.body[0].number
    columns = assign_columns(shape, reading, str(path))
    stopwatch = None
    if columns.time and shape.kinds[columns.time[0]] is Cell.STAMP:
        stopwatch = _stopwatch(shape, columns, lines(start))
    parser = RowParser(str(path), shape, columns, reading, stopwatch)
    spool = stack.enter_context(tempfile.SpooledTemporaryFile(2**20))  # noqa: SIM115
    for batch in _batches(lines(start), _BATCH_CHARACTERS):
        spool.write(parser.numbers(batch).tobytes())
    parser.finish()
    width = len(columns.signals) + 2
    length = spool.tell() // (8 * width)

    def stored(part: slice | int) -> Iterator[Data]:
        rows = rows_per_stretch(width)
        return (_stored(spool, first, rows, width)[:, part] for first in range(0, length, rows))

    def place(index: int) -> Origin:
        number, text = next(lines(int(_stored(spool, index, 1, width)[0, 0])))
        return Origin(str(path), number, text.strip())

    source = Source(columns.names, length, lambda: stored(slice(2, None)), columns.stated_rate)
    if columns.time and not reading.as_numbers:
        times = Times(
            lambda: stored(1), columns.time_scale, parser.resolution, parser.precision, place
        )
        return replace(source, times=times)
    if length == 1 and width > 4 and not shape.names and not reading.as_numbers:
        row = source.whole().T
        return Source(("row 1",), len(row), lambda: cut(row), source.rate)
    return source


def _stored(spool: IO[bytes], first: int, rows: int, width: int) -> Data:
    spool.seek(8 * width * first)
    return np.frombuffer(spool.read(8 * width * rows)).reshape(-1, width)


def _batches(lines: Iterator[Line], characters: int) -> Iterator[list[Line]]:
    batch, size = [], 0
    for line in lines:
        batch.append(line)
        size += len(line[1]) + 8
        if size > characters:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _stopwatch(shape: Shape, columns: Columns, lines: Iterator[Line]) -> Stopwatch:
    rows = (Row(number, text, shape.separator) for number, text in lines)
    day_first = day_comes_first(" ".join(map(row.cell, columns.time)) for row in rows)
    if day_first is None:
        raise SigloomError(
            "the dates could have the day or the month first; write them year first, or give "
            f"{option('time_column', 'none')} and {option('rate', 'R')}",
            shape.body[0].origin,
        )
    return Stopwatch(day_first)
