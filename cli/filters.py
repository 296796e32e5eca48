"""The commands that design and analyse filters."""

from collections.abc import Callable

from sigloom.cli.analyze import analyze
from sigloom.cli.design import design

COMMANDS: tuple[Callable[..., None], ...] = (design, analyze)
