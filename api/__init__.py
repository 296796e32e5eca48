"""Signal-flow block diagrams, drawn as in the textbook and compiled to vector loops.

The names in `__all__` are the public interface. The subpackages are its workings, and may change.
"""

from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sigloom._makers import *  # noqa: F403
    from sigloom._public import *  # noqa: F403
else:
    # Each name is loaded at its first use, so that a run waits for no more than it needs.
    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "__all__":
            return sorted([*import_module("sigloom._makers").__all__, *_homes()])
        if not name.startswith("_"):
            home = _homes().get(name)
            module = import_module(home or "sigloom._makers")
            if home or name in module.__all__:
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'sigloom' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]

    def _homes() -> dict[str, str]:
        """The module of each public name, read from the imports of `_public` without doing them."""
        import ast
        from importlib import import_module
        from importlib.util import find_spec

        public = "sigloom._public"
        if (source := find_spec(public).loader.get_source(public)) is None:
            return dict.fromkeys(import_module(public).__all__, public)
        imports = (each for each in ast.parse(source).body if isinstance(each, ast.ImportFrom))
        return {alias.name: each.module for each in imports for alias in each.names}
