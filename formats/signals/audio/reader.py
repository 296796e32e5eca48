"""Read audio files, through libsndfile."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sigloom.formats.signals.source import (
    Data,
    Reading,
    Source,
    channel_names,
    check_fits_in_memory,
    cut,
    picked_channels,
    rows_per_stretch,
)
from sigloom.graph.errors import Origin, SigloomError, warning_at

# What libsndfile logs when a header promises more than the file holds.
_SHORTFALL = re.compile(
    r"(?im)^ *(?:data|SSND|BODY|data size|riff size|(?-i:riff)) *: *(\d+) \(should be (\d+)\)"
)
# Programs that write to a pipe cannot go back to fill in the size, and leave one of these.
_OPEN_ENDED = range(2**31 - 2**13, 2**31), range(2**32 - 64, 2**32)
_UNKNOWN_LENGTH = 2**62


class NotAudioError(SigloomError):
    """The file is in no format that libsndfile knows."""


def open_audio(path: Path, reading: Reading) -> Source:
    import soundfile

    if path.suffix.lower() == ".raw":
        raise SigloomError("raw audio does not say how it is coded; convert it to WAV")
    try:
        with sound_file(path) as file:
            length, rate, channels = file.frames, file.samplerate, file.channels
            is_estimate = file.format in ("MP3", "OGG") or length > _UNKNOWN_LENGTH
            log = file.extra_info
    except soundfile.LibsndfileError as error:
        if "unimplemented" in error.error_string and (wide := _wide_wav(path)):
            return _chosen(wide, reading)
        kind = NotAudioError if error.code == 1 else SigloomError
        cause = error.error_string.rstrip(".")
        raise kind(f"cannot read it as audio ({cause}); export it again, as WAV or FLAC") from None
    if is_estimate:
        length = sum(map(len, _decoded(path)))
    _check_whole(path, log, length)
    return _chosen(
        Source(channel_names(channels), length, lambda: _decoded(path), float(rate)), reading
    )


def sound_file(path: Path, *arguments: Any, **keywords: Any) -> Any:
    """Opened by name: through a Python file, libsndfile's callbacks would swallow Ctrl-C."""
    import soundfile

    name = str(path.absolute()) if os.name == "nt" else os.fsencode(path.absolute())
    return soundfile.SoundFile(name, *arguments, **keywords)


def _decoded(path: Path) -> Iterator[Data]:
    import soundfile

    count = 0
    try:
        with sound_file(path) as file:
            while len(samples := file.read(rows_per_stretch(file.channels), always_2d=True)):
                count += len(samples)
                yield samples
    except soundfile.LibsndfileError as error:
        raise SigloomError(
            f"the audio is truncated or damaged after sample {count:,} "
            f"({error.error_string.rstrip('.')}); copy or export it again",
            Origin(str(path)),
        ) from None


def _check_whole(path: Path, log: str, length: int) -> None:
    sizes = [(int(promised), int(held)) for promised, held in _SHORTFALL.findall(log)]
    if "file seems to be truncated" in log.lower() or any(
        promised > held + 1 and not any(promised in each for each in _OPEN_ENDED)
        for promised, held in sizes
    ):
        cause = f"the file is truncated: its header promises more than the {length:,} samples read"
        warnings.warn(warning_at(cause, Origin(str(path)), None), stacklevel=2)
    if not length and path.stat().st_size > 2**13:
        raise SigloomError(
            "its header counts no samples, as when a recording was cut off; "
            "repair it in an audio editor"
        )


def _wide_wav(path: Path) -> Source | None:
    """Integer WAV of over 32 bits, which libsndfile lacks."""
    from scipy.io import wavfile

    check_fits_in_memory(path.stat().st_size // 5)
    try:
        with warnings.catch_warnings(action="ignore"):
            rate, codes = wavfile.read(path)
    except Exception:  # SciPy meets a damaged header with all kinds of exception.
        return None
    if codes.dtype.kind != "i" or codes.itemsize != 8 or not rate:
        return None
    samples = np.column_stack([codes]) / 2.0**63
    return Source(channel_names(samples.shape[1]), len(samples), lambda: cut(samples), float(rate))


def _chosen(source: Source, reading: Reading) -> Source:
    if not reading.columns:
        return source
    channels = picked_channels(reading.columns, source.names)
    return Source(
        tuple(source.names[k] for k in channels),
        source.length,
        lambda: (samples[:, channels] for samples in source.stretches()),
        source.rate,
    )
