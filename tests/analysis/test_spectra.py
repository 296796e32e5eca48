import numpy as np
import pytest
from scipy import signal

import sigloom as sl
from support import assert_close, chain, noise, refusal


def result_of(x):
    return chain(sl.Gain(1), rate=1000).run(x)


@pytest.mark.parametrize("window", ["rectangular", "hann", "blackman"])
def test_a_tone_reads_its_amplitude_and_phase(window):
    t = np.arange(500) / 1000
    found = result_of(0.5 + 3 * np.cos(2 * np.pi * 100 * t + 1)).spectrum(window=window)
    assert found.frequencies[50] == 100
    assert_close(found.values[[0, 50]], [0.5, 3 * np.exp(1j)])
    found = result_of(2 * np.exp(-2j * np.pi * 100 * t)).spectrum("y", window=window)
    assert (found.frequencies[found.amplitude.argmax()], found.amplitude.max()) == (
        -100,
        pytest.approx(2),
    )


def test_the_running_spectrum_has_windowed_frames_that_overlap_by_four_fifths():
    x = noise(1000, 2)
    found = result_of(x).spectrogram(length=100)
    f, t, wanted = signal.stft(x[:, 1], 1000, "hann", 100, 80, boundary=None, padded=False)
    assert_close(found.frequencies, f)
    assert_close(found.times, t)
    assert_close(found.values[1:-1, :, 1], 2 * wanted[1:-1])


def test_spectra_are_plotted_and_bad_requests_refused(tmp_path):
    result = result_of(noise(300))
    for found in (result.spectrum(), result.spectrogram(), result_of([0]).spectrogram()):
        found.plot(tmp_path / "plot.svg")
        assert "amplitude (dB re 1)" in (tmp_path / "plot.svg").read_text()
    assert "'length'" in refusal(result.spectrogram, length=301)
    assert "'overlap'" in refusal(result.spectrogram, overlap=80)
    assert "did you mean 'hann'" in refusal(result.spectrum, window="han")
    assert "no samples" in refusal(result_of([]).spectrum)
