"""Peak memory and CPU time of `sigloom run` on a stereo recording, and on one ten times as long.

    python benchmarks/long_run.py [--minutes 10] [--format wav]

The files go in a temporary folder: 2.3 GB for 100 minutes of WAV, in and out.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

RATE = 48_000
SYSTEM = """
inputs: [x]
blocks: {f: {type: filter, design: elliptic, order: 8, cutoff: 3 kHz, ripple: 0.5, attenuation: 60}}
wires: [x -> f -> y]
outputs: [y]
"""
RECORDER = f"""
blocks: {{n: {{type: noise, std: 0.1, seed: 1, rate: {RATE}}}, g: {{type: gain, gain: 1+0.5j}}}}
wires: [n -> g -> v]
outputs: [v]
"""


def measured(folder: Path, *arguments: str) -> tuple[float, float]:
    """The peak resident memory in MB, and the CPU time in seconds, of one command."""
    command = [sys.executable, "-c", "from sigloom.cli.main import main; main()", "run", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: sigloom run {' '.join(arguments)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--format", default="wav", choices=["wav", "flac", "csv", "npz"])
    options = parser.parse_args()
    source, target = f"in.{options.format}", f"out.{options.format}"
    coding = ["--sample-format", "int16"] if options.format in ("wav", "flac") else []
    print("| Minutes | Peak memory (MB) | CPU time (s) |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "system.yaml").write_text(SYSTEM)
        (folder / "recorder.yaml").write_text(RECORDER)
        # The shortest run shows what starting and compiling cost.
        for minutes in (options.minutes / 100, options.minutes, 10 * options.minutes):
            # A complex signal is written as two channels.
            measured(folder, "recorder.yaml", "--duration", f"{minutes} min", "-o", source, *coding)
            run = ["system.yaml", "-i", source, "-o", target, "--plot", "out.png", *coding]
            memory, time = measured(folder, *run)
            print(f"| {minutes:g} | {memory:.1f} | {time:.1f} |", flush=True)


if __name__ == "__main__":
    main()
