"""Reading text, and writing files whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sigloom.graph.errors import Origin, SigloomError, listed

PathLike = str | os.PathLike[str]


@contextmanager
def file_errors(path: PathLike, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise SigloomError(f"cannot {verb} the file: {cause}", Origin(str(path))) from None


def read_text(path: PathLike) -> str:
    """UTF-8, or what a byte-order mark declares."""
    with file_errors(path, "read"):
        data = Path(path).read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        origin = Origin(str(path), data.count(b"\n", 0, error.start) + 1)
        raise SigloomError("this is not UTF-8 or UTF-16 text; save it as UTF-8", origin) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A path to write to, with the same extension, which takes the place of `path` on success."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    with file_errors(path, "write"):
        draft.touch()
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def check_suffix(path: PathLike, what: str, suffixes: Sequence[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        cause = f"the name of a {what} must end in one of {listed(suffixes)}"
        raise SigloomError(cause, Origin(str(path)))
