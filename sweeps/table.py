"""What a sweep gives back."""

import importlib
from collections.abc import Iterable, Iterator
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from sigloom._result import Result
from sigloom._showing import html_table
from sigloom.formats.files import PathLike
from sigloom.graph.errors import SigloomError, shortened, unknown
from sigloom.graph.model import fresh_name
from sigloom.sweeps.cases import Outcome
from sigloom.sweeps.grid import Grid
from sigloom.sweeps.table_file import write_table

Row = dict[str, Any]
_MOST_ROWS_SHOWN = 20


class SweepTable:
    """A row for each finished case, in the order of the grid. Made by `sweep`.

    `table[0]` is a row, as a dict, and `table["y_rms"]` is a column, as an array.
    """

    columns: tuple[str, ...]
    signals: tuple[Result | None, ...]
    """Each row's outputs, where the sweep was asked to keep them."""
    unfinished: int
    """How many cases have no row, because the sweep was stopped."""

    def __init__(self, grid: Grid, outcomes: Iterable[Outcome]) -> None:
        ordered = sorted(outcomes, key=lambda outcome: outcome.number)
        labels = [grid.labels(outcome.number) for outcome in ordered]
        leading = dict.fromkeys(name for each in labels or [grid.labels(0)] for name in each)
        self._warning, self._failure = notes = grid.column("warning"), grid.column("failure")
        measures = dict.fromkeys((name for outcome in ordered for name in outcome.cells), "")
        for name in measures:
            is_taken = name in leading or name in notes
            measures[name] = fresh_name(name, leading, notes, measures) if is_taken else name
        self.columns = (*leading, *measures.values(), *notes)
        self.signals = tuple(outcome.signals for outcome in ordered)
        self.unfinished = grid.count - len(ordered)
        self._rows: list[Row] = [
            {
                **leading,
                **label,
                **{column: outcome.cells.get(name) for name, column in measures.items()},
                self._warning: outcome.warning,
                self._failure: outcome.failure,
            }
            for label, outcome in zip(labels, ordered, strict=True)
        ]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return map(dict, self._rows)

    @overload
    def __getitem__(self, key: int) -> Row: ...
    @overload
    def __getitem__(self, key: slice) -> list[Row]: ...
    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    def __getitem__(self, key: int | slice | str) -> Row | list[Row] | NDArray[Any]:
        if isinstance(key, slice):
            return [dict(row) for row in self._rows[key]]
        if not isinstance(key, str):
            return dict(self._rows[key])
        if key not in self.columns:
            raise unknown("column", key, self.columns)
        cells = [row[key] for row in self._rows]
        if not all(cell is None or isinstance(cell, int | float) for cell in cells):
            return np.fromiter(cells, object, len(cells))
        if all(type(cell) is int for cell in cells) and max(cells, default=0) >= 2**63:
            # NumPy would round such seeds to floats.
            return np.array(cells, object)
        return np.array([np.nan if cell is None else cell for cell in cells])

    @property
    def failures(self) -> list[Row]:
        """The rows of the cases that failed."""
        return [row for row in self if row[self._failure]]

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise SigloomError("this needs pandas; install it with: pip install pandas") from None
        return pandas.DataFrame({name: self[name] for name in self.columns})

    def save(self, path: PathLike) -> None:
        """Write the table as CSV or TSV."""
        write_table(path, self.columns, self._rows)

    def __repr__(self) -> str:
        columns, rest = self._shown()
        padded = [[cell.ljust(max(map(len, each))) for cell in each] for each in columns]
        lines = ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
        return "\n".join(lines + [rest] * bool(rest))

    def _repr_html_(self) -> str:
        columns, rest = self._shown()
        heads, *rows = zip(*columns, strict=True)
        return html_table(heads, rows, rest)

    def _shown(self) -> tuple[list[list[str]], str]:
        """The first rows as text, by the columns that are not empty, and a word on the others."""
        rows = self._rows[:_MOST_ROWS_SHOWN]
        columns = [[name, *(_shown(row[name]) for row in rows)] for name in self.columns]
        rest = f"... and {len(self) - len(rows):,} more" * (len(self) > len(rows))
        return [column for column in columns if any(column[1:]) or not rows], rest


def _shown(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.6g}"
    return "" if cell is None else shortened(str(cell))
