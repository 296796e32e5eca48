"""A compiled system with its state, fed a stretch at a time."""

import math
import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigloom._model import Model
from sigloom._parts import written
from sigloom._result import Result
from sigloom.formats.recording import Recording
from sigloom.graph import kinds
from sigloom.graph.errors import SigloomError, listed, located, unknown
from sigloom.graph.expand import RateNeededError
from sigloom.scheduler.explain import explain
from sigloom.scheduler.plan import make_plan
from sigloom.scheduler.runner import Runner, check_size
from sigloom.scheduler.stage import Plan

Data = NDArray[Any]
_MOST_CHANNELS = 2**14


class Simulator:
    """Made by `System.compile`.

    Inputs that declare no rate take that of the first recording that they are given, and the
    number of channels is that of the first stretch.
    """

    def __init__(self, model: Model, exact: bool, arithmetic: str, duration: object = None) -> None:
        if arithmetic != "float64":
            raise unknown("arithmetic", arithmetic, ["float64"])
        self._model, self._exact = model, exact
        self._names = [each.name for each in model.graph.inputs]
        self._duration = (
            model.resolved.flat.options.duration if duration is None else _span(duration)
        )
        self._plan: Plan | None = None
        self.reset()

    def reset(self) -> None:
        """Go back to t = 0, at rest."""
        self._runner: Runner | None = None
        # In ticks; a fraction after a duration that ends between two.
        self._position: int | Fraction = 0
        self._unused: dict[str, Data] = {}

    def explain(self) -> str:
        """The clocks, the loops, and the path that each part takes, with the reason."""
        return explain(self._model.expansion.nodes, self._planned())

    def process(self, inputs: object = None, *, duration: object = None) -> Result:
        """Simulate the next stretch, of any length, and keep the state.

        Without `duration`, the stretch ends where the first of the inputs does, and the rest of
        the others is kept for the next. With it, inputs that are too short are filled with zeros.
        """
        data = self._bound(inputs)
        if node := self._planned().looks_ahead:
            raise node.error(
                "it looks ahead, so it needs the whole record and cannot be fed in stretches; "
                "use run(), or a causal block in its place"
            )
        span = _span(duration) if duration is not None or data else self._needed_duration()
        runner = self._runner or self._started(data)
        if span is None:
            self._position = max(self._position, min(self._ends(runner, data)))
        else:
            self._position += span / runner.plan.setting.timebase.tick
        return self._advance(runner, data, math.ceil(self._position))

    def _finish(self, inputs: object) -> Result:
        """The last stretch of a run, after which each clock has given ceil(duration·rate) samples.

        The run's duration is the one that this was made with, or else that of the longest input.
        """
        data = self._bound(inputs)
        span = self._duration if data else self._needed_duration()
        runner = self._runner or self._started(data)
        timebase = runner.plan.setting.timebase
        end = max(self._ends(runner, data)) if span is None else math.ceil(span / timebase.tick)
        counts, last = {}, end
        for name, (_, number) in zip(runner.plan.outputs, runner.outputs, strict=True):
            clock = runner.clocks[number]
            total = -(-end // clock.period)
            counts[name] = total - runner.passed[number]
            # A clock with an offset gives its last sample after the end.
            last = max(last, clock.offset + (total - 1) * clock.period + 1 if total else 0)
        result = self._advance(runner, data, last)
        result._outputs = {name: result[name][:count] for name, count in counts.items()}
        return result

    def _prepare(self) -> None:
        """Compile now, unless that has to wait for the data's rate."""
        try:
            Runner(self._planned(), [{}])
        except RateNeededError:
            return

    def _planned(self) -> Plan:
        if self._plan is None:
            expansion = self._model.expansion
            self._plan = make_plan(expansion.nodes, exact=self._exact, duration=self._duration)
            for warning in expansion.warnings:
                warnings.warn(warning, stacklevel=5)
        return self._plan

    def _needed_duration(self) -> Fraction:
        if self._duration is None:
            raise SigloomError(
                "the system has no input to set the length of the run; give it a duration",
                self._model.graph.origin,
            )
        return self._duration

    def _bound(self, inputs: object) -> dict[str, Data]:
        """An array for each input, in the order of their declaration, after what was left over."""
        data = self._arrays(inputs)
        for name, rest in self._unused.items():
            data[name] = _joined(rest, data[name])
        return data

    def _arrays(self, inputs: object) -> dict[str, Data]:
        names = self._names
        if type(inputs) is np.ndarray and len(names) == 1:
            return {names[0]: _samples(names[0], inputs)}
        if inputs is not None and not isinstance(inputs, Mapping):
            if len(names) != 1:
                advice = f"give a mapping with the keys {listed(names)}" if names else "give none"
                raise SigloomError(f"the system has {len(names)} inputs; {advice}")
            inputs = {names[0]: inputs}
        given: Mapping[str, object] = inputs or {}
        for name in given:
            if name not in names:
                raise unknown("input", name, names)
        if len(given) < len(names):
            missing = listed(name for name in names if name not in given)
            raise SigloomError(f"there is no data for the input {missing}; give it some")
        for name, data in given.items():
            if isinstance(data, Recording) and data.rate is not None:
                self._take_rate(name, data.rate)
        return {name: _samples(name, given[name]) for name in names}

    def _take_rate(self, name: str, rate: float) -> None:
        known = self._model.input_rates[name]
        is_running = self._runner is not None
        if not math.isclose(rate, known.given or 0, rel_tol=1e-9) or (
            known.assumed and not is_running
        ):
            with located(None, about=f"the rate of the data for '{name}'"):
                model = self._model.with_rate(name, kinds.RATE.read(written(rate), {}))
            if is_running:
                raise SigloomError(
                    f"the rate of '{name}' changes between stretches; call reset() first"
                )
            self._model, self._plan = model, None

    def _started(self, data: Mapping[str, Data]) -> Runner:
        widths = [each.shape[1] for each in data.values() if each.ndim == 2]
        self._has_channels = bool(widths)
        self._runner = Runner(self._planned(), [{}] * max(widths, default=1))
        return self._runner

    def _ends(self, runner: Runner, data: Mapping[str, Data]) -> list[int]:
        """For each input, the tick at which its data runs out."""
        return [
            (runner.passed[clock] + len(samples)) * runner.clocks[clock].period
            for (_, clock), samples in zip(runner.inputs, data.values(), strict=True)
        ]

    def _advance(self, runner: Runner, data: Mapping[str, Data], end: int) -> Result:
        channels, taken, unused = runner.channels, [], {}
        for (_, clock), (name, samples) in zip(runner.inputs, data.items(), strict=True):
            count = runner.clocks[clock].count_before(end) - runner.passed[clock]
            columns = samples[:, None] if samples.ndim == 1 else samples
            if columns.shape[1] not in (1, channels):
                raise SigloomError(
                    f"the input '{name}' has {columns.shape[1]} channels, but the run has "
                    f"{channels}; give every input and every stretch the same number, or one"
                )
            if len(columns) > count:
                columns, unused[name] = columns[:count], samples[count:].copy()
            elif len(columns) < count:
                check_size(count * channels)
                columns = np.pad(columns, ((0, count - len(columns)), (0, 0)))
            is_whole = columns.shape[1] == channels
            taken.append(columns if is_whole else np.broadcast_to(columns, (count, channels)))
        firsts = [runner.passed[clock] for _, clock in runner.outputs]
        outputs = runner.advance(taken, end)
        self._unused = unused
        if not self._has_channels:
            outputs = [samples[:, 0] for samples in outputs]
        taps = runner.plan.outputs
        return Result(self._model.graph.name, dict(zip(taps, outputs, strict=True)), taps, firsts)


def _span(duration: object) -> Fraction | None:
    with located(None, about="'duration'"):
        return None if duration is None else kinds.SPAN.read(written(duration), {})


def _samples(name: str, data: object) -> Data:
    try:
        samples = np.asarray(data)
        samples = samples.astype(float) if samples.dtype == object else samples
    except (TypeError, ValueError):
        raise SigloomError(f"the input '{name}' is no array of numbers; give it one") from None
    if samples.dtype.kind not in "fiub":
        raise SigloomError(f"the input '{name}' holds {samples.dtype}; give it real numbers")
    if samples.ndim != 1 and not (samples.ndim == 2 and 0 < samples.shape[1] <= _MOST_CHANNELS):
        raise SigloomError(
            f"the input '{name}' has the shape {samples.shape}; give it (samples,) or "
            f"(samples, channels), with at most {_MOST_CHANNELS:,} channels"
        )
    return samples


def _joined(earlier: Data, later: Data) -> Data:
    if len(later) and earlier.shape[1:] != later.shape[1:]:
        raise SigloomError(
            "an input's number of channels changes between stretches; keep it the same"
        )
    return np.concatenate([earlier, later]) if len(later) else earlier
