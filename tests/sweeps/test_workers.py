"""Sweeps in other processes. Measures are nested functions, which travel by value."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import sigloom as sl
from sigloom.sweeps import on_cores, on_dask
from support import noise, refusal

pytestmark = pytest.mark.filterwarnings("ignore:.* cases failed")
GRID = {"k": [0.5, 2, "1/0", 3, 4, 5]}


def noisy():
    system = sl.System()
    hiss = system.add(sl.Noise(std=0.1))
    system.output("y", system.parameter("k", 1) * system.input("x", 100) + hiss)
    return system


def total(deadly=None, marker=None):
    """A measure that kills its process at one case: every time, or until it has left a marker."""

    def measure(result, case):
        if case["case"] == deadly and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os._exit(1)
        print("what a measure prints must not disturb the replies")
        return {"sum": result["y"].sum(), "process": os.getpid()}

    return measure


def without_process(table):
    return [{**row, "process": None} for row in table]


def test_a_case_that_kills_its_worker_is_a_row_and_the_rest_are_unchanged():
    keywords = {"inputs": [noise(40), noise(9, 2)], "seeds": 2, "signals": True}
    wanted = sl.sweep(noisy(), GRID, measure=total(), **keywords)
    assert {row["process"] for row in wanted} == {os.getpid(), None}
    found = sl.sweep(noisy(), GRID, measure=total(deadly=2), workers=2, **keywords)
    assert "died" in found[1]["failure"]
    assert without_process(found)[2:] == without_process(wanted)[2:]
    assert found[0]["sum"] == wanted[0]["sum"]
    assert np.array_equal(found.signals[-1]["y"], wanted.signals[-1]["y"])
    assert os.getpid() not in found["process"]


def test_a_long_sweep_brings_in_other_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(on_cores, "usable_cores", lambda: 2)
    caller, marker = os.getpid(), tmp_path / "helped"

    def slow_until_helped(result):
        if os.getpid() != caller:
            marker.touch()
        time.sleep(0 if marker.exists() else 0.2)
        return os.getpid()

    table = sl.sweep(noisy(), inputs=[1], seeds=200, measure=slow_until_helped)
    assert table["seed"].tolist() == list(range(200))
    assert len(set(table["measure"])) == 2


SCRIPT = """
import sys
import sigloom as sl
from sigloom.sweeps import on_cores

assert not {"dask", "pandas", "numba", "rich"} & set(sys.modules)

with open(__file__ + ".log", "a") as log:
    log.write("ran")

@sl.block
def cubed(x):
    return x**3

system = sl.System()
system.output("y", system.parameter("k", 1) * system.input("x") >> cubed())

# A worker is then hired at once, while this process is still importing for its first case.
on_cores._START_SECONDS, on_cores.usable_cores = 0, lambda: 2
for workers in (None, 2):
    values = {"k": [2] if workers else [2, 3]}
    table = sl.sweep(system, values, inputs=[1], measure=lambda r: r["y"][0], workers=workers)
    print(table["measure"].tolist())
"""


def test_a_script_with_its_own_block_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("[8.0, 27.0]\n[8.0]\n", "")
    assert (tmp_path / "script.py.log").read_text() == "ran"


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    message = refusal(sl.sweep, noisy(), inputs=[1], measure=lambda r: lock.locked(), workers=2)
    assert "cannot be sent" in message


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes, on loopback, that no one restarts."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False},
            dashboard_address="127.0.0.1:0",
        ) as scheduler,
        distributed.Client(scheduler, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
        command += ["--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=60)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gives_the_same_table_though_it_loses_workers(cluster, tmp_path, monkeypatch):
    client, workers = cluster
    # The workers' folder is another, so they could not find these files.
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["a.npy", "b.npy"]):
        np.save(name, noise(50, seed=seed))
    keywords = {"inputs": ["a.npy", "b.npy"], "seeds": 3}
    wanted = without_process(sl.sweep(noisy(), GRID, measure=total(), **keywords))

    once = total(deadly=11, marker=tmp_path / "killed")
    found = sl.sweep(noisy(), GRID, measure=once, scheduler=client.scheduler.address, **keywords)
    assert without_process(found) == wanted
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    assert {row["process"] for row in found} - {None} <= {worker.pid for worker in workers}

    monkeypatch.setattr(on_dask, "_SECONDS_WITHOUT_WORKERS", 0.5)
    with pytest.warns(sl.SigloomWarning) as caught:
        rest = sl.sweep(noisy(), GRID, measure=total(deadly=30), scheduler=client, **keywords)
    assert any("had no workers" in str(each.message) for each in caught)
    assert 0 < rest.unfinished < 36
    assert without_process(rest) == [wanted[case - 1] for case in rest["case"]]
    assert client.status == "running"


def test_a_crashing_case_spares_a_cluster_of_one_and_another_version_is_refused(monkeypatch):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False},
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        keywords = {"inputs": [noise(9)], "scheduler": client}
        found = sl.sweep(noisy(), {"k": [1, 2, 3]}, measure=total(deadly=2), **keywords)
        assert [bool(row["failure"]) for row in found] == [False, True, False]
        assert "died" in found[1]["failure"]
        events = [event["action"] for _, event in client.get_events("all")]
        assert (len(client.nthreads()), events.count("remove-worker") <= 2) == (1, True)

        monkeypatch.setattr(sl, "__version__", "0.0.1")
        assert "this process has sigloom 0.0.1" in refusal(sl.sweep, noisy(), **keywords)


def test_a_scheduler_must_be_an_address_or_a_client():
    pytest.importorskip("distributed")
    assert "give an address" in refusal(sl.sweep, noisy(), inputs=[1], scheduler="")
    assert "cannot reach" in refusal(sl.sweep, noisy(), inputs=[1], scheduler="tpc://127.0.0.1:1")
