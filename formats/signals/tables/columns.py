"""What each column of a table is for: the time, a row counter or a signal, and its decimal mark."""

import re
import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sigloom.formats.signals import labels
from sigloom.formats.signals.source import Data, Reading, option, picked
from sigloom.formats.signals.tables.cells import Cell, marks_that_fit, number
from sigloom.formats.signals.tables.shape import Shape
from sigloom.formats.signals.tables.stamps import is_date
from sigloom.graph.errors import Origin, SigloomError, shortened, warning_at

# In fewer rows, a signal may well rise by chance.
_FEWEST_RISING = 8
_SETTING = re.compile(
    r"([^\W\d][^\t:=]{0,40}?)[\s:=]+([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?([^\s\d]*)(?![\w.,]|\t\d)"
)


@dataclass(frozen=True)
class Columns:
    """`time` is one column, or a date and a time of day. A mark of None is not yet known."""

    signals: list[int]
    names: tuple[str, ...]
    marks: dict[int, str | None]
    time: tuple[int, ...]
    time_scale: float
    stated_rate: float | None


def assign_columns(shape: Shape, reading: Reading, file: str) -> Columns:
    table = _Table(shape, reading, file)
    numeric = {c: table.name(c) for c, kind in shape.kinds.items() if kind is Cell.NUMBER}
    wanted = reading.wanted(numeric)
    chosen = picked(wanted, numeric)
    counters = [c for c in list(numeric)[:1] if len(numeric) > 1 and table.counts_rows(c)]
    time = table.time([c for c in numeric if c not in counters], chosen)
    if time and time[0] in chosen:
        others = {c: name for c, name in numeric.items() if c not in time}
        chosen = picked(wanted, others)
    # An instrument that saves each channel as a table of its own repeats the time.
    echoes = [c for c in numeric if time and table.repeats(c, time[0])]
    rest = [c for c in numeric if c not in (*time, *echoes)]
    signals = chosen or [c for c in rest if c not in counters] or rest
    if not signals:
        raise SigloomError("no column but the time holds numbers; mend them", shape.body[0].origin)
    table.warn_of_numbered_header()
    if not chosen:
        table.warn_of_empty_columns()
    return Columns(
        signals,
        tuple(table.name(c) for c in signals),
        {c: table.mark(c) for c in (*signals, *time) if c in numeric},
        time,
        table.time_scale(time[0]) if time and time[0] in numeric else 1.0,
        table.stated_rate,
    )


def _steps_in_days(times: Data) -> bool:
    """Whether the step is a round number of seconds if read as days, but not if read as seconds."""
    step = (times[-1] - times[0]) / max(1, len(times) - 1)
    if step < 1e-9:
        return False
    numbers = (86400 * step, step, 1 / step)
    in_days, *in_seconds = (abs(float(f"{each:.2g}") / each - 1) < 2e-4 for each in numbers)
    return bool(in_days and not any(in_seconds))


