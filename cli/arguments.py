"""Arguments that several commands share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from sigloom.formats.yaml_tree import parse_yaml
from sigloom.graph.errors import Origin, SigloomError, listed, unknown

SystemFile = Annotated[Path, typer.Argument(metavar="SYSTEM", help="A system file, in YAML.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter.")
]
Exact = Annotated[bool, typer.Option("--exact", help="Do each operation as it is drawn.")]


def parameters_of(assignments: Iterable[str] | None) -> dict[str, object]:
    parameters = {}
    for assignment in assignments or ():
        name, _, value = (part.strip() for part in assignment.partition("="))
        if not value:
            raise SigloomError(f"cannot read '--set {assignment}'; write it as NAME=VALUE")
        parameters[name] = parse_yaml(value, "--set").raw() if value[0] == "[" else value
    return parameters


def named_file(argument: str, what: str, names: Sequence[str]) -> tuple[str | None, Path]:
    """Split `NAME=FILE`. A bare file has no name, even if it has an `=` in its path."""
    for name in names:
        if argument.startswith(f"{name}="):
            return name, Path(argument[len(name) + 1 :]).expanduser()
    name, equals, _ = argument.partition("=")
    if equals and name.isidentifier() and not Path(argument).exists():
        raise unknown(what, name, names)
    return None, Path(argument)


def only_name(what: str, names: Sequence[str], path: Path) -> str:
    if len(names) == 1:
        return names[0]
    advice = f"pick one of {listed(names)}, as in {names[0]}={path}" if names else "leave it out"
    raise SigloomError(f"the system has {len(names)} {what}s; {advice}", Origin(str(path)))


def check_destinations(written: Sequence[Path], read: Iterable[Path]) -> None:
    """Refuse before any work what would destroy a file or could not be written."""
    sources = [path for path in read if path.exists()]
    for position, path in enumerate(written):
        if path.exists() and any(map(path.samefile, sources)):
            cause = "it is also read by this command, and would be lost; choose another name"
        elif path.resolve() in map(Path.resolve, written[:position]):
            cause = "it would be written twice; give each its own name"
        elif not path.parent.is_dir():
            cause = f"there is no folder '{path.parent}'; create it first"
        else:
            continue
        raise SigloomError(cause, Origin(str(path)))
