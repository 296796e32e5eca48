"""The commands that design and analyse filters."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