class _Table:
    def __init__(self, shape: Shape, reading: Reading, file: str) -> None:
        self.shape, self.reading, self.file = shape, reading, file
        self.fits = {
            column: {marks_that_fit(cell) for cell in shape.cells(column)}
            for column, kind in shape.kinds.items()
            if kind is Cell.NUMBER
        }
        self.shown_marks = {".", ","} & set().union(*self.fits.values())
        self.stated_rate = self.rate_in_settings()

    def warn(self, cause: str, line: int | None = None) -> None:
        warnings.warn(warning_at(cause, Origin(self.file, line), None), stacklevel=2)

    def name(self, column: int) -> str:
        name = self.shape.names.get(column) or f"column {column + 1}"
        # The apostrophe that keeps a spreadsheet from running a name is no part of it.
        return re.sub(r"^'(?=[-=+@])", "", name)

    def mark(self, column: int) -> str | None:
        """A column's own cells decide, then those of the other columns."""
        if self.reading.decimal:
            return self.reading.decimal
        for shown in ({".", ","} & self.fits[column], self.shown_marks):
            if len(shown) == 1:
                return next(iter(shown))
        cells = self.shape.cells(column)
        marked = [cell for cell in cells if "." in cell or "," in cell]
        sure = [fit for fit in map(marks_that_fit, marked) if len(fit) == 1]
        if sure or not marked:
            return max(".,", key=sure.count) if sure else None
        mark = "," if "," in marked[0] else "."
        # 999 beside 1.000 suggests thousands: with decimals it would be 999.000, or else 1.
        is_mixed = len(marked) < len(cells) and any(cell.endswith("0") for cell in marked)
        if is_mixed or (mark == "," and self.shape.separator != ";"):
            row = next(row for row in self.shape.body if row.cell(column) == marked[0])
            raise SigloomError(
                f"in '{marked[0]}', the '{mark}' could mark decimals or thousands; "
                f"give {option('decimal', 'comma')} or {option('decimal', 'point')}",
                row.origin,
            )
        return mark

    def values(self, column: int) -> Data:
        mark = self.reading.decimal or ("," if "," in self.fits[column] else ".")
        found = (number(cell, mark) for cell in self.shape.cells(column))
        return np.array([value for value in found if value is not None and abs(value) < 1e100])

    def counts_rows(self, column: int) -> bool:
        """A column called `x`, or nothing, could be a signal, unless the file says more."""
        name, unit = self.shape.names.get(column), self.shape.units.get(column, "")
        if labels.time_unit(unit) or self.reading.denies_time:
            return False
        if re.match(r"(?i)\W*(sample|sequence)", unit or labels.split_unit(name or "")[1]):
            return True
        is_vague = name is None or name.casefold() == "x"
        if not labels.names_counter(name or "") or (is_vague and not self.stated_rate):
            return False
        values = self.values(column)
        return len(values) > 1 and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())

    def repeats(self, column: int, time: int) -> bool:
        is_namesake = self.shape.names.get(column) == self.shape.names.get(time)
        return (
            is_namesake and column > time + 1 and self.shape.cells(column) == self.shape.cells(time)
        )

    def time(self, numeric: list[int], chosen: list[int]) -> tuple[int, ...]:
        shape, reading = self.shape, self.reading
        if reading.denies_time:
            return ()
        if reading.time_column is not None:
            every = {column: self.name(column) for column in shape.kinds}
            return self.with_date(picked([reading.time_column], every)[0])
        named = [c for c in numeric if labels.names_time(shape.names.get(c, ""))]
        stamps = [c for c, kind in shape.kinds.items() if kind is Cell.STAMP]
        if named and (len(numeric) > 1 or (len(shape.names) > 1 and not stamps)):
            # Of `date` as a plain number and `time`, the latter is the finer.
            return (min(named, key=lambda c: self.name(c).casefold() == "date"),)
        if stamps:
            return self.with_date(min(stamps, key=lambda c: is_date(shape.cells(c)[0])))
        if len(numeric) > 1 and numeric[0] not in chosen and self.rises_like_time(numeric[0]):
            return (numeric[0],)
        return ()

    def with_date(self, column: int) -> tuple[int, ...]:
        kinds, cells = self.shape.kinds, self.shape.cells
        if kinds[column] is Cell.STAMP and re.match(r"\d+:", cells(column)[0]):
            for other in (column - 1, column + 1):
                if kinds.get(other) is Cell.STAMP and is_date(cells(other)[0]):
                    return other, column
        return (column,)

    def rises_like_time(self, column: int) -> bool:
        """Of a first column whose name does not settle it. A guess is never silent."""
        values, name = self.values(column), self.shape.names.get(column, "")
        steps = np.diff(values)
        is_timed = labels.time_unit(self.shape.units.get(column, ""))
        is_unnamed = name.casefold() in ("", "x", "x-axis", "x_value")
        if is_timed and is_unnamed:
            return True
        if not len(steps) or (steps < 0).mean() > 0.1 or values[-1] <= values[0]:
            return False
        if is_timed or labels.hints_at_time(name):
            return True
        if self.reading.as_numbers:
            return False
        step = (values[-1] - values[0]) / len(steps)
        if self.stated_rate and abs(step * self.stated_rate - 1) < 0.25:
            return True
        is_even = len(steps) > 1 and bool((abs(steps - step) < step / 2).all())
        if is_even and is_unnamed and (values % 1).any() and not self.reading.rate:
            self.warn_of_guess(column, "was taken as the time in seconds")
            return True
        if len(values) >= _FEWEST_RISING and (steps > 0).all() and not self.reading.columns:
            self.warn_of_guess(column, "was taken as a signal, though it may be the time")
        return False

    def warn_of_guess(self, column: int, verdict: str) -> None:
        cause = (
            f"column {column + 1} rises throughout, and {verdict}; settle it with "
            f"{option('time_column', str(column + 1))} or {option('time_column', 'none')}"
        )
        self.warn(cause)

    def warn_of_numbered_header(self) -> None:
        """pandas heads unnamed columns with their numbers, which look like a row of samples."""
        first, *rest = self.shape.body
        is_counting = first.cells == [str(column) for column in range(len(first.cells))]
        are_floats = len(rest) > 2 and all("." in cell for row in rest for cell in row.cells)
        if is_counting and are_floats and len(first.cells) > 1 and not self.shape.names:
            cause = (
                "this row was taken as samples; if it numbers the columns, "
                f"give {option('skip', str(first.number))}"
            )
            self.warn(cause, first.number)

    def warn_of_empty_columns(self) -> None:
        for column, name in self.shape.names.items():
            # A name with a number in or under it is a setting, such as the start of a sweep.
            is_setting = "=" in name or marks_that_fit(self.shape.units.get(column, ""))
            if name and not is_setting and not any(row.cell(column) for row in self.shape.body):
                cause = f"the column '{shortened(name)}' is empty, and was left out"
                self.warn(cause)

    def time_scale(self, column: int) -> float:
        name = self.shape.names.get(column, "")
        units = (self.shape.units.get(column, ""), labels.split_unit(name)[1])
        if scale := labels.time_unit(units[0]) or labels.time_unit_in(name):
            return scale
        for unit in units:
            if not re.fullmatch(r"(?i)\W*(utc|gmt|unix|epoch|posix|ts)?\W*", unit):
                if self.reading.rate or self.reading.as_numbers:
                    break
                raise SigloomError(
                    f"the time is in '{unit[:40]}', which is no known unit; write s, ms or us in "
                    f"the header, or give {option('rate', 'R')}",
                    self.shape.above[-1].origin,
                )
        # Counts since 1970 show their unit by their size, and so do a spreadsheet's days.
        values = self.values(column)
        start = next(iter(values), 0)
        if 25_000 < start < 75_000 and ("date" in name.casefold() or _steps_in_days(values)):
            cause = (
                f"'{name}' was taken as a spreadsheet's days since 1900; if it is in seconds, "
                f"call it '{name} (s)'"
            )
            self.warn(cause)
            return 86400.0
        return next((s for s in (1e-3, 1e-6, 1e-9) if 5e8 < start * s < 5e9), 1.0)

    def rate_in_settings(self) -> float | None:
        """From a label such as `Sample Interval`, with its number after it or under it."""
        rows = [*self.shape.above, *self.shape.body[:40]]
        found = [each for row in rows for each in _SETTING.findall("\t".join(row.cells[:20]))]
        for upper, lower in pairwise(self.shape.above):
            found += [(a, b, "") for a, b in zip(upper.cells[:99], lower.cells, strict=False)]
        rates = []
        for label, text, unit in found:
            setting, fits = labels.setting_of(label, unit), marks_that_fit(text)
            if setting and fits and not (len(fits) == 2 and re.search(r",|\.\d\d\d$", text)):
                value = number(text, fits[0])
                if value and 1e-15 <= value <= 1e15:
                    rates.append((setting.is_interval, setting.rate(value)))
        # An instrument may save fewer points than it took, so the interval goes before the rate.
        return max(rates, key=lambda each: each[0])[1] if rates else None
