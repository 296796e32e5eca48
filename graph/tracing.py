"""Put tunables in the keys that depend on a system's parameters, and their reading on the tape."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import Any

from sigloom.graph.flatten import Flat, Frame, inner_scope
from sigloom.graph.keys import Keyed
from sigloom.graph.model import Settings
from sigloom.graph.quantities import names_used
from sigloom.graph.tuning import FLOATS, Tunable, fixed, followed, with_fields

# For a name in some scope, the system's own parameters that it depends on.
Depends = Callable[[str], frozenset[str]]
_NUMBERS = FLOATS | {Fraction}


def traced(flat: Flat, scope: Tunable, *, tunes: bool) -> Flat:
    """`scope` holds the system's parameters. Unless it `tunes`, every value is a condition."""

    @cache
    def opened_frame(frame: Frame) -> tuple[Any, Depends]:
        if frame.outer is None:
            return scope, lambda name: frozenset({name} & scope.depends)
        outer, depends = opened_frame(frame.outer)
        own = followed(partial(inner_scope, frame.given, frame.defaults, ""), outer)
        return own, _inner_depends(frame, depends)

    def traced_keys(keyed: Keyed, settings: Settings, frame: Frame, tunes: bool) -> Any:
        return _traced(keyed, settings, *opened_frame(frame), tunes)

    if not scope.depends:
        return flat
    instances = []
    for each in flat.instances:
        variants = tuple((traced_keys(*own, each.frame, tunes), own[1]) for own in each.variants)
        block = (
            variants[0][0]
            if variants
            else traced_keys(each.block, each.settings, each.frame, tunes)
        )
        is_same = block is each.block and not variants
        instances.append(each if is_same else replace(each, block=block, variants=variants))
    options = traced_keys(flat.options, flat.settings, flat.frame, False)
    return replace(flat, instances=tuple(instances), options=options)


def _inner_depends(frame: Frame, outer: Depends) -> Depends:
    @cache
    def depends(name: str) -> frozenset[str]:
        if name in frame.given.values:
            return _depends_of(frame.given.values[name], outer)
        if name not in frame.defaults.values:
            return outer(name)
        raw = frame.defaults.values[name]
        return _depends_of(raw, lambda used: outer(used) if used == name else depends(used))

    return depends


def _depends_of(raw: object, depends: Depends) -> frozenset[str]:
    return frozenset[str]().union(*map(depends, names_used(raw, lenient=True)))


def _traced(
    keyed: Keyed, settings: Settings, scope: Tunable, depends: Depends, tunes: bool
) -> Keyed:
    found = {name: _depends_of(raw, depends) for name, raw in settings.values.items()}
    keys = {name: keyed.declared_keys()[name].kind for name in found if found[name]}
    if not keys:
        return keyed
    readers = [(name, keyed.key_reader(name, settings), settings.values[name]) for name in keys]
    make, cell = _maker(keyed), scope.cell

    def read(cells: list[Any]) -> Keyed:
        scope = cells[cell]
        return make({name: read(raw, scope) for name, read, raw in readers})

    tape = scope.tape
    whole = tape.step(read, frozenset[str]().union(*found.values()))
    changes = {}
    for name, kind in keys.items():
        value = tape.step(partial(_field, whole.cell, name), found[name])
        if tunes and kind.tunes:
            numbers = tape.opened(value, _NUMBERS)
            changes[name] = _literals_kept(settings.values[name], value.value, numbers, depends)
        else:
            fixed(value)
    return tape.stands_for(with_fields(keyed, **changes), whole)


def _field(cell: int, name: str, cells: list[Any]) -> object:
    return getattr(cells[cell], name)


def _maker(like: Keyed) -> Callable[[Mapping[str, object]], Keyed]:
    """As `dataclasses.replace`, which would take ten times as long for a block of many keys."""
    kind, values = type(like), vars(with_fields(like))
    check = getattr(kind, "__post_init__", None)

    def make(changes: Mapping[str, object]) -> Keyed:
        made = object.__new__(kind)
        vars(made).update(values, **changes)
        if check:
            check(made)
        return made

    return make


def _literals_kept(raw: Any, value: Any, numbers: Any, depends: Depends) -> object:
    """In a list such as `[1, 0, 0, p]`, what is written as a number stays one."""
    if not _depends_of(raw, depends):
        return value
    is_list = isinstance(raw, list) and isinstance(value, tuple) and len(raw) == len(value)
    if is_list:
        return tuple(map(partial(_literals_kept, depends=depends), raw, value, numbers))
    return numbers
