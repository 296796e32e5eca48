"""`sigloom analyze`."""

import json
import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated

import typer

import sigloom
from sigloom.cli.arguments import Assignments, SystemFile, check_destinations, parameters_of
from sigloom.formats.files import check_suffix
from sigloom.plots.signals import FORMATS

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, with tables of the responses.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Plot the responses as PNG, SVG or PDF.")
]


def analyze(
    system_file: SystemFile,
    start: Annotated[
        str | None, typer.Option("--input", metavar="NAME", help="An input, source or block.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--output", metavar="NAME", help="An output or block.")
    ] = None,
    assignments: Assignments = None,
    view: Annotated[
        str | None, typer.Option(metavar="sampled|end_to_end", help="For a mixed-time system.")
    ] = None,
    as_json: AsJson = False,
    latex: Annotated[
        bool, typer.Option("--latex", help="Print the equation alone, as LaTeX.")
    ] = False,
    plot: Plot = None,
) -> None:
    """Find the transfer function of a linear system, and what follows from it.

    Unless --input and --output pick one, every pair is reported; as JSON they make a list.
    """
    if latex and as_json:
        raise sigloom.SigloomError("the JSON holds the LaTeX too; leave '--latex' out")
    if plot:
        check_suffix(plot, "plot", FORMATS)
        check_destinations([plot], [system_file])
    parameters = parameters_of(assignments)
    system = sigloom.load(system_file)
    find = partial(system.transfer_function, parameters=parameters, view=view)
    pairs = list(
        product(
            [start] if start or not system.inputs else system.inputs,
            [end] if end else system.outputs,
        )
    )
    if len(pairs) > 1 and not (plot or latex):
        print(_all_reported(find, pairs, as_json))
        return
    h = find(start, end)
    text = h.difference_equation(latex=True) if latex else reported(h, as_json)
    if plot:
        h.plot(plot)
    show(text, [plot], as_json or latex)


def _all_reported(
    find: Callable[[str | None, str], sigloom.TransferFunction],
    pairs: Sequence[tuple[str | None, str]],
    as_json: bool,
) -> str:
    """Each pair that has a transfer function. The others get a warning, unless that is all."""
    texts, errors = [], {}
    for start, end in pairs:
        try:
            texts.append(reported(find(start, end), as_json))
        except sigloom.SigloomError as error:
            errors[f"{start or 'the source'} -> {end}"] = error
    if not texts:
        raise next(iter(errors.values()))
    for pair, refusal in errors.items():
        print(f"warning: {pair} is left out: {refusal}", file=sys.stderr)
    return f"[{', '.join(texts)}]" if as_json else "\n\n".join(texts)


def reported(h: sigloom.TransferFunction, as_json: bool) -> str:
    return json.dumps(h.to_dict(), allow_nan=False) if as_json else str(h)


def show(text: str, written: list[Path | None], is_data: bool) -> None:
    """Data stands alone on standard output."""
    print(text)
    for path in filter(None, written):
        print(f"wrote {path}", file=sys.stderr if is_data else sys.stdout)
