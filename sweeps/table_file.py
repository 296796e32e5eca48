"""Write the table of a sweep as CSV or TSV, with numbers that read back exactly."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from sigloom.formats.files import PathLike, check_suffix, replacing
from sigloom.formats.signals.tables.writer import spreadsheet_text


def check_table_name(path: PathLike) -> None:
    check_suffix(path, "table", (".csv", ".tsv"))


def write_table(
    path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, object]]
) -> None:
    check_table_name(path)
    separator = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with (
        replacing(path) as draft,
        # The name of an input file need not be valid Unicode.
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row[name]) for name in columns] for row in rows)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float | complex):
        return repr(value).strip("()")
    # The csv module would leave a lone carriage return unquoted, and readers end the row there.
    return spreadsheet_text(str(value).replace("\r\n", "\n").replace("\r", "\n"))
