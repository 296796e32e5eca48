"""Care in the use of other libraries: one thread at a time, and no Ctrl-C in mid-step."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit a half-made library, nor a lock that no thread of its own holds.
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


@contextmanager
def undisturbed() -> Iterator[None]:
    """For importing or calling numba and LLVM.

    Two threads that import such a library at once can each find it half made. A KeyboardInterrupt
    leaves it half made too, or is lost in its callbacks and finalizers. So a first Ctrl-C waits
    for the end, and only a second one acts at once.
    """
    with _LOCK, _interrupts_held():
        yield


@contextmanager
def _interrupts_held() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {
        int(number): handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main
        and callable(handler := signal.getsignal(number))
        and getattr(handler, "func", None) is not _hold
    }
    held: list[int] = []
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_hold, held, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            handlers[held[0]](held[0], None)


def _hold(held: list[int], handler: Callable[..., object], number: int, frame: object) -> None:
    held.append(number)
    if len(held) > 1:
        handler(number, frame)
