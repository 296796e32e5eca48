import errno
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile

import sigloom as sl
from sigloom.formats.files import replacing_together
from support import chain, noise, refusal

SCIPY_WAVS = sorted((Path(scipy.io.__file__).parent / "tests" / "data").glob("*.wav"))


def result_of(samples, rate=8000, name="y"):
    """A result that holds these very samples."""
    system = sl.System()
    system.output(name, system.input("in", rate))
    result = system.run(np.real(samples))
    result._outputs = {name: np.asarray(samples)}
    return result


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize("path", SCIPY_WAVS, ids=lambda path: path.stem)
def test_wav_of_every_kind(path):
    if "no-data" in path.name or "incomplete" in path.name:
        assert path.name in refusal(sl.read_signal, path)
    elif "early-eof" in path.name:
        with pytest.warns(sl.SigloomWarning, match="truncated"):
            assert len(sl.read_signal(path).samples) == 236
    elif "ulaw" in path.name or "inconsistent" in path.name:
        assert len(sl.read_signal(path).samples) in (5, 9)
    else:
        data, (rate, codes) = sl.read_signal(path), scipy.io.wavfile.read(path)
        top = 1 if codes.dtype.kind == "f" else 2.0 ** (8 * codes.itemsize - 1)
        np.testing.assert_array_equal(data.samples, codes / top - (codes.dtype.kind == "u"))
        assert data.rate == rate


@pytest.mark.parametrize("kind", ["WAV", "RF64", "W64", "AIFF", "AU"])
def test_truncated_audio_warns(kind):
    soundfile.write("a.snd", np.zeros(1000), 8000, format=kind)
    assert len(sl.read_signal("a.snd").samples) == 1000
    Path("a.snd").write_bytes(Path("a.snd").read_bytes()[:-500])
    with pytest.warns(sl.SigloomWarning, match="truncated"):
        assert len(sl.read_signal("a.snd").samples) == 750


def test_truncated_flac_is_refused():
    soundfile.write("a.flac", noise(50_000) / 9, 8000)
    Path("a.flac").write_bytes(Path("a.flac").read_bytes()[:-5000])
    assert "truncated" in refusal(sl.read_signal, "a.flac")


def test_channels_are_picked_by_number_or_side():
    soundfile.write("a.ogg", np.zeros((500, 2)), 8000)
    soundfile.write("a.wav", [[0.5, -0.25]], 8000, subtype="PCM_24")
    assert sl.read_signal("a.ogg").samples.shape == (500, 2)
    assert sl.read_signal("a.wav", columns=[2, "left"]).samples.tolist() == [[-0.25, 0.5]]
    assert "counting from 1" in refusal(sl.read_signal, "a.wav", columns=3)


@pytest.mark.parametrize(
    ("name", "bits"), [("a.wav", 8), ("a.wav", 16), ("a.wav", 32), ("a.flac", 8), ("a.flac", 24)]
)
def test_integer_audio_rounds_and_clips(name, bits):
    top = 2 ** (bits - 1)
    with pytest.warns(sl.SigloomWarning, match="2 sample.s. clipped"):
        result_of([1.5, -9, 1, 124.96 / top, -0.6 / top]).save(name, sample_format=f"int{bits}")
    assert (sl.read_signal(name).samples * top).tolist() == [top - 1, -top, top - 1, 125, -1]


@pytest.mark.parametrize("law", ["ulaw", "alaw"])
def test_companded_audio_keeps_its_sign_at_full_scale(law):
    result_of([-1.0, 1.0, 0.1]).save("a.wav", sample_format=law)
    np.testing.assert_allclose(sl.read_signal("a.wav").samples, [-1, 1, 0.1], rtol=0.03)


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.npy", "a.npz", "a.mat", "a.wav"])
@pytest.mark.parametrize(("shape", "scale"), [((70,), 0.1), ((70, 3), 0.1 + 0.05j)])
def test_files_read_back_exactly(name, shape, scale):
    x = noise(*shape) * scale
    result_of(x, 44_100).save(name, sample_format="float64" if name == "a.wav" else None)
    data = sl.read_signal(name)
    is_split = name == "a.wav" and np.iscomplexobj(x)
    np.testing.assert_array_equal(data.samples, x.reshape(70, -1).view(float) if is_split else x)
    assert data.rate == (None if name == "a.npy" else 44_100)


@pytest.mark.parametrize("name", ["=1+1", "@a", "-y", "+y", "a,b", 'a"b', "time", "rate", "../y"])
def test_names_stay_text(name):
    result = result_of([0.5, 2.0, 1.0], name=name)
    for path in ("a.csv", "a.npz"):
        result.save(path)
        data = sl.read_signal(path)
        assert (data.samples.tolist(), data.rate) == ([0.5, 2, 1], 8000)
    result.save("a.mat")
    assert [each.isidentifier() for each, *_ in scipy.io.whosmat("a.mat")] == [True] * 3
    assert sl.read_signal("a.csv").names == (name,)
    assert Path("a.csv").read_text()[len("time,")] not in "=+-@"
    assert not any("/" in member for member in zipfile.ZipFile("a.npz").namelist())


