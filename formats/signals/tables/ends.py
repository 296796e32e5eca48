"""Rows at the ends of a table that were caught half-written."""

import re
from collections.abc import Sequence

from sigloom.formats.signals.tables.cells import VALUES, Cell, Row, number
from sigloom.formats.signals.tables.shape import Shape

# Fewer rows do not show what a whole one is like, and fewer still what its numbers are like.
_FEWEST_ROWS, _FEWEST_NUMBERS = 3, 8
ROWS_TO_JUDGE = 200


def whole_rows(rows: Sequence[Row], shape: Shape, is_line_ended: bool, bridges: bool) -> int:
    """Of a table's last rows, how many come before one that is cut off or those that are empty.

    Empty cells can be bridged, but a cut number must never pass as a sample.
    """
    count, last = len(rows), max(shape.kinds)
    if count > _FEWEST_ROWS and _is_cut(rows[-1], rows[:-1], shape, is_line_ended, bridges):
        count -= 1
    signals = [] if bridges else list(shape.kinds)[1:]
    while count > _FEWEST_ROWS and signals and not any(map(rows[count - 1].cell, signals)):
        if rows[count - 1].kind(min(shape.kinds)) not in VALUES:
            break
        count -= 1
    # A column may well be empty for long, and then its end is no accident.
    return count if rows and rows[count - 1].cell(last) else len(rows)


def _is_cut(row: Row, before: Sequence[Row], shape: Shape, is_ended: bool, bridges: bool) -> bool:
    column, last = len(row.cells) - 1, max(shape.kinds)
    first = next(filter(None, row.cells), "")
    if row.is_comment or not re.match(r"[-+−.\d]", first):
        return False
    if column < last:
        return all(len(each.cells) > last for each in before[-_FEWEST_ROWS:])
    cell = row.cell(last)
    if not cell:
        return not bridges
    if is_ended or column > last or row.text.rstrip().endswith('"'):
        return False
    if row.kind(last) is not shape.kinds[last]:
        return bool(re.match(r"[-+−.\d]", cell))
    cells = [each.cell(last) for each in before if each.kind(last) in VALUES]
    return len(cells) >= _FEWEST_NUMBERS and _is_too_short(cell, cells, shape.kinds[last])


def _is_too_short(cell: str, others: Sequence[str], kind: Cell) -> bool:
    """Whether it lacks places that all others have, or is a tenth of them for want of a digit."""
    tails = {len(each.lstrip("+-−0123456789")) for each in others}
    if tails != {0} or kind is Cell.STAMP:
        return len(tails) == 1 and len(cell.lstrip("+-−0123456789")) < min(tails)
    sizes = [abs(number(each, ".") or 0) for each in others]
    return 0 < abs(number(cell, ".") or 0) < min(sizes) / 4


def starts_within_a_row(shape: Shape) -> bool:
    """As when a terminal begins to listen: the first line holds only the end of a row."""
    first, *rest = shape.body[: _FEWEST_ROWS + 1]
    filled = [column for column in shape.kinds if all(row.cell(column) for row in rest)]
    if shape.above or len(rest) < _FEWEST_ROWS or not filled:
        return False
    return len(first.cells) <= filled[-1] or not first.cell(filled[0])
