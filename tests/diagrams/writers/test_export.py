"""The files that a diagram is written to."""

import html
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pygraphviz
import pytest
from matplotlib.image import imread

import sigloom as sl
from sigloom.diagrams.writers.painting import DPI
from support import refusal
from support.hand_wired import SYSTEMS, hand_wired
from support.proofreading import assert_clean, by_name, filtered

NAMES = ["a:b", "x\\", "<b>", "node", '"', "Größe", "$x^2_%&#{}~", "&amp;", "\\N", "end", "温度"]
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def written(tmp_path):
    def write(system, suffix, **options):
        system.draw(tmp_path / f"diagram{suffix}", **options)
        return (tmp_path / f"diagram{suffix}").read_text(encoding="utf-8")

    return write


@pytest.fixture(scope="module")
def awkward():
    system = sl.System("<&>")
    signal = system.input("in")
    for name in NAMES:
        signal = system.add(sl.Quantizer(8), signal, name=name)
    system.output("out", signal)
    return system


def svg_texts(source):
    return ["".join(each.itertext()) for each in ElementTree.fromstring(source).iter(f"{SVG}text")]


def test_names_stay_text_in_svg(awkward, written):
    assert set(NAMES) < set(svg_texts(written(awkward, ".svg")))
    assert_clean(awkward.draw()._page)


def test_names_stay_text_when_graphviz_draws_the_dot(awkward, written):
    graph = pygraphviz.AGraph(string=written(awkward, ".dot"))
    assert set(NAMES) < set(svg_texts(graph.draw(format="svg", prog="nop2")))


def test_names_stay_text_in_mermaid(awkward, written):
    labels = re.findall(r'^    n\d+\["([^"<>\\`$&]*)<br>', written(awkward, ".mmd"), re.MULTILINE)
    assert [html.unescape(re.sub(r"#(\d+);", r"&#\1;", label)) for label in labels] == NAMES


def test_names_stay_text_in_tikz(awkward, written):
    source = written(awkward, ".tikz")
    assert source.isascii()
    assert r"Gr\"{o}{\ss}e" in source
    assert "{$<$b$>$}" in source
    for body in re.findall(r"\\node\[.*?\] at \S+ (.*);", source):
        bare = re.sub(r"\\[#%&_{}]", "", body)
        assert not set(bare) & set("#%&_^~")
        assert bare.count("{") == bare.count("}")
    assert source in written(awkward, ".tex")


def test_dot_has_the_laid_out_positions_and_straight_edges(written):
    system = filtered(b=[0.2, 0.3, 0.4], a=[1, 0.5, 0.6], form="direct")
    graph = pygraphviz.AGraph(string=written(system, ".dot"))
    shapes = [node.attr["shape"] or "box" for node in graph.nodes()]
    assert [shapes.count(shape) for shape in ("box", "triangle", "circle")] == [4, 5, 4]
    spots = {node: node.attr["pos"].split(",") for node in graph.nodes()}
    assert all(spots[a][0] == spots[b][0] or spots[a][1] == spots[b][1] for a, b in graph.edges())


def test_mermaid_has_every_wire_with_its_sign_and_domain(written):
    source = written(hand_wired("servo"), ".mmd")
    assert source.startswith("flowchart LR\n")
    assert (source.count("==>"), source.count("-->"), source.count('==>|"−"|')) == (6, 2, 1)


def test_png_has_ink_where_the_layout_has_lettering_and_none_at_its_edges(tmp_path):
    drawn = hand_wired("servo").draw(tmp_path / "servo.png")._page
    ink = imread(tmp_path / "servo.png")[..., :3].min(axis=2) < 0.5
    assert not ink[:10].any() | ink[-10:].any() | ink[:, :10].any() | ink[:, -10:].any()
    box = np.array(by_name(drawn)["control"].labels[0].box) * DPI / 72
    left, top, right, bottom = box.round().astype(int)
    inside = ink[top:bottom, left:right].sum()
    assert inside > 100
    assert inside == ink[top - 8 : bottom + 8, left - 8 : right + 8].sum()


def test_a_bare_machine_writes_the_same_bytes_and_nothing_stray(tmp_path):
    """With no programs on the path, no settings of matplotlib's and another order of hashes."""
    suffixes = (".svg", ".dot", ".tex", ".mmd", ".png", ".pdf")
    (tmp_path / "pid.yaml").write_text(SYSTEMS["pid"].replace("plant", "温度"), encoding="utf-8")
    program = (
        "import sys, sigloom; assert not {'matplotlib', 'graphviz'} & set(sys.modules);"
        "picture = sigloom.load('pid.yaml').draw(expand=True);"
        f"[picture.save('there' + suffix) for suffix in {suffixes}]"
    )
    settings = {"PATH": "", "PYTHONHASHSEED": "7", "MPLCONFIGDIR": str(tmp_path / "settings")}
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    picture = sl.load(tmp_path / "pid.yaml").draw(expand=True)
    for suffix in suffixes[:4]:
        picture.save(tmp_path / f"here{suffix}")
        assert (tmp_path / f"here{suffix}").read_bytes() == (
            tmp_path / f"there{suffix}"
        ).read_bytes()
    assert (tmp_path / "there.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "there.pdf").read_bytes().startswith(b"%PDF")


def test_a_system_displays_itself_in_jupyter_once_it_is_wired():
    assert "plant" in svg_texts(hand_wired("servo")._repr_svg_())
    assert "b0" in svg_texts(filtered(b=[2, 3]).draw(coefficients="symbols")._repr_svg_())
    assert sl.System()._repr_svg_() is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"form": "canonik"}, "did you mean 'canonic'"),
        ({"form": "symmetric"}, "control"),
        ({"style": "flo"}, "did you mean 'flow'"),
        ({"coefficients": True}, "coefficients"),
        ({"expand": True, "collapse": True}, "choose one"),
        ({"rate": 8000}, "no inputs"),
        ({"rate": {"x": 8000}}, "unknown input"),
        ({"parameters": {"gain": 2}}, "unknown parameter"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(tmp_path, options, words):
    assert words in refusal(hand_wired("servo").draw, tmp_path / "servo.svg", **options)
    assert not list(tmp_path.iterdir())


def test_a_form_needs_a_filter():
    assert "no 'filter' block" in refusal(hand_wired("oscillator").draw, form="direct")


def test_the_command_takes_every_option(sigloom):
    Path("s.yaml").write_text(
        "parameters: {n: 1}\ninputs: [x]\noutputs: [y]\nwires: [x -> f -> y]\n"
        "blocks: {f: {type: filter, design: butterworth, order: n, cutoff: 1 kHz}}\n"
    )
    options = "--form direct --set n=3 --rate 8kHz --coefficients symbols --style flow --no-elide"
    assert sigloom("draw s.yaml -o s.svg -o s.tex", options)[::2] == (0, "")
    assert {"b3", "−a3", "8 kHz"} < set(svg_texts(Path("s.svg").read_text(encoding="utf-8")))
    assert sigloom("draw s.yaml -o c.svg --collapse --rate 8kHz")[0] == 0
    assert "Butterworth" in svg_texts(Path("c.svg").read_text(encoding="utf-8"))
    for wrong in ("--expand", "--open g", "--expand --open f", "-o b.doc"):
        status, _, errors = sigloom("draw s.yaml -o b.svg", wrong)
        assert (status, errors.count("error:"), Path("b.svg").exists()) == (2, 1, False)
