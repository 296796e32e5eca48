"""From zeros and poles to a cascade of first- and second-order sections."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sigloom.filters.algebra.roots import roots
from sigloom.filters.algebra.sections import Numbers, Section, poles_of, probe_angles, product
from sigloom.graph.errors import SigloomError

Roots = tuple[complex, ...]


@dataclass(frozen=True)
class Factors:
    """gain · prod(v - zero) / prod(v - pole), where v is z or s."""

    zeros: Numbers
    poles: Numbers
    gain: complex

    @property
    def is_real(self) -> bool:
        groups = root_groups(self.zeros) + root_groups(self.poles)
        return not self.gain.imag and not any(np.iscomplexobj(np.poly(each)) for each in groups)

    def response(self, frequencies: Numbers, rate: Fraction | None) -> Numbers:
        """At frequencies in Hz; the factors are in s if there is no rate."""
        s = 2j * np.pi * np.asarray(frequencies)[..., None]
        v = np.exp(s / float(rate)) if rate else s
        with np.errstate(all="ignore"):
            level = np.log(v - self.zeros).sum(axis=-1) - np.log(v - self.poles).sum(axis=-1)
            return np.asarray(np.exp(level + np.log(complex(self.gain))))

    def mapped_to(self, zeros: Numbers, poles: Numbers, gain: complex) -> "Factors":
        """Factors made from these. If these are real, the gain's imaginary part is rounding."""
        if not np.isfinite(np.r_[gain, zeros, poles]).all() or (self.gain and not gain):
            raise SigloomError("the filter is beyond double precision; lower its order")
        return Factors(zeros, poles, float(gain.real) if self.is_real else complex(gain))


def factors_of(section: Section) -> Factors:
    """Leading zeros of b leave fewer zeros than poles: they are delay."""
    length = section.order + 1
    b, a = (np.pad(each, (0, length - len(each))) for each in (section.b, section.a))
    return Factors(roots(b), roots(a), next((each for each in section.b if each), 0.0))


def root_groups(points: Numbers) -> list[Roots]:
    """Conjugate pairs, then the other roots two by two, with at most one left alone."""
    rest = [complex(root) for root in points]
    groups: list[Roots] = []
    for root in [each for each in rest if each.imag > 1e-14 * abs(each)]:
        twin = min(rest, key=lambda other: abs(other - root.conjugate()))
        if twin.imag < 0 and abs(twin - root.conjugate()) <= 1e-12 * abs(root):
            groups.append((root, root.conjugate()))
            rest.remove(root)
            rest.remove(twin)
    rest = [complex(each.real) if abs(each.imag) <= 1e-14 * abs(each) else each for each in rest]
    rest.sort(key=lambda root: (-abs(root), root.real))
    return groups + [tuple(rest[start : start + 2]) for start in range(0, len(rest), 2)]


def paired(
    zeros: Numbers, poles: Numbers, damping: Callable[[complex], float]
) -> list[tuple[Roots, Roots]]:
    """The zeros and poles of each section, with the most resonant section last.

    The most resonant poles choose first, and take the nearest zeros: those flatten their peak.
    """
    spare = root_groups(zeros)
    groups = sorted(root_groups(poles), key=lambda group: min(map(damping, group)))
    pairs: list[tuple[Roots, Roots]] = []
    for position, group in enumerate(groups):
        # A lone pole takes only a lone zero, so that an odd order has a true first-order section.
        keep_lone = any(len(later) == 1 for later in groups[position + 1 :])
        fitting = [each for each in spare if len(each) == len(group)]
        fitting = fitting or [each for each in spare if len(each) < len(group) and not keep_lone]
        chosen = min(fitting, key=lambda each: abs(each[0] - group[0]), default=())
        if chosen:
            spare.remove(chosen)
        pairs.append((chosen, group))
    return [*((each, ()) for each in _spread_out(spare)), *reversed(pairs)]


def _spread_out(groups: list[Roots]) -> list[Roots]:
    """Leja's order: each as far as can be from those before, so partial products stay tame."""
    points = np.array([group[0] / max(1, abs(group[0]) ** 2) for group in groups])
    distance = np.zeros(len(groups))
    order = []
    for _ in groups:
        order.append(int(np.argmax(distance)))
        for root in groups[order[-1]]:
            distance += np.log(abs(points - root / max(1, abs(root) ** 2)) + 1e-30)
        distance[order[-1]] = -np.inf
    return [groups[index] for index in order]


def cascade(factors: Factors) -> tuple[Section, ...]:
    """Sections whose product is the causal filter with these factors in z."""
    delay = len(factors.poles) - len(factors.zeros)
    zeros, poles = (each[each != 0] for each in (factors.zeros, factors.poles))
    sections = []
    for numerator, denominator in paired(zeros, poles, lambda pole: abs(1 - abs(pole))):
        lag = min(delay, max(0, len(denominator) - len(numerator)))
        delay -= lag
        b = product([[0] * lag + [1], np.poly(numerator)])
        sections.append(Section.of(b, np.poly(denominator)))
    if delay or not sections:
        sections.insert(0, Section.of([0] * delay + [1]))
    return _with_gain(sections, factors.gain)


def _with_gain(sections: list[Section], gain: complex) -> tuple[Section, ...]:
    """Spread the gain so that every section's output peaks as high as the last one's."""
    angles = probe_angles(poles_of(sections))
    with np.errstate(all="ignore"):
        levels = np.cumsum([np.log(abs(each.response(angles))) for each in sections], axis=0)
        peaks = np.where(np.isfinite(levels), levels, -np.inf).max(axis=1)
        shares = np.exp(-np.diff(peaks))
        first = gain * np.exp(peaks[-1] - peaks[0])
    return tuple(map(Section.scaled, sections, [first, *shares]))
