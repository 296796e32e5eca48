"""The `sigloom` command."""

import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

import sigloom
from sigloom.cli import draw, filters, run, systems

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    run.run,
    draw.draw,
    systems.check,
    *filters.COMMANDS,
    systems.example,
)
for command in _COMMANDS:
    app.command()(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"sigloom {sigloom.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate and draw signal-flow block diagrams."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 2 on bad input and 1 otherwise."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", sigloom.SigloomWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="sigloom")
        except sigloom.SigloomError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
