"""`make lowest`: each command's help and each example, on the lowest versions that are declared.

It installs the project in a new environment, so it needs the network, and is no part of the tests.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# It runs in that environment, in one process.
TRIAL = """
import math
from pathlib import Path

import numpy as np
import soundfile

import sigloom as sl
from sigloom.cli.main import _COMMANDS, main
from sigloom.examples import example_names, example_text


def sigloom(line):
    try:
        main(line.split())
    except SystemExit as ending:
        assert not ending.code, f"'sigloom {line}' failed"


for command in ["", *_COMMANDS]:
    sigloom(f"{command} --help")
for name in example_names():
    Path("s.yaml").write_text(example_text(name), encoding="utf-8")
    system, inputs = sl.load("s.yaml"), ""
    for port in system.inputs:
        rates = system._model().input_rates[port]
        rate = 48_000 if rates.assumed else round(rates.given)
        soundfile.write(f"{port}.wav", np.sin(np.arange(4800) / 10) / 2, rate)
        inputs += f" -i {port}={port}.wav"
    sigloom(f"run s.yaml {inputs} -o out.npz --plot plot.png")
    sigloom("draw s.yaml -o diagram.png")


@sl.block
def soft(x):
    return math.tanh(x)


system = sl.System()
system.output("y", system.input("x") >> soft())
table = sl.sweep(system, inputs=[1.0], measure=lambda result: {"y": result["y"][0]}, workers=2)
assert table["y"][0] == math.tanh(1)
"""


def main():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = [each.replace(">=", "==") for each in project["dependencies"]]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", *pins, ROOT]
        environment = os.environ | {"SIGLOOM_CACHE": str(Path(folder, "code")), "PYTHONPATH": ""}
        for arguments in (install, ["-c", TRIAL]):
            command = [python, *arguments]
            done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
            if done.returncode:
                sys.exit(f"Raise one of these bounds in pyproject.toml: {' '.join(pins)}")
    print(f"All ran on {' '.join(pins)}")


if __name__ == "__main__":
    main()
