"""Plans that are made once, and then given the values of each case that fits them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from sigloom.graph.errors import SigloomError, SigloomWarning
from sigloom.graph.expand import Resolved
from sigloom.graph.netlist import Netlist
from sigloom.graph.quantities import Scope, names_used, parameter, parameter_scope
from sigloom.graph.terminals import Input
from sigloom.graph.tracing import traced
from sigloom.graph.tuning import Case, MisfitError, Tape, followed
from sigloom.scheduler.plan import Request, make_plan
from sigloom.scheduler.stage import Plan

_MOST_TEMPLATES = 16
# Inputs of the tape beside the parameters, under names that no parameter has.
_SEED, _DURATION = "the seed", "the duration"

# A netlist, with its warnings in groups, each of which may be a tunable.
Expand = Callable[[Resolved], tuple[Netlist, list[tuple[SigloomWarning, ...]]]]


@dataclass(frozen=True, slots=True)
class Values:
    """What may differ between two runs of one plan. `parameters` replace the system's own."""

    parameters: Mapping[str, object]
    seed: int
    duration: Fraction | None


class Template:
    """A plan with tunables. Unless it `tunes`, only the same parameters fit it."""

    def __init__(
        self, system: Resolved, values: Values, request: Request, expand: Expand, tunes: bool
    ) -> None:
        flat, self._tape = system.flat, Tape()
        self._defaults, self._given = flat.frame.defaults.values, dict(values.parameters)
        self._raw = {**self._defaults, **self._given}
        self._uses = {name: used for name, raw in self._raw.items() if (used := names_used(raw))}
        self._scope = self._tape.input(dict(flat.frame.scope), *self._raw)
        self._seed = self._tape.input(values.seed, _SEED)
        self._duration = self._tape.input(values.duration, _DURATION)
        if system.widths.opened:
            request = replace(request, has_channels=False)
        nodes, notes = expand(replace(system, flat=traced(flat, self._scope, tunes=tunes)))
        self._warnings = [self._tape.reader(each) for each in notes]
        duration = followed(_first_given, self._duration, flat.options.duration)
        options = replace(flat.options, duration=duration)
        self.plan = make_plan(nodes, replace(request, options=options, seed=self._seed))
        self.inputs = {x.name: x.block for x in flat.instances if isinstance(x.block, Input)}
        self.opens_channels, self.minds_channels = system.widths.opened, system.widths.matter
        self._last: tuple[Case, Plan] | None = None

    def case(self, values: Values, *, keeps_complex: bool = False) -> Case | None:
        """None if the values need another plan, or are wrong: planning them will say why."""
        cells, changed = self._tape.cells.copy(), set()
        cells[0] = keeps_complex
        for name, given, own in (
            (_SEED, values.seed, self._seed),
            (_DURATION, values.duration, self._duration),
        ):
            if given != cells[own.cell]:
                cells[own.cell] = given
                changed.add(name)
        try:
            cells[self._scope.cell] = self._scope_for(values.parameters, changed)
            case = Case(self._tape, cells, frozenset(changed))
            self._tape.replay(cells, case.changed)
        except (MisfitError, SigloomError, ArithmeticError):
            return None
        return case

    def _scope_for(self, parameters: Mapping[str, object], changed: set[str]) -> Scope:
        """Evaluates only the parameters that differ, or use one that does. Those are `changed`."""
        scope, fresh = self._scope.value.copy(), {}
        for name in self._given.keys() | parameters.keys():
            if name not in self._raw:
                raise MisfitError
            raw, own = parameters.get(name, self._defaults[name]), self._raw[name]
            if raw is not own and (raw != own or type(raw) is not type(own)):
                fresh[name] = raw
        while stale := [
            k for k, used in self._uses.items() if k not in fresh and used & set(fresh)
        ]:
            fresh |= {name: self._raw[name] for name in stale}
        changed.update(fresh)
        for name, raw in list(fresh.items()):
            del scope[name]
            if type(raw) in (int, float):
                scope[name] = parameter(fresh.pop(name), scope)
        return {**parameter_scope(fresh, {}, {}, scope)} if fresh else scope

    def warnings(self, case: Case) -> tuple[SigloomWarning, ...]:
        return tuple(note for read in self._warnings for note in read(case.cells))

    def bound(self, case: Case) -> Plan:
        """The last is kept, so that running a system again costs only the run."""
        last = self._last
        if last is None or not self._is_same(last[0], case):
            last = self._last = case, self.plan.bound([case])
        return last[1]

    def _is_same(self, first: Case, second: Case) -> bool:
        inputs = (self._scope, self._seed) if self.plan.is_seeded else (self._scope,)
        return all(first.cells[each.cell] == second.cells[each.cell] for each in inputs)


def _first_given(*durations: Fraction | None) -> Fraction | None:
    return next((each for each in durations if each is not None), None)


class Shelf:
    """A system's latest templates, each under all else that it was made for."""

    def __init__(self) -> None:
        self._kept: list[tuple[object, Template]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code cannot be sent to another process.
        return Shelf, ()

    def under(self, key: object) -> list[Template]:
        return [template for own, template in self._kept if own == key]

    def put(self, key: object, template: Template) -> None:
        self._kept = [(key, template), *self._kept[: _MOST_TEMPLATES - 1]]
