"""Write WAV and FLAC. Integer formats round to the nearest code and clip; they never wrap."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sigloom.formats.signals.audio.reader import sound_file
from sigloom.formats.signals.sink import Job, Write, real_columns
from sigloom.formats.signals.source import Data
from sigloom.graph import kinds
from sigloom.graph.errors import Origin, SigloomError, StorageError, listed, located, warning_at
from sigloom.graph.quantities import hertz

# libsndfile's name for each sample format, and the bits that an integer one is rounded to.
_WAV = {
    "float32": ("FLOAT", None),
    "float64": ("DOUBLE", None),
    "int8": ("PCM_U8", 8),
    "int16": ("PCM_16", 16),
    "int24": ("PCM_24", 24),
    "int32": ("PCM_32", 32),
    "ulaw": ("ULAW", 16),
    "alaw": ("ALAW", 16),
}
_FLAC = {"int24": ("PCM_24", 24), "int16": ("PCM_16", 16), "int8": ("PCM_S8", 8)}
SAMPLE_FORMAT = kinds.choice(
    *_WAV,
    **{f"{prefix}{n}": f"int{n}" for prefix in ("", "pcm", "s") for n in (8, 16, 24, 32)},
    float="float32",
    double="float64",
    uint8="int8",
    mulaw="ulaw",
)
_MOST_WAV_BYTES = 2**32 - 2**16


@contextmanager
def audio_sink(job: Job) -> Iterator[Write]:
    """A complex channel becomes two: in-phase, then quadrature."""
    is_flac = job.path.suffix.lower() == ".flac"
    formats = _FLAC if is_flac else _WAV
    with located(None, about="the sample format"):
        chosen = SAMPLE_FORMAT.read(job.sample_format or next(iter(formats)), {})
    if chosen not in formats:
        raise SigloomError(f"FLAC holds only {listed(formats)}; choose one, or write a .wav")
    subtype, bits = formats[chosen]
    file = _opened(job, subtype, is_flac, bits or (64 if chosen == "float64" else 32))
    levels = _Levels(bits, chosen)

    def write(stretches: Sequence[Data]) -> None:
        codes = levels.coded(real_columns(stretches[0]))
        with _disk_errors(job):
            file.write(codes)

    try:
        yield write
    except BaseException:
        with suppress(RuntimeError):
            file.close()
        raise
    with _disk_errors(job):
        file.close()
        # libsndfile does not report a failure to write what it had held back.
        with sound_file(job.draft) as written:
            written.seek(max(0, levels.length - 1))
            if written.frames != levels.length or len(written.read(1)) < min(1, levels.length):
                raise RuntimeError
    for cause in levels.complaints():
        warnings.warn(warning_at(cause, Origin(str(job.path)), None), stacklevel=2)


def _opened(job: Job, subtype: str, is_flac: bool, bits: int) -> Any:
    if len(job.tracks) > 1:
        raise SigloomError("an audio file holds one output; pick it by name, as NAME=FILE")
    (track,) = job.tracks
    rate, channels = track.clock.rate, len(track.column_names)
    kind, top_rate, most_channels = ("FLAC", 655_350, 8) if is_flac else ("WAV", 2**31 - 1, 1024)
    if rate.denominator != 1 or rate > top_rate:
        raise SigloomError(
            f"a {kind} file needs a whole rate in Hz, up to {hertz(top_rate)}, "
            f"not {hertz(rate)}; write a .csv or .npz"
        )
    if channels > most_channels:
        raise SigloomError(f"a {kind} file holds {most_channels} channels at most; write a .npz")
    if is_flac and (not track.length or (rate > 65_535 and rate % 10)):
        raise SigloomError("FLAC needs a sample, and tens of Hz above 65,535 Hz; write a .wav")
    if not is_flac and track.length * channels * bits // 8 > _MOST_WAV_BYTES:
        kind = "RF64"
    with _disk_errors(job):
        return sound_file(job.draft, "w", int(rate), channels, subtype, format=kind)


@contextmanager
def _disk_errors(job: Job) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, AssertionError):  # soundfile asserts that all was written.
        cause = "cannot write the file; check that its disk has space"
        raise StorageError(cause, Origin(str(job.path))) from None


class _Levels:
    """Codes samples, and keeps count of those that do not fit."""

    def __init__(self, bits: int | None, sample_format: str) -> None:
        self.bits, self.sample_format = bits, sample_format
        self.length = self.past_full_scale = self.undefined = 0
        self.peak = 0.0

    def coded(self, samples: Data) -> Data:
        self.length += len(samples)
        if not (samples.min(initial=0) >= -1 and samples.max(initial=0) <= 1):
            sizes = abs(samples)
            self.peak = np.fmax.reduce(sizes, axis=None, initial=self.peak)
            self.past_full_scale += int(np.count_nonzero(sizes > 1))
            if self.bits:
                self.undefined += int(np.count_nonzero(np.isnan(samples)))
                samples = np.nan_to_num(np.clip(samples, -1, 1))
        if not self.bits:
            with np.errstate(over="ignore"):
                return samples.astype(self.sample_format)
        top = 2.0 ** (self.bits - 1)
        # libsndfile's µ-law coder overflows at the most negative code.
        lowest = 1 - top if self.sample_format.endswith("law") else -top
        scaled = samples * top
        np.rint(scaled, out=scaled).clip(lowest, top - 1, out=scaled)
        # It takes the high bits of what it is given.
        codes: Data = scaled.astype(np.int16 if self.bits <= 16 else np.int32)
        codes <<= 8 * codes.itemsize - self.bits
        return codes

    def complaints(self) -> Iterator[str]:
        if self.past_full_scale and self.bits:
            yield (
                f"{self.past_full_scale:,} sample(s) clipped at full scale, as the output peaks at "
                f"{self.peak:.4g}; lower the gain, or write a WAV file as float32"
            )
        elif self.past_full_scale:
            yield f"the output peaks at {self.peak:.4g}; it is kept whole, but players clip past 1"
        if self.undefined:
            yield f"{self.undefined:,} sample(s) are NaN, and were written as 0"
