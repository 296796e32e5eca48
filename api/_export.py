"""Writing a system as C."""

from pathlib import Path

from sigloom._model import Model
from sigloom.formats.files import PathLike, check_suffix, replacing
from sigloom.graph.errors import Origin, SigloomError
from sigloom.scheduler.c_export import c_source
from sigloom.scheduler.plan import Request


def export_c(model: Model, path: PathLike) -> None:
    check_suffix(path, "C source file", [".c"])
    source, header = Path(path), Path(path).with_suffix(".h")
    if not header.name.isprintable() or set(header.name) & set("\"'\\?"):
        raise SigloomError(
            "C cannot include a header of this name; use a plainer one", Origin(str(path))
        )
    code = c_source(
        model.expansion.nodes, Request(model.resolved.flat.options), model.graph.name, source.stem
    )
    with replacing(source) as source_draft, replacing(header) as header_draft:
        source_draft.write_text(code.source, encoding="utf-8")
        header_draft.write_text(code.header, encoding="utf-8")
