"""Loop code that transposes a square tile in registers."""

from sigloom.scheduler.loopcode.writer import Value


def transposed(rows: list[Value]) -> list[Value]:
    """Piece k of row j becomes piece j of row k. Rows and lanes number powers of two.

    Each round swaps one bit of the row's number with that bit of the piece's.
    """
    rows, lanes = list(rows), rows[0].type.lanes
    width, apart = lanes // len(rows), len(rows) // 2
    while apart:
        bit = apart * width
        firsts = [lanes + k - bit if k & bit else k for k in range(lanes)]
        for j in (j for j in range(len(rows)) if not j & apart):
            upper, lower = rows[j], rows[j + apart]
            rows[j] = upper.shuffled(firsts, lower)
            rows[j + apart] = upper.shuffled([k + bit for k in firsts], lower)
        apart //= 2
    return rows
