"""Drawing without matplotlib's remarks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sigloom.diagrams.fonts import quiet_matplotlib


@contextmanager
def quietly() -> Iterator[None]:
    """Neither a name's missing glyph nor the listing of fonts is the user's concern."""
    with quiet_matplotlib(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield
