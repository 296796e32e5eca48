"""The sections that each form of a filter is built from, checked against the filter itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sigloom.filters.factoring import Factors, cascade, factors_of
from sigloom.filters.partial_fractions import parallel
from sigloom.filters.sections import (
    Numbers,
    Section,
    cascade_response,
    deviation,
    merged,
    poles_of,
    probe_angles,
)
from sigloom.graph.errors import SigloomError

MOST_ROOTS = 1000
_TOLERATED_DEVIATION = 1e-6


@dataclass(frozen=True)
class DigitalFilter:
    """A product of sections, as it was given. `is_cascade` keeps them apart in a cascade."""

    sections: tuple[Section, ...]
    is_cascade: bool

    @classmethod
    def from_factors(cls, factors: Factors) -> "DigitalFilter":
        if len(factors.zeros) > len(factors.poles):
            raise SigloomError(
                "it has more zeros than poles, so the output would need a later input; "
                "add poles at 0"
            )
        return cls(cascade(factors), is_cascade=True)

    @property
    def is_fir(self) -> bool:
        return all(len(each.a) == 1 for each in self.sections)


def realize(given: DigitalFilter, form: str, warn: Callable[[str], None]) -> tuple[Section, ...]:
    """The sections of a cascade or of a parallel form, or else the one whole section."""
    is_factored = form == "parallel" or (form == "cascade" and not given.is_cascade)
    order = max(each.order for each in given.sections)
    if is_factored and order > MOST_ROOTS:
        raise SigloomError(
            f"an order of {order:,} is too high to factor (the limit is {MOST_ROOTS:,}); "
            "use 'form: direct'"
        )
    rootable = [each for each in given.sections if len(each.a) <= MOST_ROOTS + 1]
    poles = poles_of([Section((1.0,)), *rootable])
    radius = abs(poles).max(initial=0)
    if _is_unstable(poles):
        warn(
            f"the filter is unstable: it has a pole of radius {radius:.6g}, so its output can grow"
        )
    if form == "parallel":
        sections = parallel([each.b for each in given.sections], poles)
    elif form != "cascade":
        sections = (merged(given.sections),) if len(given.sections) > 1 else given.sections
    elif given.is_cascade or order <= 2:
        sections = given.sections
    else:
        sections = cascade(factors_of(given.sections[0]))
    if sections is not given.sections:
        _check(given, poles, sections, form, warn)
    return sections


def _is_unstable(poles: Numbers) -> bool:
    # Rounding scatters the k roots of a repeated pole by eps^(1/k), but leaves their mean alone.
    # So a triple integrator is not called unstable for a root at 1.000006.
    outer = poles[abs(poles) > 1 + 1e-9]
    return any(abs(poles[abs(poles - pole) < 2e-3].mean()) > 1 + 1e-9 for pole in outer)


def _check(
    given: DigitalFilter,
    poles: Numbers,
    sections: tuple[Section, ...],
    form: str,
    warn: Callable[[str], None],
) -> None:
    angles = probe_angles(poles)
    if not given.is_cascade:
        # Beside a pole on the unit circle, a whole polynomial's value is lost in rounding.
        marginal = poles[abs(abs(poles) - 1) < 1e-4]
        angles = angles[abs(np.exp(1j * angles)[:, None] - marginal).min(axis=1, initial=1) > 1e-2]
    if form == "parallel":
        response = np.sum([each.response(angles) for each in sections], axis=0)
    else:
        response = cascade_response(sections, angles)
    error = deviation(response, cascade_response(given.sections, angles))
    if error > _TOLERATED_DEVIATION:
        turned = _is_unstable(poles_of(sections)) and not _is_unstable(poles)
        fault = "is unstable" if turned else f"is off by {error:.1e} of its peak gain"
        cure = (
            "use 'form: cascade'" if given.is_cascade else "give it as 'sos', or use 'form: direct'"
        )
        warn(f"rounded to the {form} form, this filter {fault}; {cure}")
