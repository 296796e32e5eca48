"""`sigloom blocks` and `sigloom schema`."""

import json
from typing import Annotated

import typer

from sigloom.blocks.library import LIBRARY
from sigloom.formats.systems.reference import block_entry, block_list, reference_page
from sigloom.formats.systems.schema import system_schema
from sigloom.graph.declaration import find_type


def blocks(
    type: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="The one to show.")] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the whole reference, as Markdown.")
    ] = False,
) -> None:
    """List the block types, or show one with its keys."""
    listed = [block for block in LIBRARY.values() if not block.is_internal]
    if markdown:
        print(reference_page([find_type(type, LIBRARY)] if type else listed), end="")
    else:
        print(block_entry(find_type(type, LIBRARY)) if type else block_list(listed))


def schema() -> None:
    """Print the JSON Schema of system files, for editors."""
    print(json.dumps(system_schema(LIBRARY), indent=2))
