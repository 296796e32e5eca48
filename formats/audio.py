"""Audio files, through libsndfile."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigloom.formats.files import file_errors
from sigloom.formats.recording import Recording
from sigloom.graph.errors import SigloomError, SigloomWarning
from sigloom.graph.quantities import hertz


def read_audio(path: Path) -> Recording:
    import soundfile

    with file_errors(path, "read"), path.open("rb") as file:
        try:
            samples, rate = soundfile.read(file)
        except soundfile.LibsndfileError as error:
            raise SigloomError(f"cannot read it as audio: {error.error_string}") from None
    channels = samples.shape[1] if samples.ndim > 1 else 1
    return Recording(samples, float(rate), tuple(f"channel {k + 1}" for k in range(channels)))


def write_audio(path: Path, samples: NDArray[np.float64], rate: float) -> None:
    """As 32-bit floats, which hold levels past ±1."""
    import soundfile

    if rate != round(rate) or rate >= 2**31:
        raise SigloomError(f"a WAV file needs a whole rate in Hz, not {hertz(rate)}; write a .csv")
    if (peak := np.nanmax(abs(samples), initial=0)) > 1:
        cause = f"the output peaks at {peak:.3g}; it is stored whole, but players clip past 1"
        warnings.warn(cause, SigloomWarning, stacklevel=2)
    soundfile.write(path, samples, round(rate), subtype="FLOAT", format="WAV")
