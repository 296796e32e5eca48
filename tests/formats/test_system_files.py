import numpy as np
import pytest

import sigloom as sl
from sigloom.examples import example_names, example_text
from support import refusal


@pytest.mark.parametrize("name", example_names())
def test_dumps_round_trips(name):
    system = sl.loads(example_text(name))
    twin = sl.loads(system.dumps())
    assert twin.dumps() == system.dumps()
    assert dict(twin.to_networkx().nodes(data=True)) == dict(system.to_networkx().nodes(data=True))
    assert sorted(twin.to_networkx().edges) == sorted(system.to_networkx().edges)


@pytest.mark.parametrize(
    "name",
    ["on", "no", "null", "010", "a:b", "a: b", "x\\", "<b>", '"', "Größe", "a.b", "#", "[", "<<"],
)
def test_names_stay_text(name):
    system = sl.System(name, description=f"{name}\nsecond line")
    system.output("y", system.add(sl.Gain(2), system.input("x"), name=name))
    twin = sl.loads(system.dumps())
    assert (twin.name, list(twin.to_networkx())) == (name, ["x", name, "y"])
    assert twin.run([1])["y"] == 2


def test_yaml_numbers_and_words_are_read_as_typed():
    system = sl.loads(
        "inputs: [on]\nblocks: {no: {type: filter, b: [1e3, 1e-3, -.5, 08, 010]}}\n"
        "wires: [on -> no -> null]\noutputs: [null]"
    )
    assert system.run([1, 0, 0, 0, 0])["null"].tolist() == [1000, 0.001, -0.5, 8, 10]


def test_a_repeated_key_names_both_lines():
    message = refusal(sl.loads, "blocks:\n  g: {type: add}\n  h: {type: add}\n  g: {type: add}")
    assert message.startswith("line 4:")
    assert "line 2" in message


def test_merges_work():
    system = sl.loads(
        "inputs: [x]\nblocks:\n  a: &g {type: gain, gain: 2}\n  b: {<<: *g, gain: 5}\n  c: *g\n"
        "wires: [x -> a -> b -> c -> y]\noutputs: [y]"
    )
    assert system.run([1])["y"] == 20


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no outputs"),
        ("- a", "must be a mapping"),
        ("sigloom: 2", "upgrade"),
        ("blocks: {a: [", "not valid YAML"),
        ("blocks:\n\ta: 1", "tabs"),
        ("name: !!python/object/apply:os.system [ls]", "tags"),
        ("blocks: {f: {type: function, expression: min(x, 1)}}", "quote"),
    ],
)
def test_bad_files_are_refused(text, words):
    assert words in refusal(sl.loads, text)


def test_another_file_is_a_subsystem_and_is_saved_with_its_user(tmp_path):
    (tmp_path / "parts").mkdir()
    inner = tmp_path / "parts" / "gain.yaml"
    inner.write_text(
        "parameters: {k: 2}\ninputs: [u]\nblocks: {g: {type: gain, gain: k}}\n"
        "wires: [u -> g -> v]\noutputs: [v]"
    )
    (tmp_path / "outer.yaml").write_text(
        "inputs: [x]\nblocks:\n  a: {type: system, file: parts/gain.yaml, k: 5}\n"
        "  b: {type: system, file: parts/gain.yaml}\nwires: [x -> a -> b -> y]\noutputs: [y]"
    )
    sl.load(tmp_path / "outer.yaml").save(tmp_path / "copy.yaml")
    inner.write_text("blocks: {again: {type: system, file: ../outer.yaml}}")
    np.testing.assert_array_equal(sl.load(tmp_path / "copy.yaml").run([1])["y"], [10])
    assert "includes itself" in refusal(sl.load, tmp_path / "outer.yaml")
