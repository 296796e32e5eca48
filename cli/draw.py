"""`sigloom draw`."""

from pathlib import Path
from typing import Annotated

import typer

import sigloom
from sigloom.cli.arguments import SystemFile, check_destinations


def draw(
    system_file: SystemFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="An SVG, PNG, PDF or DOT file.")
    ],
) -> None:
    """Draw a system's block diagram."""
    check_destinations([output], [system_file])
    sigloom.load(system_file).draw(output)
    print(f"wrote {output}")
