"""The discrete-time filter, in any of the textbook's forms."""

from dataclasses import replace
from fractions import Fraction

from sigloom.blocks import forms
from sigloom.blocks.filter_keys import SHARED_WAYS, FilterKeys, Ways
from sigloom.blocks.forms_lattice import lattice
from sigloom.blocks.forms_noncausal import two_sided, zero_phase
from sigloom.filters.realization import (
    DigitalFilter,
    is_unstable,
    known_poles,
    realize,
    realize_lattice,
)
from sigloom.filters.sections import Section
from sigloom.graph import kinds
from sigloom.graph.declaration import DISCRETE, Timing, key
from sigloom.graph.errors import SigloomError
from sigloom.graph.netlist import Builder

_WAYS: Ways = {"polynomials": (("b",), ("a",)), "sections": (("sos",), ()), **SHARED_WAYS}
_SYNONYMS = {"df1": "direct", "df2": "canonic", "canonical": "canonic", "df2t": "transposed"}
FORM = kinds.choice(
    *forms.SECTION_FORMS,
    "cascade",
    "parallel",
    "lattice",
    "symmetric",
    folded="symmetric",
    sos="cascade",
    **_SYNONYMS,
)
_SOS = kinds.MATRIX.where(
    lambda rows: bool(rows) and all(len(row) == 6 for row in rows),
    "rows of six numbers, [[b0, b1, b2, a0, a1, a2], ...]",
)


class Filter(FilterKeys):
    """Y(z) = H(z)·X(z)

    Give it by `b` and `a`, by `sos`, by `zeros`, `poles` and `gain`, or by a `design`.
    """

    type = "filter"
    b: tuple[complex, ...] | None = key(kinds.COEFFICIENTS, "the numerator, in z^-1", default=None)
    a: tuple[complex, ...] | None = key(kinds.COEFFICIENTS, "the denominator", default=None)
    sos: tuple[tuple[complex, ...], ...] | None = key(_SOS, "second-order sections", default=None)
    form: str | None = key(FORM, "direct for FIR, else cascade, unless given", default=None)
    sections: str = key(
        kinds.choice(*forms.SECTION_FORMS, **_SYNONYMS),
        "the form of each section of a cascade or parallel",
        default="canonic",
    )
    mode: str = key(
        kinds.choice("causal", "zero_phase", "stable"), "how it runs in time", default="causal"
    )

    def __post_init__(self) -> None:
        self.way_given(_WAYS)

    def timing(self) -> Timing:
        return DISCRETE

    def caption(self) -> str:
        return self.described("z")

    def digital(self, rate: Fraction | None) -> DigitalFilter:
        if self.b:
            return DigitalFilter.of(self.b, self.a or 1.0)
        if self.sos:
            rows = tuple(Section.of(row[:3], row[3:]) for row in self.sos)
            return DigitalFilter(rows, is_cascade=True)
        return DigitalFilter.from_factors(self.factors(rate))

    def expand(self, net: Builder, *inputs: int) -> int:
        given = self.digital(net.site.rate)
        if self.mode == "stable":
            return two_sided(net, inputs[0], given, self._causal)
        if self.mode == "zero_phase":
            given = replace(given, lead=0)
            return zero_phase(net, inputs[0], given, 3 * (given.order + 1), self._causal)
        if given.lead:
            why = "a[0] is 0" if self.b else "it has more zeros than poles"
            raise SigloomError(
                f"{why}, so the output would need a later input; delay it by {given.lead} "
                "sample(s), or use 'mode: stable' on a whole record"
            )
        if is_unstable(poles := known_poles(given.sections)):
            net.warn(
                f"the filter is unstable: it has a pole of radius {abs(poles).max():.6g}, "
                "so its output can grow"
            )
        return self._causal(net, inputs[0], given)

    def _causal(self, net: Builder, x: int, given: DigitalFilter) -> int:
        form = self.form or ("direct" if given.is_fir and not self.sos else "cascade")
        if form == "lattice":
            return lattice(net, x, realize_lattice(given, net.warn))
        sections = realize(given, form, net.warn)
        if form == "symmetric":
            return forms.symmetric(net, x, sections[0])
        if form in forms.SECTION_FORMS:
            return forms.SECTION_FORMS[form](net, x, sections[0])
        join = forms.cascade if form == "cascade" else forms.parallel
        return join(net, x, sections, forms.SECTION_FORMS[self.sections])
