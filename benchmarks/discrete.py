"""Discrete graphs against SciPy, Faust, GNU Radio and soxr."""

import importlib.util
from dataclasses import dataclass, field

import graphs
import numpy as np
import peers
from measure import agreeing, best_time, table, timed

import sigloom as sl
from sigloom.scheduler.loopcode.native import compile_kernel

PEERS = ("SciPy", "Faust", "GNU Radio", "soxr")


@dataclass
class Row:
    """Times are in seconds. `samples` is the larger of the input's and the output's count."""

    name: str
    samples: int
    time: float
    compile_time: float
    copy_time: float
    floors: dict
    peer_times: dict = field(default_factory=dict)

    def ratio(self, peer):
        return self.peer_times[peer] / self.time

    def cell(self, peer):
        if peer not in self.peer_times:
            return ""
        text, floor = f"{self.ratio(peer):.1f}×", self.floors.get(peer, 0)
        return f"**{text}** (floor {floor})" if self.ratio(peer) < floor else text


def measured(case):
    """Our own row, and the output of the first run."""
    compile_kernel.cache_clear()
    x = case.x

    def compiled():
        simulator = case.system.compile()
        simulator.process(x[:0])
        return simulator

    simulator, compile_time = timed(compiled)

    def run():
        if case.stretch:
            return np.concatenate(
                [simulator.process(each)["y"] for each in x.reshape(-1, case.stretch)]
            )
        return simulator.process(x)["y"]

    y = run()
    larger = max(x, y, key=np.size)
    return Row(
        case.name,
        larger.size,
        best_time(run),
        compile_time,
        best_time(larger.copy, 0.2),
        case.floors,
    ), y


def compared(case, with_others):
    row, y = measured(case)
    for name, call in case.scipy.items():
        agreeing(y, call(case.x), case.tolerance, f"{case.name}: {name}")
        time = best_time(lambda call=call: call(case.x))
        row.peer_times["SciPy"] = min(time, row.peer_times.get("SciPy", time))
    if (
        case.faust
        and (with_others or "Faust" in case.floors)
        and (run := peers.faust(case.faust, case.x))
    ):
        agreeing(y, run[0], case.tolerance, f"{case.name}: Faust")
        row.peer_times["Faust"] = run[1]
    if case.gnu_radio and with_others and (run := peers.gnu_radio(case.gnu_radio, case.x)):
        # It leaves off the last partial block, and works in float32.
        assert len(run[0]) > 0.9 * len(y)
        agreeing(run[0], y[: len(run[0])], 1e-4, f"{case.name}: GNU Radio")
        row.peer_times["GNU Radio"] = run[1]
    return row


def against_soxr():
    """Each has its own filter, so each is checked against the tone that it should give."""
    import soxr

    x = np.sin(2 * np.pi * (np.arange(graphs.SAMPLES) * 10 % 441) / 441)
    system = graphs.chain(sl.Resample(160, 147, attenuation=120))
    row, ours = measured(graphs.Case("44.1 to 48 kHz at 120 dB", system, {}, x=x))
    for name, y in (("sigloom", ours), ("soxr", soxr.resample(x, 44_100, 48_000, "HQ"))):
        tone = np.exp(2j * np.pi * np.arange(48_000) / 48)
        part = y[48_000:96_000]
        agreeing(part, (np.exp(1j * np.angle(part @ tone.conj())) * tone).real, 2e-6, name)
    row.peer_times["soxr"] = best_time(lambda: soxr.resample(x, 44_100, 48_000, "HQ"))
    return row


def rows(wanted="", with_others=True):
    # The first compile also imports and wakes numba, which is timed elsewhere.
    graphs.chain(sl.Gain(2), sl.Clip()).compile()
    for case in graphs.cases():
        if wanted.casefold() in case.name.casefold():
            yield compared(case, with_others)
    if wanted in "soxr" and with_others and importlib.util.find_spec("soxr"):
        yield against_soxr()


def report(found, narrow=()):
    """`narrow` are the same rows with AVX2, each beside the first of its peers."""
    used = [peer for peer in PEERS if any(peer in row.peer_times for row in found)]
    avx2 = {row.name: row.cell(next(iter(row.peer_times))) for row in narrow if row.peer_times}
    return table(
        ["Graph", "ns a sample", *used, *["With AVX2"] * bool(avx2), "Copies", "Compile, s"],
        [
            [
                row.name,
                f"{row.time / row.samples * 1e9:.2f}",
                *map(row.cell, used),
                *[avx2.get(row.name, "")] * bool(avx2),
                f"{row.time / row.copy_time:.1f}",
                f"{row.compile_time:.2f}",
            ]
            for row in found
        ],
    )
