"""Signal-flow block diagrams, drawn as in the textbook and compiled to vector loops.

The names in `__all__` are the public interface. The subpackages are its workings, and may change.
"""

from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sigloom._makers import *  # noqa: F403
    from sigloom._public import *  # noqa: F403
else:
    # Loaded at first use, so that `sigloom --help` does not wait for numpy and the blocks.
    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "__all__" or not name.startswith("_"):
            modules = [import_module(f"sigloom.{each}") for each in ("_makers", "_public")]
            found = {each: getattr(module, each) for module in modules for each in module.__all__}
            globals().update(found, __all__=sorted(found))
        if name not in globals():
            raise AttributeError(f"module 'sigloom' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
