"""`sigloom run`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import sigloom
from sigloom._streaming import Outputs, run_files
from sigloom.cli.arguments import (
    Assignments,
    Exact,
    Inputs,
    ReadingOptions,
    SystemFile,
    check_destinations,
    files_in,
    input_files,
    named_file,
    parameters_of,
)
from sigloom.graph.quantities import hertz

_Values = list[str] | None


def _for_inputs(metavar: str, meaning: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=f"[NAME=]{metavar}", help=meaning)


def run(
    system_file: SystemFile,
    inputs: Inputs = None,
    outputs: Annotated[
        _Values,
        typer.Option(
            "--output",
            "-o",
            metavar="[NAME=]FILE",
            help="Write outputs: WAV, FLAC, CSV, TSV, NPY, NPZ, MAT.",
        ),
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="T", help="The length of the run, such as 20ms.")
    ] = None,
    assignments: Assignments = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the outputs as PNG, SVG or PDF.")
    ] = None,
    exact: Exact = False,
    arithmetic: Annotated[str, typer.Option(metavar="A", help="The number format.")] = "float64",
    record: Annotated[
        _Values, typer.Option(metavar="NAME", help="Treat this inner signal as an output too.")
    ] = None,
    threads: Annotated[int, typer.Option(metavar="N", help="For channels and branches.")] = 1,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seed each noise that has no seed.")
    ] = None,
    sample_format: Annotated[
        str | None,
        typer.Option(metavar="F", help="Of audio written: int16, int24, float32, float64, ..."),
    ] = None,
    columns: Annotated[
        _Values,
        _for_inputs(
            "C", "Read this column, by name or number; repeat for more.", "--column", "--channel"
        ),
    ] = None,
    rate: Annotated[_Values, _for_inputs("R", "The rate of an input file.")] = None,
    interpolate: Annotated[
        bool,
        typer.Option("--interpolate", help="Bridge gaps by straight lines, onto --rate if given."),
    ] = False,
    time_column: Annotated[_Values, _for_inputs("C", "The column of times, or 'none'.")] = None,
    decimal: Annotated[_Values, _for_inputs("MARK", "A table's 'point' or 'comma'.")] = None,
    encoding: Annotated[_Values, _for_inputs("E", "A table's encoding, such as cp932.")] = None,
    skip: Annotated[_Values, _for_inputs("N", "Pass over a table's first N lines.")] = None,
) -> None:
    """Simulate a system, streaming from files to files."""
    system = sigloom.load(system_file)
    options = ReadingOptions(columns, rate, time_column, decimal, encoding, skip, interpolate)
    files = input_files(inputs or (), system.inputs, options)
    targets = [
        named_file(each, "output", [*system.outputs, *(record or ())]) for each in outputs or ()
    ]
    written = Outputs(targets, plot, sample_format)
    check_destinations(written.paths, files_in(assignments))
    with _progress_bar(system.name) as on_progress:
        summaries = run_files(
            system._model(parameters_of(assignments)).with_recorded(system._sources(record or ())),
            files,
            written,
            lambda model, span: sigloom.Simulator(model, exact, arithmetic, span, threads, seed),
            duration,
            on_progress,
        )
    for each in summaries:
        print(f"{each.name}: {each.length:,} samples at {hertz(each.rate)}, peak {each.peak:.4g}")
    for path in written.paths:
        print(f"wrote {path}")


@contextmanager
def _progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Drawn only on a terminal, and wiped when the run ends."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda share: bar.update(task, total=1, completed=share)
