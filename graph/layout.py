"""Which layout of saved states a filter's sections are being made for.

What the delays of a cascade hold depends on the order, the pairing and the scaling of its sections.
In layout 1, ties in these fall by the last bit of each root. So every step from a filter's keys to
its sections has to know, and for layout 1 to round as it did in the version that saved the state.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IS_FIRST = ContextVar("is_first_layout", default=False)


def is_first_layout() -> bool:
    return _IS_FIRST.get()


@contextmanager
def in_layout(layout: int) -> Iterator[None]:
    token = _IS_FIRST.set(layout == 1)
    try:
        yield
    finally:
        _IS_FIRST.reset(token)
