"""The example systems that ship with sigloom."""

from importlib.resources import files

from sigloom.graph.errors import unknown


def example_names() -> list[str]:
    entries = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".yaml") for name in entries if name.endswith(".yaml"))


def example_text(name: str) -> str:
    stem = name.removesuffix(".yaml")
    if stem not in example_names():
        raise unknown("example", name, example_names())
    return files(__name__).joinpath(f"{stem}.yaml").read_text(encoding="utf-8")
