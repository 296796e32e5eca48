"""The coefficients that each form of a filter is built from, checked against the filter itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sigloom.filters.algebra.factoring import Factors, cascade, factors_of
from sigloom.filters.algebra.roots import MOST_POLISHED
from sigloom.filters.algebra.sections import (
    Numbers,
    Section,
    cascade_response,
    deviation,
    fair_angles,
    merged,
    on_unit_circle,
    poles_of,
)
from sigloom.filters.realization.lattice import Lattice, lattice_of
from sigloom.filters.realization.linear_phase import symmetry
from sigloom.filters.realization.partial_fractions import parallel
from sigloom.graph.errors import SigloomError

MOST_ROOTS = 1000
_TOLERATED_DEVIATION = 1e-6

Warn = Callable[[str], None]


@dataclass(frozen=True)
class DigitalFilter:
    """z^lead times a product of sections. `is_cascade` keeps them apart in a cascade."""

    sections: tuple[Section, ...]
    is_cascade: bool
    lead: int = 0

    @classmethod
    def of(cls, b: ArrayLike, a: ArrayLike = 1.0) -> DigitalFilter:
        """From polynomials in z^-1. Leading zeros of `a` look ahead."""
        denominator = np.atleast_1d(a)
        if not denominator.any():
            raise SigloomError("the denominator is all zeros; give it a coefficient that is not 0")
        lead = int(np.flatnonzero(denominator)[0])
        return cls((Section.of(b, denominator[lead:]),), is_cascade=False).advanced(lead)

    @classmethod
    def from_factors(cls, factors: Factors) -> DigitalFilter:
        lead = max(0, len(factors.zeros) - len(factors.poles))
        causal = replace(factors, poles=np.pad(factors.poles, (0, lead)))
        return cls(cascade(causal), is_cascade=True, lead=lead)

    @property
    def is_fir(self) -> bool:
        return all(len(each.a) == 1 for each in self.sections)

    @property
    def is_real(self) -> bool:
        return not any(np.iscomplexobj(each.b + each.a) for each in self.sections)

    @property
    def order(self) -> int:
        zeros = sum(len(each.b) - 1 for each in self.sections)
        return max(zeros, sum(len(each.a) - 1 for each in self.sections))

    def whole(self) -> Section:
        return merged(self.sections) if len(self.sections) > 1 else self.sections[0]

    def factors(self) -> Factors:
        check_rootable(max(each.order for each in self.sections), "shorten it")
        parts = [factors_of(each) for each in self.sections]
        zeros = np.concatenate([np.zeros(self.lead), *(each.zeros for each in parts)])
        poles = np.concatenate([each.poles for each in parts])
        shared = min(np.sum(zeros == 0), np.sum(poles == 0))
        zeros, poles = (np.delete(x, np.flatnonzero(x == 0)[:shared]) for x in (zeros, poles))
        return Factors(zeros, poles, np.prod([each.gain for each in parts]).item())

    def advanced(self, samples: int) -> DigitalFilter:
        """Times z^samples. The sections' own delay is used up first."""
        lead, sections = self.lead + samples, []
        for section in self.sections:
            lag = int(min(np.flatnonzero(section.b), default=0))
            taken = min(lead, lag)
            sections.append(Section(((0.0,) * -taken + section.b)[max(taken, 0) :], section.a))
            lead -= taken
        return DigitalFilter(tuple(sections), self.is_cascade, lead)


def check_rootable(order: int, advice: str) -> None:
    if order > MOST_ROOTS:
        raise SigloomError(
            f"an order of {order:,} is too high to factor (the limit is {MOST_ROOTS:,}); {advice}"
        )


def known_poles(sections: Sequence[Section]) -> Numbers:
    """Less those of sections that are too long to factor, or that are long and plainly stable."""
    return poles_of(
        each
        for each in sections
        if len(each.a) <= 1 + (MOST_POLISHED if sum(map(abs, each.a)) < 2 else MOST_ROOTS)
    )


def is_unstable(poles: Numbers) -> bool:
    return bool(((abs(poles) > 1) & ~on_unit_circle(poles)).any())


def realize(given: DigitalFilter, form: str, warn: Warn) -> tuple[Section, ...]:
    """The sections of a cascade or of a parallel form, or else the one whole section."""
    if form == "parallel" and not given.is_fir:
        check_rootable(max(each.order for each in given.sections), "use 'form: direct'")
        sections = parallel([each.b for each in given.sections], poles_of(given.sections))
    elif form != "cascade":
        sections = (given.whole(),)
    elif given.is_cascade or given.order <= 2:
        sections = given.sections
    else:
        check_rootable(given.order, "use 'form: direct'")
        sections = cascade(factors_of(given.sections[0]))
    if form == "symmetric" and not (given.is_fir and symmetry(sections[0].b)):
        why = "its taps do not read the same backward" if given.is_fir else "it has feedback"
        raise SigloomError(
            f"the symmetric form folds a linear-phase FIR filter, but {why}; "
            f"use 'form: {'direct' if given.is_fir else 'cascade'}'"
        )
    if sections != given.sections:
        angles = fair_angles(known_poles(given.sections))
        parts = [each.response(angles) for each in sections]
        with np.errstate(all="ignore"):
            response = np.sum(parts, axis=0) if form == "parallel" else np.prod(parts, axis=0)
        turned = is_unstable(known_poles(sections)) and not is_unstable(known_poles(given.sections))
        _check(given, angles, response, turned, form, warn)
    return sections


def realize_lattice(given: DigitalFilter, warn: Warn) -> Lattice:
    check_rootable(given.order, "use 'form: direct'")
    lattice, angles = lattice_of(given.sections), fair_angles(known_poles(given.sections))
    _check(given, angles, lattice.response(angles), False, "lattice", warn)
    return lattice


def _check(
    given: DigitalFilter, angles: Numbers, response: Numbers, turned: bool, form: str, warn: Warn
) -> None:
    error = deviation(response, cascade_response(given.sections, angles))
    if error > _TOLERATED_DEVIATION:
        fault = "is unstable" if turned else f"is off by {error:.1e} of its peak gain"
        cure = (
            "use 'form: cascade'" if given.is_cascade else "give it as 'sos', or use 'form: direct'"
        )
        warn(f"rounded to the {form} form, this filter {fault}; {cure}")
