"""Analog filters as cascades of well-scaled first- and second-order sections."""

import math
from dataclasses import dataclass, replace

from sigloom.filters.algebra.factoring import Factors, long_product, plain_gain
from sigloom.filters.algebra.pairing import monic, paired
from sigloom.filters.algebra.roots import as_array, root_list
from sigloom.filters.algebra.sections import Polynomial, polynomial
from sigloom.filters.realization import first_layout
from sigloom.graph.errors import SigloomError
from sigloom.graph.layout import is_first_layout

# A zero that goes out to -∞ comes back from +∞, and the gain changes its sign. The sign of the
# states must change somewhere on its way on, and does so here, in units of omega, where no common
# filter has a zero.
_FAR_RIGHT = 37.3
# The share of a design's gain beyond 2 to this power, either way, is spread over its sections.
_MOST_FRONT_GAIN = 20


@dataclass(frozen=True)
class AnalogSection:
    """b(v) / a(v) in v = omega/s, with a[0] = 1. Dividing by omega keeps the states near 1."""

    b: Polynomial
    a: Polynomial
    omega: float


def analog_factors(num: Polynomial, den: Polynomial) -> Factors:
    """From coefficients in descending powers of s."""
    if not any(den):
        raise SigloomError("'den' is all zeros; give it a coefficient that is not 0")
    gain = next(filter(None, num), 0.0) / next(filter(None, den))
    return Factors(as_array(root_list(num)), as_array(root_list(den)), gain)


def analog_cascade(factors: Factors) -> tuple[complex, list[AnalogSection]]:
    """A gain and the sections that follow it."""
    if len(factors.zeros) > len(factors.poles):
        # kd·s + kp, or that and ki/s.
        is_pid = len(factors.zeros) == len(factors.poles) + 1 <= 2 and not any(factors.poles)
        raise SigloomError(
            f"the transfer function is improper: it has {len(factors.zeros)} zero(s) but "
            f"{len(factors.poles)} pole(s), so it would differentiate its input; "
            + "it is an ideal PID controller, so use a 'pid' with a 'filter_time', or " * is_pid
            + "add poles above the band of interest"
        )
    if is_first := is_first_layout():
        pairs = first_layout.analog_pairs(factors)
    else:
        pairs = list(factors.pairs) or paired(factors.zeros, factors.poles, is_analog=True)
    gains, divisors, sections = [factors.gain], list[float](), []
    for zeros, poles in pairs:
        omega = max(map(abs, poles)) or max(map(abs, zeros), default=0.0) or 1.0
        lag = len(poles) - len(zeros)
        b = monic(tuple([each / omega for each in zeros]))
        size = max(map(abs, b))
        for each in zeros:
            if each.real > _FAR_RIGHT * omega and not (each.imag or is_first):
                size = -size
        gains.append(size)
        divisors += [omega] * lag
        a = monic(tuple([each / omega for each in poles]))
        b = polynomial([0.0] * lag + [each / size for each in b])
        sections.append(AnalogSection(b, polynomial(a), omega))
    gain, exponent = long_product(gains, factors.exponent, divisors)
    if factors.pairs and not exponent and abs(gain - 1) < 1e-14:
        gain = 1.0
    if factors.pairs and abs(bits := math.log2(abs(gain)) + exponent) > _MOST_FRONT_GAIN:
        share = 2 ** ((bits - math.copysign(_MOST_FRONT_GAIN, bits)) / len(sections))
        sections = [replace(x, b=tuple([share * each for each in x.b])) for x in sections]
        gain, exponent = long_product([gain], exponent, [share] * len(sections))
    return plain_gain(gain, exponent), sections
