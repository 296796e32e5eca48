"""The `sigloom` command."""

import atexit
import gc
import io
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, NoReturn

import typer

import sigloom
from sigloom.cli import compare, draw, export, filters, reference, run, sweep, systems
from sigloom.formats.files import StorageError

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
    compare.compare,
    export.export,
    sweep.sweep,
    systems.example,
    reference.blocks,
    reference.schema,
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


@contextmanager
def _unwinding_when_ended() -> Iterator[None]:
    """Being told to end acts as Ctrl-C does, so that no draft of a file is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 2 on bad input and 1 otherwise."""
    for stream in (sys.stdout, sys.stderr):
        # A name must not end the run on a terminal that cannot show it.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), _unwinding_when_ended():
        warnings.simplefilter("default", sigloom.SigloomWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="sigloom")
        except sigloom.SigloomError as error:
            _fail(str(error), 1 if isinstance(error, StorageError) else 2)
        except MemoryError:
            _fail("out of memory; shorten the run, or use shorter delays and fewer channels", 1)
        except SystemExit as ending:
            # Typer turns Ctrl-C into this status.
            if ending.code == 128 + signal.SIGINT:
                # Collecting the compiler's objects on the way out would take most of a second.
                atexit.register(gc.freeze)
                _fail("interrupted", 1)
            raise
