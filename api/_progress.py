"""The progress bar of long runs and sweeps."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str, is_wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Gives a function of the share done. Drawn on a terminal, or as a notebook's widget."""
    has_widgets = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets")
    if not (is_wanted and (has_widgets or (sys.stderr and sys.stderr.isatty()))):
        yield lambda share: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda share: bar.update(task, total=1, completed=share)
