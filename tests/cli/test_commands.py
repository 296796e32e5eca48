from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

import sigloom as sl
from sigloom.examples import example_names, example_text
from support import noise


def example(name):
    Path(f"{name}.yaml").write_text(example_text(name))
    return f"{name}.yaml"


def test_the_phone_line_keeps_speech_and_drops_hum_and_hiss(sigloom):
    t = np.arange(24_000) / 48_000
    soundfile.write(
        "in.wav", sum(0.3 * np.sin(2 * np.pi * f * t) for f in (48, 1000, 6000)), 48_000
    )
    status, out, errors = sigloom("run", example("phone_line"), "-i in.wav -o out.wav --plot p.png")
    assert (status, errors) == (0, "")
    assert "out.wav" in out
    y, rate = soundfile.read("out.wav")
    assert (len(y), rate) == (24_000, 48_000)
    level = abs(np.fft.rfft(y[12_000:])) / 6000
    assert level[250] == pytest.approx(0.285, abs=0.01)
    assert max(level[12], level[500], level[1500]) < 1e-3
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_csv_reads_back_exactly(sigloom):
    x = noise(50, 2)
    rows = (f"{n / 44_100!r},{a!r},{b!r}" for n, (a, b) in enumerate(x.tolist()))
    Path("in.csv").write_text("\n".join(["time,left,right", *rows]))
    status, _, _ = sigloom(
        "run", example("echo"), "-i x=in.csv -o y=out.csv --set samples=7 --exact"
    )
    assert status == 0
    assert Path("out.csv").read_text().startswith("time,y_1,y_2\n0.0,")
    data = sl.read_signal("out.csv")
    assert data.rate == 44_100
    wanted = sl.load("echo.yaml").run(x, parameters={"samples": 7}, exact=True)["y"]
    np.testing.assert_array_equal(data.samples, wanted)


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_listed_checked_and_drawn(sigloom, name):
    assert name in sigloom("example")[1]
    Path("s.yaml").write_text(sigloom("example", name)[1])
    status, out, _ = sigloom("check s.yaml")
    assert (status, "Plan" in out) == (0, True)
    assert sigloom("draw s.yaml -o s.svg")[::2] == (0, "")
    assert ElementTree.parse("s.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run absent.yaml", "absent.yaml"),
        ("run phone_line.yaml", "-i x=FILE"),
        ("run phone_line.yaml -i absent.wav", "absent.wav"),
        ("run phone_line.yaml -i slow.wav -o out.wav", "48 kHz"),
        ("run echo.yaml -i slow.wav -o slow.wav", "would be lost"),
        ("run echo.yaml -i slow.wav -o out.xyz", ".wav"),
        ("run echo.yaml -i slow.wav -o yy=out.wav", "did you mean 'y'"),
        ("run echo.yaml -i slow.wav -o absent/out.wav", "no folder"),
        ("run echo.yaml -i slow.wav --set fedback=1", "did you mean 'feedback'"),
        ("run converter.yaml -o all.csv", "different clocks"),
        ("draw echo.yaml -o out.doc", ".svg"),
        ("example phone_lime", "did you mean 'phone_line'"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(sigloom, arguments, words):
    for name in ("phone_line", "echo", "converter"):
        example(name)
    soundfile.write("slow.wav", np.zeros(10), 8000)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, errors = sigloom(arguments)
    assert (status, errors.count("error:")) == (2, 1)
    assert words in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
