"""Read the cases of a sweep from a table, with a column for each parameter."""

import csv
import io
import re

from sigloom.formats.files import PathLike, readable_file
from sigloom.formats.systems.yaml_tree import parse_yaml
from sigloom.formats.text import text_lines
from sigloom.graph.errors import Origin, SigloomError, located
from sigloom.sweeps.grid import Labelled

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
# Comments, a Markdown fence, and Excel's note of the separator.
_NO_CASES = ("# ", "```", "sep=")


def label_of(text: str) -> object:
    """A plain number is a number in the table; anything else is shown as it was typed."""
    if re.fullmatch(r"[-+]?[0-9]{1,20}", text):
        return int(text)
    return float(text) if _NUMBER.fullmatch(text) else text


def read_cases(path: PathLike) -> dict[str, list[Labelled]]:
    """Its first row names the parameters. Cells hold numbers, or text such as `1 kHz`."""
    lines = text_lines(readable_file(path), None)
    text = "\n".join("" if line.startswith(_NO_CASES) else line for line in lines)
    separator = max("\t;,", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [
            (reader.line_num, [x.strip() for x in row])
            for row in reader
            if any(map(str.strip, row))
        ]
    except csv.Error as error:
        raise SigloomError(
            f"this is no table ({error}); save it as CSV", Origin(str(path))
        ) from None
    if len(rows) < 2:
        cause = "it holds no cases; give it a row of parameters' names, and a row for each case"
        raise SigloomError(cause, Origin(str(path)))
    if not rows[0][1][0] and [row[0] for _, row in rows[1:3]] == ["0", "1"][: len(rows) - 1]:
        # The index that pandas writes.
        rows = [(line, row[1:]) for line, row in rows]
    names = [name for name in rows[0][1] if name]
    if len(set(names)) < len(names) or names != rows[0][1][: len(names)]:
        raise SigloomError("give each column a name of its own", Origin(str(path), rows[0][0]))
    has_points = any("." in x and _NUMBER.fullmatch(x) for _, cells in rows[1:] for x in cells)
    columns: dict[str, list[Labelled]] = {name: [] for name in names}
    for line, cells in rows[1:]:
        if len(cells) < len(names) or not all(cells[: len(names)]) or any(cells[len(names) :]):
            raise SigloomError(
                f"the row needs {len(names)} value(s), one for each name; fill in or remove it",
                Origin(str(path), line),
            )
        for name, cell in zip(names, cells, strict=False):
            if separator != "," and _DECIMAL_COMMA.fullmatch(cell):
                if has_points:
                    raise SigloomError(
                        f"'{cell}' has a comma where other numbers have a decimal point; "
                        "write it with a point, and with nothing between the thousands",
                        Origin(str(path), line),
                    )
                cell = cell.replace(",", ".")
            label = label_of(cell)
            with located(Origin(str(path), line)):
                value = parse_yaml(cell, None).raw() if cell[0] == "[" else label
            columns[name].append(Labelled(label, value))
    return columns
