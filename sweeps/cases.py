"""Run the cases of a sweep, in whichever process."""

import pickle
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from sigloom._inputs import Data
from sigloom._model import Model
from sigloom._result import Result
from sigloom._simulator import Simulator
from sigloom.graph.errors import SigloomError, SigloomWarning
from sigloom.graph.private_names import pickled_whole
from sigloom.scheduler.runner import Runner
from sigloom.sweeps.grid import Grid
from sigloom.sweeps.inputs import Recordings
from sigloom.sweeps.measures import Measure, cells_of

# Held for all that may compile or import. Threads would otherwise each compile the same structure,
# and two that import numba or SciPy at once can each find it half made.
PREPARING = threading.Lock()


@dataclass(frozen=True)
class Job:
    """All that the cases have in common. A worker is sent it once."""

    model: Model
    grid: Grid
    duration: object
    exact: bool
    measure: Measure
    measure_takes_case: bool
    keeps_signals: bool


@dataclass(frozen=True)
class Batch:
    """Cases with the same inputs. In place of those stands the message, if they are unreadable."""

    numbers: range
    inputs: Recordings | str


@dataclass(frozen=True)
class Outcome:
    number: int
    cells: Mapping[str, object] = field(default_factory=dict)
    warning: str = ""
    failure: str = ""
    signals: Result | None = None


def worker_died(number: int) -> Outcome:
    return Outcome(
        number,
        failure="its worker process died each time that it ran this case; look for a lack of "
        "memory, or a crash in a block or a measure of your own",
    )


def message_of(error: BaseException) -> str:
    """On one line, without the line of the file that a message quotes."""
    first_line = str(error).strip().partition("\n")[0]
    if isinstance(error, SigloomError):
        return first_line
    return f"{type(error).__name__}: {first_line}".removesuffix(": ")


def packed(job: Job) -> bytes:
    try:
        # A copy of the model leaves behind what it has worked out and cached.
        return pickled_whole(replace(job, model=replace(job.model)))
    except Exception as error:
        raise SigloomError(
            f"the sweep cannot be sent to other processes ({message_of(error)}); keep open files "
            "and locks out of your measure and blocks, or use one worker"
        ) from None


def unpacked(data: bytes) -> Job:
    try:
        job: Job = pickle.loads(data)
    except Exception as error:
        raise SigloomError(
            f"a worker cannot load the sweep ({message_of(error)}); give every worker the same "
            "Python and packages, and the modules that hold your measure and blocks"
        ) from None
    return job


class _CaseSimulator(Simulator):
    """Keeps its warnings for the row: Python's own way to catch them is not safe in threads."""

    def __init__(self, model: Model, job: Job, seed: int, notes: list[str]) -> None:
        super().__init__(model, job.exact, model.arithmetic, job.duration, seed=seed)
        self._notes = notes

    def _bound(self, inputs: object) -> tuple[dict[str, Data], Runner]:
        with PREPARING:
            return super()._bound(inputs)

    def _say(self, notes: tuple[SigloomWarning, ...]) -> None:
        self._notes += map(str, notes)


class CaseRunner:
    """Keeps its last model, whose designs serve again while only the seed or the data changes."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._last: tuple[object, Model] | None = None

    def outcomes(self, batch: Batch) -> Iterator[Outcome]:
        for number in batch.numbers:
            if isinstance(batch.inputs, str):
                yield Outcome(number, failure=batch.inputs)
            else:
                yield self._outcome(number, batch.inputs)

    def _outcome(self, number: int, inputs: Recordings) -> Outcome:
        job, signals, failure = self._job, None, ""
        notes: list[str] = []
        try:
            result = self._run(number, inputs, notes)
            signals = result if job.keeps_signals else None
            case = [job.grid.labels(number)] if job.measure_takes_case else []
            cells = cells_of(job.measure(result, *case))
        except (Exception, SystemExit) as error:
            cells, failure = {}, message_of(error)
        return Outcome(number, cells, " | ".join(dict.fromkeys(notes)), failure, signals)

    def _run(self, number: int, inputs: Recordings, notes: list[str]) -> Result:
        job = self._job
        key = job.grid.point(number), [each.rate for each in inputs.values()]
        if self._last and self._last[0] == key:
            model = self._last[1]
        else:
            varied = {name: each.value for name, each in job.grid.parameters(number).items()}
            model = replace(job.model, parameters={**job.model.parameters, **varied})
        simulator = _CaseSimulator(model, job, job.grid.seed(number), notes)
        result = simulator._finish(inputs)
        # By now its model has taken the rates of the data.
        self._last = key, simulator._model
        return result