def test_an_archive_holds_several_clocks():
    system = sl.System()
    x = system.input("x", 100)
    system.output("fast", x)
    system.output("slow", x >> sl.Downsample(2))
    system.run([1, 2, 3, 4]).save("a.npz")
    data = sl.read_signal("a.npz", columns="slow")
    assert (data.samples.tolist(), data.rate) == ([1, 3], 50)
    assert np.load("a.npz")["slow_time"].tolist() == [0, 0.02]
    assert "columns=" in refusal(sl.read_signal, "a.npz")


def test_arrays_as_others_save_them():
    x = np.arange(12).reshape(6, 2)
    np.save("fortran.npy", np.asfortranarray(x).astype(">i2"))
    np.savez_compressed("timed.npz", t=np.float32(np.arange(6) / 1000), a=x[:, 0], b=x[:, 1])
    np.save("records.npy", np.rec.fromarrays([np.arange(6), *x.T], names="time_ms,a,b"))
    scipy.io.savemat("rows.mat", {"a": x[:, 0], "b": x[:, 1], "Fs": 1000, "note": "text"})
    scipy.io.savemat("struct.mat", {"run": {"data": x, "dt": 0.001}})
    for name in ("fortran.npy", "timed.npz", "records.npy", "rows.mat", "struct.mat"):
        data = sl.read_signal(name)
        assert (data.samples.tolist(), data.rate) == (x.tolist(), None if "fort" in name else 1000)


def test_bad_files_are_refused_by_name():
    np.save("objects.npy", np.array([{}], object))
    np.save("cube.npy", np.zeros((2, 2, 2)))
    np.save("cut.npy", np.zeros(100))
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:-8])
    Path("pickle.npz").write_bytes(pickle.dumps([1]))
    Path("new.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    scipy.io.savemat("unknown_type.mat", {"x": [1.0]})
    matlab = Path("unknown_type.mat").read_bytes()
    Path("unknown_type.mat").write_bytes(matlab[:-16] + b"\xff" + matlab[-15:])
    Path("folder.wav").mkdir()
    for name in ("empty.wav", "empty.npy", "book.xlsx"):
        Path(name).touch()
    messages = {path.name: refusal(sl.read_signal, path) for path in Path().iterdir()}
    assert all(message.startswith(f"{name}: ") for name, message in messages.items())
    assert "-v7" in messages["new.mat"]
    assert "name of a file" in refusal(sl.read_signal, None)


def test_a_refused_write_leaves_the_earlier_file():
    Path("a.wav").write_text("earlier")
    assert "whole rate" in refusal(result_of([0.0], "10/3").save, "a.wav")
    assert "did you mean" in refusal(result_of([0.0]).save, "a.wav", sample_format="int61")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.wav": "earlier"}


def test_a_file_keeps_its_permissions_and_its_links():
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    result_of([1.0]).save("link.csv")
    assert Path("link.csv").is_symlink()
    assert Path("real.csv").read_text() == "time,y\n0.0,1.0\n"
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_files_appear_together_or_not_at_all(monkeypatch):
    Path("old").write_text("earlier")
    replace = Path.replace

    def failing(draft, target):
        if target.name == "last":
            raise OSError(errno.EIO, "Input/output error")
        return replace(draft, target)

    def write_all():
        with replacing_together([Path("old"), Path("new"), Path("last")]) as drafts:
            for draft in drafts:
                draft.write_text("later")

    monkeypatch.setattr(Path, "replace", failing)
    assert "last" in refusal(write_all)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old": "earlier"}


@pytest.mark.parametrize(
    ("name", "content", "value"),
    [
        ("h.txt", "1\n2\n1\n", "h.txt"),
        ("h.csv", "1, 2, 1", "h.csv"),
        ("h.csv", "n,h\n0,1\n1,2\n2,1", "{file: h.csv}"),
        ("h.csv", "a,b\n1,0\n2,\n1,", "{file: h.csv, column: a}"),
        ("h.csv", "a;b\n1;1,0\n;2,0\n;1,0", "h.csv"),
    ],
)
def test_coefficients_from_a_file_are_saved_with_the_system(name, content, value):
    Path("sub").mkdir()
    Path("sub", name).write_text(content)
    Path("sub/s.yaml").write_text(
        f"inputs: [x]\nblocks:\n  f: {{type: filter, b: {value}}}\n"
        "wires: [x -> f -> y]\noutputs: [y]"
    )
    text = sl.load("sub/s.yaml").dumps()
    Path("sub", name).unlink()
    assert sl.loads(text).run([1, 0, 0, 0])["y"].tolist() == [1, 2, 1, 0]
    assert refusal(sl.load, "sub/s.yaml").startswith("sub/s.yaml:3:")


def test_one_row_of_sections_stays_a_matrix():
    np.save("sos.npy", [[1, 0, 0, 1, -0.5, 0]])
    assert chain(sl.Filter(sos=Path("sos.npy"))).run([1, 0, 0])["y"].tolist() == [1, 0.5, 0.25]
