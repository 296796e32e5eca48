"""1,000 cutoffs of an elliptic filter: a sweep against a loop over SciPy, with the tables checked.

Each contestant designs the filter, runs it and takes the peak, RMS and final value. The sweep on
all cores pays for starting its workers and for their compiling; the others are warm.
"""

import argparse

import numpy as np
from measure import agreeing, noise, table, timed
from scipy import signal

import sigloom as sl

RATE = 48_000
CASES = 1000
LENGTHS = (1000, 2**21)
COLUMNS = ("y_peak", "y_rms", "y_final")


def lowpass():
    system = sl.System("lowpass")
    cutoff = system.parameter("cutoff", 1000)
    design = sl.Filter(design="elliptic", order=8, ripple=0.5, attenuation=60, cutoff=cutoff)
    system.output("y", system.input("x", RATE) >> design)
    return system


def by_scipy(cutoffs, x):
    rows = []
    for cutoff in cutoffs:
        y = signal.sosfilt(signal.ellip(8, 0.5, 60, cutoff, fs=RATE, output="sos"), x)
        rows.append([max(y.max(), -y.min()), np.sqrt(np.einsum("i,i", y, y) / len(y)), y[-1]])
    return np.array(rows)


def by_sweep(cutoffs, x, workers):
    found = sl.sweep(lowpass(), {"cutoff": cutoffs}, inputs=x, workers=workers, progress=False)
    return np.column_stack([found[name] for name in COLUMNS])


def row(cases, length):
    cutoffs, x = np.linspace(1000, 12_000, cases), noise(length)
    by_scipy(cutoffs[:1], x)
    by_sweep(cutoffs[:1], x, 1)
    wanted, peer = timed(lambda: by_scipy(cutoffs, x))
    cells = [f"{length:,}", f"{peer:.2f}"]
    for workers in (1, None):
        found, ours = timed(lambda workers=workers: by_sweep(cutoffs, x, workers))
        for name, column, reference in zip(COLUMNS, found.T, wanted.T, strict=True):
            agreeing(column, reference, 1e-9, f"the sweep's {name}")
        cells.append(f"{ours:.2f} ({peer / ours:.2f}×)")
    return cells


def report(cases=CASES, lengths=LENGTHS):
    """In Markdown. The factor in brackets is the speed against SciPy: below 1 is slower."""
    return table(
        [f"Samples in each of {cases:,} cases", "SciPy loop, s", "One core, s", "All cores, s"],
        [row(cases, length) for length in lengths],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=CASES)
    parser.add_argument("--lengths", type=int, nargs="+", default=LENGTHS)
    print(report(**vars(parser.parse_args())))
