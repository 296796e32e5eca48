"""The part of a system that draws it."""

from sigloom._wiring import Wiring
from sigloom.diagrams import automatic
from sigloom.formats.files import PathLike, check_suffix, replacing


class Drawing(Wiring):
    def draw(self, path: PathLike) -> None:
        """Draw the block diagram as SVG, PNG, PDF or DOT."""
        check_suffix(path, "diagram", automatic.FORMATS)
        source = automatic.dot_source(self._model().resolved)
        with replacing(path) as draft:
            automatic.render(source, draft)
