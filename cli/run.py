"""`sigloom run`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import sigloom
from sigloom.cli.arguments import (
    Assignments,
    Exact,
    SystemFile,
    check_destinations,
    named_file,
    only_name,
    parameters_of,
)
from sigloom.diagrams import signal_plot
from sigloom.formats.files import check_suffix
from sigloom.formats.signals import WRITABLE
from sigloom.graph.quantities import hertz

_FILE = "[NAME=]FILE"


def run(
    system_file: SystemFile,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", "-i", metavar=_FILE, help="Read an input from WAV or CSV."),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--output", "-o", metavar=_FILE, help="Write outputs as WAV or CSV."),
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
) -> None:
    """Simulate a system."""
    system = sigloom.load(system_file)
    sources: dict[str, Path] = {}
    for name, path in (named_file(each, "input", system.inputs) for each in inputs or ()):
        if sources.setdefault(name or only_name("input", system.inputs, path), path) is not path:
            raise sigloom.SigloomError(f"'{path}' is a second file for one input; give it one")
    if missing := [name for name in system.inputs if name not in sources]:
        raise sigloom.SigloomError(
            f"the input '{missing[0]}' has no data; add -i {missing[0]}=FILE"
        )
    targets = [named_file(each, "output", system.outputs) for each in outputs or ()]
    for _, path in targets:
        check_suffix(path, "signal file", WRITABLE)
    if plot:
        check_suffix(plot, "plot", signal_plot.FORMATS)
    written = [path for _, path in targets] + ([plot] if plot else [])
    check_destinations(written, [system_file, *sources.values()])
    result = system.run(
        {name: sigloom.read_signal(path) for name, path in sources.items()},
        duration=duration,
        parameters=parameters_of(assignments),
        exact=exact,
        arithmetic=arithmetic,
    )
    for name, path in targets:
        result.save(path, name)
    if plot:
        result.plot(plot)
    for name, samples in result.items():
        peak = np.max(abs(samples), initial=0)
        print(f"{name}: {len(samples):,} samples at {hertz(result.rate(name))}, peak {peak:.4g}")
    for path in written:
        print(f"wrote {path}")
