"""Signal-flow block diagrams, drawn as in the textbook and compiled to vector loops.

The names in `__all__` are the public interface. The subpackages are its workings, and may change.
"""

from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sigloom._public import *  # noqa: F403
else:
    # Loaded at first use, so that `sigloom --help` does not wait for numpy and the blocks.
    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "__all__" or not name.startswith("_"):
            public = import_module("sigloom._public")
            globals().update({each: getattr(public, each) for each in [*public.__all__, "__all__"]})
        if name not in globals():
            raise AttributeError(f"module 'sigloom' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
