"""The maker of each block type, such as `Gain`. Editors read `_makers.pyi` in its place."""

from sigloom._maker import maker_of
from sigloom.blocks.library import LIBRARY

__all__ = [block.__name__ for block in LIBRARY.values()]
globals().update({block.__name__: maker_of(block) for block in LIBRARY.values()})
