"""Continuous-time filters, built from integrators, gains and adders."""

from sigloom.blocks.arithmetic import or_zero, scaled, summed
from sigloom.blocks.filter_keys import SHARED_WAYS, FilterKeys, Ways
from sigloom.blocks.integrator import Integrator
from sigloom.filters.analog import AnalogSection, analog_cascade, analog_factors
from sigloom.filters.factoring import Factors
from sigloom.filters.prototypes import MOST_ORDER
from sigloom.graph import kinds
from sigloom.graph.declaration import CONTINUOUS, Timing, key
from sigloom.graph.netlist import Builder

_WAYS: Ways = {"polynomials": (("num", "den"), ()), **SHARED_WAYS}
_POLYNOMIAL = kinds.COEFFICIENTS.where(
    lambda terms: len(terms) <= 2 * MOST_ORDER + 1, f"of order {2 * MOST_ORDER} at most"
)


class AnalogFilter(FilterKeys):
    """Y(s) = H(s)·X(s)

    Give it by `num` and `den`, by `zeros`, `poles` (in rad/s) and `gain`, or by a `design`.
    """

    type = "analog_filter"
    synonyms = ("analogue_filter", "transfer_function")
    num: tuple[complex, ...] | None = key(_POLYNOMIAL, "in descending powers of s", default=None)
    den: tuple[complex, ...] | None = key(_POLYNOMIAL, "in descending powers of s", default=None)

    def __post_init__(self) -> None:
        self.way_given(_WAYS)

    def timing(self) -> Timing:
        return CONTINUOUS

    def caption(self) -> str:
        return self.described("s")

    def expand(self, net: Builder, *inputs: int) -> int:
        factors = (
            analog_factors(self.num, self.den) if self.num and self.den else self.factors(None)
        )
        return analog_form(net, inputs[0], factors)


def analog_form(net: Builder, x: int, factors: Factors) -> int:
    gain, sections = analog_cascade(factors)
    x = or_zero(net, scaled(net, x, gain, "gain"), x)
    for number, section in enumerate(sections, start=1):
        with net.part(f"section{number}"):
            x = _canonic(net, x, section)
    return x


def _canonic(net: Builder, x: int, section: AnalogSection) -> int:
    """Direct form II, with omega/s in the place of each delay."""
    chain = [net.pending()]
    for k in range(1, max(len(section.a), len(section.b))):
        rate = or_zero(net, scaled(net, chain[-1], section.omega, f"omega{k}"), x)
        chain.append(net.add(Integrator(), rate, role=f"w{k}"))
    back = [scaled(net, chain[k], -a, f"a{k}") for k, a in enumerate(section.a) if k]
    net.drive(chain[0], or_zero(net, summed(net, [x, *back], "a_sum"), x))
    forward = [scaled(net, chain[k], b, f"b{k}") for k, b in enumerate(section.b)]
    return or_zero(net, summed(net, forward, "b_sum"), x)
