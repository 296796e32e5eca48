"""Sliding modes, after Filippov.

Let g = 0 be a switching surface, and let g change at the rate L+ with the switch above it and L-
with the switch below. Where L+ <= 0 <= L-, both sides push onto the surface, and the switch spends
the share L-/(L- - L+) of its time above. Every signal is then that mean of its two values.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations

from sigloom.scheduler.continuous.terms import Algebra, Kind, Term, arguments_of, needed


class Sliding:
    """`holds` has, for each side whose switch acts on its own slope, whether it is sliding."""

    def __init__(self, algebra: Algebra, rates: Mapping[Term, Term], edges: Iterable[Term]) -> None:
        self.algebra, self.plain = algebra, rates
        self.holds: dict[Term, Term] = {}
        self.shares: dict[Term, Term] = {}
        # The sides of 0 that L+ and L- are on.
        self.pushes: dict[Term, tuple[Term, Term]] = {}
        self.coupled: set[tuple[Term, Term]] = set()
        self.sides = [side for side in edges if side.kind is Kind.SIDE and self._steers(side)]
        self.begun: set[Term] = set()
        for side in self.sides:
            self._prepare(side)

    @property
    def clashes(self) -> list[tuple[Term, Term]]:
        """Pairs of surfaces on which sliding at once would be another problem than each alone."""
        found = (pair for pair in self.coupled if not _likeness(*pair))
        return sorted(found, key=lambda pair: [side.number for side in pair])

    def _steers(self, side: Term) -> bool:
        states = (term for term in _cone(side) if term.kind is Kind.STATE)
        if not any(side in _cone(self.plain[state]) for state in states):
            return False
        self.algebra.node = side.node
        slope = self.algebra.rate_of(side.arguments[0], self.plain.__getitem__)
        return slope is not None and side in _cone(slope)

    def _sides_in(self, term: Term) -> list[Term]:
        cone = set(_cone(term)) if self.sides else set()
        return [side for side in self.sides if side in cone]

    def _forced(self, term: Term, side: Term, value: float) -> Term:
        """With a side, and any twin that is on its surface too, put above or below."""
        algebra, copies = self.algebra, {side: self.algebra.number(value)}
        for twin in self.sides:
            if twin is not side and (sign := _likeness(twin, side)):
                copies[twin] = algebra.pick(twin, twin, algebra.number(sign * value))
        for each in _cone(term):
            if each not in copies:
                copies[each] = self.algebra.with_arguments(
                    each, [copies[k] for k in each.arguments]
                )
        return copies[term]

    def _prepare(self, side: Term) -> None:
        if side in self.begun:
            return
        self.begun.add(side)
        algebra, steady = self.algebra, self.algebra.steady

        def rate(state: Term) -> Term:
            """Another surface may be slid along, if this one has no part in that."""
            others = self._sides_in(self.plain[state])
            if side not in others:
                for other in others:
                    self._prepare(other)
                if all(other in self.holds for other in others):
                    return self.rate(state)
            self.coupled.update((side, other) for other in others if other is not side)
            return self.plain[state]

        slope = algebra.rate_of(side.arguments[0], rate)
        assert slope is not None
        self.coupled.update((side, k) for k in self._sides_in(side.arguments[0]))
        # Away from the surface, the rates are replaced by constants that need no watching.
        above, below = (
            algebra.pick(side, algebra.one, self._forced(slope, side, value)) for value in (1, -1)
        )
        algebra.node = side.node
        upper, lower = self.pushes[side] = algebra.side(above), algebra.side(below)
        pushes = steady("and", steady("<=", upper, 0.0), steady(">=", lower, 0.0))
        holds = self.holds[side] = steady("and", pushes, steady("or", upper, lower))
        gap = algebra.pick(holds, algebra.minus(below, above), algebra.one)
        self.shares[side] = algebra.over(below, gap)

    def mixed(self, term: Term, state: Term | None = None) -> Term:
        """If it is the rate of a `state`, that is named."""
        algebra, result, sides = self.algebra, term, self._sides_in(term)
        for number, side in enumerate(sides):
            holds = self.holds[side]
            for twin in (each for each in sides[:number] if _likeness(each, side)):
                holds = algebra.pick(self.holds[twin], algebra.zero, holds)
            above, below = (self._forced(term, side, value) for value in (1, -1))
            change = algebra.times(self.shares[side], algebra.minus(above, below))
            mean = algebra.plus(below, change)
            if result is not term:
                mean = algebra.plus(mean, algebra.minus(result, term))
            # What sticks stands quite still, rather than to rounding.
            sticks = list(varying_parts(side)) == [state]
            result = algebra.pick(holds, algebra.zero if sticks else mean, result)
        return result

    def rate(self, state: Term) -> Term:
        self.coupled.update(combinations(self._sides_in(self.plain[state]), 2))
        return self.mixed(self.plain[state], state)


def varying_parts(side: Term) -> dict[Term, int]:
    """The parts of its surface that are not constant, with their signs."""
    (g,) = side.arguments
    parts = zip(g.arguments, g.detail, strict=True) if g.kind is Kind.SUM else [(g, 1)]
    return {term: sign for term, sign in parts if not term.is_steady}


def _likeness(first: Term, second: Term) -> int:
    """1 or -1 for twins, whose surfaces differ by a constant, such as a parameter; else 0."""
    own, other = varying_parts(first), varying_parts(second)
    return (own == other) - (own == {term: -sign for term, sign in other.items()})


def _cone(term: Term) -> list[Term]:
    return needed([term], arguments_of)
