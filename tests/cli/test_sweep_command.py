import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sigloom as sl

SCALE = """
parameters: {k: 1, taps: [1]}
inputs: [x]
blocks:
  scale: {type: gain, gain: k}
  shape: {type: filter, b: taps}
wires: [x -> scale -> shape -> y]
outputs: [y]
"""
SUM = """
inputs: [a, b]
blocks: {sum: {type: add}}
wires: [a -> sum -> y, b -> sum]
outputs: [y]
"""


@pytest.fixture(autouse=True)
def files(sigloom):
    Path("scale.yaml").write_text(SCALE)
    Path("sum.yaml").write_text(SUM)
    Path("one.csv").write_text("x\n1\n1\n")
    Path("two.csv").write_text("x\n2\n2\n")


def column(name):
    with Path("table.csv").open(newline="") as file:
        return [row[name] for row in csv.DictReader(file)]


def test_values_and_files_are_combined(sigloom):
    done = sigloom("sweep scale.yaml --vary k=-0.5,1/4 -i one.csv -i x=two.csv -o table.csv")
    assert done == (0, "wrote table.csv: 4 rows\n", "")
    assert column("input") == ["one.csv", "one.csv", "two.csv", "two.csv"]
    assert column("k") == ["-0.5", "1/4"] * 2
    assert column("y_final") == ["-0.5", "0.25", "-1.0", "0.5"]


def test_lists_coefficient_files_inner_signals_and_written_signals(sigloom):
    status, _, errors = sigloom(
        "sweep scale.yaml --vary taps=[1,3],two.csv --set k=2 -i one.csv --rate 8kHz -o table.csv",
        "--record scale --signals run-{case}.npz",
    )
    assert (status, errors) == (0, "")
    assert (column("taps"), column("scale_peak")) == (["[1,3]", "two.csv"], ["2.0", "2.0"])
    for name, wanted in (("run-1.npz", [2, 8]), ("run-2.npz", [4, 8])):
        written = sl.read_signal(name, columns="y")
        assert (written.samples.tolist(), written.rate) == (wanted, 8000)


def test_several_inputs(sigloom):
    assert sigloom("sweep sum.yaml -i a=one.csv -i a=two.csv -i b=two.csv -o table.csv")[0] == 0
    assert (column("input_a"), column("y_peak")) == (["one.csv", "two.csv"], ["3.0", "4.0"])
    Path("both.csv").write_text("b,a\n5,1\n")
    assert sigloom("sweep sum.yaml -i both.csv -o table.csv")[0] == 0
    assert column("y_peak") == ["6.0"]


def test_failed_cases_are_rows_and_only_all_of_them_are_an_error(sigloom):
    status, _, errors = sigloom("sweep scale.yaml --vary k=2,=loud -i one.csv -o table.csv")
    assert (status, errors.count("\n")) == (0, 1)
    assert "1 of 2 cases failed" in errors
    assert (column("k"), column("y_peak")) == (["2", "'=loud"], ["2.0", ""])
    assert sigloom("sweep scale.yaml --vary k=loud -i one.csv -o table.csv")[0] == 2
    assert "loud" in column("failure")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary k -i one.csv -o table.csv", "NAME=V1,V2"),
        ("--vary k=1,,2 -i one.csv -o table.csv", "NAME=V1,V2"),
        ("--vary taps=[1],[1,2 -i one.csv -o table.csv", "bracket"),
        ("--vary k=1 --vary k=2 -i one.csv -o table.csv", "twice"),
        ("--vary tap=1 -i one.csv -o table.csv", "did you mean 'taps'"),
        ("--vary k=1 -o table.csv", "add -i"),
        ("-i one.csv -i absent.csv -o table.csv", "absent.csv"),
        ("-i one.csv -o one.csv", "would be lost"),
        ("--vary taps=two.csv -i one.csv -o two.csv", "would be lost"),
        ("-i one.csv -o nowhere/table.csv", "no folder"),
    ],
)
def test_bad_input_writes_nothing(sigloom, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, output, errors = sigloom("sweep scale.yaml", arguments)
    assert (status, output, errors.count("error: ")) == (2, "", 1)
    assert message in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_an_interrupted_command_writes_its_finished_rows():
    command = [sys.executable, "-c", "from sigloom.cli.main import main; main()", "sweep"]
    command += ["scale.yaml", "-i", "one.csv", "--seeds=9000", "-o", "table.csv", "--workers=2"]
    with subprocess.Popen(
        [*command, "--signals={case}.npy"], stderr=subprocess.PIPE, text=True
    ) as process:
        while process.poll() is None and len(list(Path().glob("[0-9]*.npy"))) < 3:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        # The workers hold this pipe too, so it closes only when they have gone.
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, errors.count("\n")) == (1, 1)
    assert f"stopped after {len(column('case'))} of 9,000" in errors
    assert set(column("y_peak")) == {"1.0"}
    assert np.load(f"{column('case')[0]:0>4}.npy").tolist() == [1, 1]
