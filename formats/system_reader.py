"""Read a system file into a graph."""

from dataclasses import replace
from pathlib import Path

from sigloom.formats.files import PathLike, read_text
from sigloom.formats.yaml_tree import Item, parse_yaml
from sigloom.graph.errors import Origin, SigloomError, located, unknown
from sigloom.graph.flatten import MOST_NESTING
from sigloom.graph.model import BlockSpec, Graph, Settings, Terminal, Wire, fresh_name
from sigloom.graph.terminals import Options

FORMAT_VERSION = 1
_SECTIONS = ("parameters", "inputs", "outputs", "blocks", "wires", "systems")
_KEYS = ("sigloom", "name", "description", *_SECTIONS, *Options.declared_keys())
_NULLS = (None, "~", "null")


def read_system(path: PathLike) -> Graph:
    return _Reader().file(Path(path))


def parse_system(text: str) -> Graph:
    """Files that it names are looked for from the current folder."""
    return _Reader().graph(parse_yaml(text.removeprefix("\ufeff"), None), "system")


class _Reader:
    def __init__(self) -> None:
        self.opened: list[Path] = []
        self.done: dict[Path, Graph] = {}

    def file(self, path: Path) -> Graph:
        text, identity = read_text(path), path.resolve()
        if identity in self.opened or len(self.opened) > MOST_NESTING:
            raise SigloomError(f"'{path}' includes itself, or files nest over {MOST_NESTING} deep")
        if identity not in self.done:
            self.opened.append(identity)
            self.done[identity] = self.graph(parse_yaml(text, str(path)), path.stem)
            self.opened.pop()
        return self.done[identity]

    def graph(self, item: Item, default_name: str) -> Graph:
        keys = item.mapping("a system", "blocks: {g: {type: gain, gain: 2}}")
        _check_version(keys.get("sigloom"))
        for name, entry in keys.items():
            if name not in _KEYS:
                with located(entry.origin):
                    raise unknown("key", name, _KEYS)
        empty = Item(None, item.origin)
        parameters, inputs, outputs, blocks, wires, systems = (
            keys.get(k, empty) for k in _SECTIONS
        )
        subsystems = {
            name: self.graph(entry, name)
            for name, entry in systems.mapping("'systems'", "stage: {inputs: [x], ...}").items()
        }
        specs = [
            self.block(name, entry, subsystems)
            for name, entry in blocks.mapping("'blocks'", "g: {type: gain, gain: 2}").items()
        ]
        texts = {
            k: keys[k].text(f"'{k}'") for k in ("name", "description") if keys.get(k, empty).value
        }
        return Graph(
            name=texts.get("name", default_name),
            description=texts.get("description", ""),
            parameters=_parameters(parameters),
            options=_settings({k: keys[k] for k in Options.declared_keys() if k in keys}),
            inputs=_terminals(inputs, "input"),
            outputs=_terminals(outputs, "output"),
            blocks=tuple(specs),
            wires=tuple(map(_wire, _items(wires))),
            systems=subsystems,
            origin=Origin(item.origin.file) if item.origin.line == 1 else item.origin,
        )

    def block(self, name: str, item: Item, subsystems: dict[str, Graph]) -> BlockSpec:
        """A file that the block uses joins `subsystems`, so that the graph stands on its own."""
        with located(item.origin, name):
            if isinstance(item.value, str):
                return BlockSpec(name, item.value, Settings(), item.origin)
            keys = dict(item.mapping("a block", f"{name}: {{type: gain, gain: 2}}"))
            if "type" not in keys:
                raise SigloomError("the key 'type' is missing; add it, as in 'type: gain'")
            type = keys.pop("type").text("'type'")
            if type.casefold() == "system" and type not in subsystems:
                if "file" not in keys:
                    raise SigloomError("the key 'file' is missing; add the system file's path")
                graph = self.included(keys.pop("file"))
                known = (each for each, other in subsystems.items() if other is graph)
                type = next(known, None) or fresh_name(f"{graph.name}.yaml", subsystems)
                subsystems[type] = graph
            return BlockSpec(name, type, _settings(keys), item.origin)

    def included(self, item: Item) -> Graph:
        path = Path(item.origin.file or ".").parent / item.text("'file'")
        if "\0" in str(path) or not path.is_file():
            raise SigloomError(f"there is no file '{path}'; give its path from this file's folder")
        return self.file(path)


def _check_version(item: Item | None) -> None:
    if item and item.value not in (str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
        raise SigloomError(
            f"the file has format version {item.raw()}, but this sigloom reads version "
            f"{FORMAT_VERSION}; upgrade sigloom, or correct the number",
            item.origin,
        )


def _items(item: Item) -> list[Item]:
    return item.value if isinstance(item.value, list) else [item] * (item.value is not None)


def _settings(keys: dict[str, Item]) -> Settings:
    for name, item in keys.items():
        if item.value is None:
            hint = "quote an expression that has a comma" if ")" in name else "write 'key: value'"
            raise SigloomError(f"'{name}' has no value; {hint}", item.origin)
    given = {name: item for name, item in keys.items() if item.value not in _NULLS}
    values = {name: item.raw() for name, item in given.items()}
    return Settings(values, {name: item.origin for name, item in given.items()})


def _parameters(item: Item) -> Settings:
    keys = item.mapping("'parameters'", "parameters: {fs: 8 kHz}")
    for name, entry in keys.items():
        if not name.isidentifier():
            cause = f"'{name}' cannot name a parameter; use letters, digits and '_'"
            raise SigloomError(cause, entry.origin)
    return _settings(keys)


def _terminals(item: Item, kind: str) -> tuple[Terminal, ...]:
    terminals = []
    for entry in _items(item):
        if not isinstance(entry.value, dict):
            terminals.append(Terminal(entry.text(f"the name of an {kind}"), None, entry.origin))
            continue
        for name, details in entry.value.items():
            if details.value in _NULLS:
                details = replace(details, value=None)
            keys = details.mapping(f"the {kind} '{name}'", f"{name}: {{rate: 48 kHz}}")
            for key in set(keys) - {"rate"}:
                with located(keys[key].origin):
                    raise unknown(f"key of {kind} '{name}':", key, ["rate"])
            terminals.append(Terminal(name, _settings(keys).values.get("rate"), details.origin))
    return tuple(terminals)


def _wire(item: Item) -> Wire:
    return Wire.parse(item.text("a wire, such as '- x -> gain -> y',"), item.origin)
