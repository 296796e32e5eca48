"""The own blocks that this process knows: those registered from Python or by a package."""

import re
from contextlib import suppress

from sigloom.blocks.library import LIBRARY, RESERVED
from sigloom.graph.declaration import Block, find_type
from sigloom.graph.errors import SigloomError, located
from sigloom.graph.model import BlockSpec, Graph

ENTRY_POINTS = "sigloom.blocks"
_REGISTERED: dict[str, type[Block]] = {}


def register(block: type[Block]) -> None:
    """A second block of one name takes the first one's place, as when a cell is run again."""
    if (
        _is_built_in(block.type)
        or block.type == "system"
        or not re.fullmatch(r"[\w.-]+", block.type)
    ):
        raise SigloomError(
            "the name is that of a built-in type, or is no plain word; choose another"
        )
    _REGISTERED[block.type] = block


def _is_built_in(name: str) -> bool:
    """Own blocks may have had the name of any other type before it came, so they go before it."""
    return _library_type(name) in RESERVED


def _library_type(name: str) -> str | None:
    with suppress(SigloomError):
        return find_type(name, LIBRARY).type
    return None


def own_types(graph: Graph) -> dict[str, type[Block]]:
    """Those that a graph uses; with a type that is unknown, all, so that one can be suggested."""
    specs: dict[str, BlockSpec] = {}
    subsystems: set[str] = set()
    waiting, seen = [graph], set()
    while waiting:
        if id(current := waiting.pop()) not in seen:
            seen.add(id(current))
            specs |= {spec.type: spec for spec in current.blocks}
            subsystems |= set(current.systems)
            waiting += current.systems.values()
    wanted = [name for name in specs if name not in subsystems and not _is_built_in(name)]
    for name in wanted:
        if name not in _REGISTERED:
            _load_entry_point(specs[name])
    is_known = all(name in _REGISTERED or _library_type(name) for name in wanted)
    found = {name: block for name, block in _REGISTERED.items() if name in wanted or not is_known}
    built_in = {LIBRARY[name].__name__: LIBRARY[name] for name in found if name in LIBRARY}
    return built_in | {
        name: block for name, block in found.items() if not _means_built_in(specs.get(name), block)
    }


def _means_built_in(spec: BlockSpec | None, own: type[Block]) -> bool:
    """Whether its keys are those of the built-in type of that name, and not the own block's."""
    if spec is None or spec.type not in LIBRARY:
        return False
    keys = spec.settings.values.keys()
    return keys <= LIBRARY[spec.type].declared_keys().keys() and not (
        keys <= own.declared_keys().keys()
    )


def spelling_of(block: type[Block]) -> str:
    """Its type's name; in CamelCase for a built-in type whose name an own block has taken."""
    return (
        block.type
        if _REGISTERED.get(block.type, block) is block or block.type not in LIBRARY
        else block.__name__
    )


def _load_entry_point(spec: BlockSpec) -> None:
    """Only an installed package can say what is imported: a file just names a type."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS, name=spec.type):
        with located(spec.origin, spec.name):
            try:
                entry.load()
            except Exception as error:
                raise SigloomError(
                    f"its type comes from '{entry.value}', which failed to load ({error}); "
                    "mend or reinstall that package"
                ) from error
