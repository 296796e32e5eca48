"""The textbook's filter forms, built from delays, gains and two-input adders."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

from sigloom.blocks.arithmetic import added, or_zero, scaled, summed
from sigloom.blocks.delay import Delay, Taps
from sigloom.filters.sections import Polynomial, Section
from sigloom.graph.netlist import Builder

# A longer feed-forward line stays one node.
MOST_SINGLE_TAPS = 32

Form = Callable[[Builder, int, Section], int]


def direct(net: Builder, x: int, section: Section) -> int:
    """Direct form I: one delay chain on the input, and another on the output."""
    if len(section.b) > MOST_SINGLE_TAPS and not net.in_full:
        forward: int | None = _tapped_line(net, x, section.b)
    else:
        forward = _weighted(net, _chain(net, x, len(section.b) - 1, "x"), section.b, "b")
    y = net.pending()
    back = _fed_back(net, _chain(net, y, len(section.a) - 1, "y"), section.a)
    net.drive(y, or_zero(net, added(net, forward, back, "sum"), x))
    return y


def canonic(net: Builder, x: int, section: Section) -> int:
    """Direct form II: the feedback first, so that both halves share one delay chain."""
    if len(section.a) == 1:
        return direct(net, x, section)
    w = net.pending()
    chain = _chain(net, w, section.order, "w")
    net.drive(w, or_zero(net, added(net, x, _fed_back(net, chain, section.a), "sum"), x))
    return or_zero(net, _weighted(net, chain, section.b, "b"), x)


def transposed(net: Builder, x: int, section: Section) -> int:
    """Transposed direct form II: adders and delays alternate in one chain."""
    y = net.pending()
    carried: int | None = None
    for k, (b, a) in reversed(list(enumerate(zip_longest(section.b, section.a, fillvalue=0.0)))):
        carried = added(net, carried, scaled(net, x, b, f"b{k}"), f"b_sum{k}")
        if k:
            carried = added(net, carried, scaled(net, y, -a, f"a{k}"), f"a_sum{k}")
            carried = net.add(Delay(), or_zero(net, carried, x), role=f"s{k}")
    net.drive(y, or_zero(net, carried, x))
    return y


SECTION_FORMS: dict[str, Form] = {"direct": direct, "canonic": canonic, "transposed": transposed}


def cascade(net: Builder, x: int, sections: Sequence[Section], form: Form) -> int:
    for number, section in enumerate(sections, start=1):
        with net.part(f"section{number}"):
            x = form(net, x, section)
    return x


def parallel(net: Builder, x: int, sections: Sequence[Section], form: Form) -> int:
    branches = []
    for number, section in enumerate(sections, start=1):
        with net.part(f"section{number}"):
            branches.append(form(net, x, section))
    return or_zero(net, summed(net, branches, "sum"), x)


def _chain(net: Builder, x: int, length: int, name: str) -> list[int]:
    """x[n], x[n-1], ..., x[n-length]"""
    chain = [x]
    for k in range(1, length + 1):
        chain.append(net.add(Delay(), chain[-1], role=f"{name}{k}"))
    return chain


def _weighted(net: Builder, chain: Sequence[int], weights: Polynomial, name: str) -> int | None:
    """The weighted sum of a chain, gathered from its far end as the textbook draws it."""
    total = None
    for k in reversed(range(len(weights))):
        total = added(net, total, scaled(net, chain[k], weights[k], f"{name}{k}"), f"{name}_sum{k}")
    return total


def _fed_back(net: Builder, chain: Sequence[int], a: Polynomial) -> int | None:
    return _weighted(net, chain, (0.0, *(-each for each in a[1:])), "a")


def _tapped_line(net: Builder, x: int, taps: Polynomial) -> int:
    # Leading zeros become a plain delay, so that the line may stand in a feedback loop.
    lag = next(k for k, tap in enumerate(taps) if tap)
    delayed = net.add(Delay(lag), x, role="lag") if lag else x
    return net.add(Taps(taps[lag:]), delayed, role="taps")
