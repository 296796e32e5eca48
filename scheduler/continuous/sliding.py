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
        # Pairs of surfaces on which sliding at once would be another problem than each alone.
        self.clashes: set[tuple[Term, Term]] = set()
        self.sides = [side for side in edges if side.kind is Kind.SIDE and self._steers(side)]
        self.begun: set[Term] = set()
        for side in self.sides:
            self._prepare(side)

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
        copies = {side: self.algebra.number(value)}
        for each in _cone(term):
            if each is not side:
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
            self.clashes.update((side, other) for other in others if other is not side)
            return self.plain[state]

        slope = algebra.rate_of(side.arguments[0], rate)
        assert slope is not None
        self.clashes.update((side, k) for k in self._sides_in(side.arguments[0]))
        # Away from the surface, the rates are replaced by constants that need no watching.
        above, below = (
            algebra.pick(side, algebra.one, self._forced(slope, side, value)) for value in (1, -1)
        )
        algebra.node = side.node
        upper, lower = algebra.side(above), algebra.side(below)
        pushes = steady("and", steady("<=", upper, 0.0), steady(">=", lower, 0.0))
        holds = self.holds[side] = steady("and", pushes, steady("or", upper, lower))
        gap = algebra.pick(holds, algebra.minus(below, above), algebra.one)
        self.shares[side] = algebra.over(below, gap)

    def mixed(self, term: Term) -> Term:
        algebra, result = self.algebra, term
        for side in self._sides_in(term):
            above, below = (self._forced(term, side, value) for value in (1, -1))
            mean = algebra.plus(
                below, algebra.times(self.shares[side], algebra.minus(above, below))
            )
            if result is not term:
                mean = algebra.plus(mean, algebra.minus(result, term))
            result = algebra.pick(self.holds[side], mean, result)
        return result

    def rate(self, state: Term) -> Term:
        result, sides = self.mixed(self.plain[state]), self._sides_in(self.plain[state])
        self.clashes.update(combinations(sides, 2))
        for side in sides:
            # What sticks stands quite still, rather than to rounding.
            (g,) = side.arguments
            if [k for k in (g.arguments if g.kind is Kind.SUM else [g]) if not k.is_steady] == [
                state
            ]:
                result = self.algebra.pick(self.holds[side], self.algebra.zero, result)
        return result


def _cone(term: Term) -> list[Term]:
    return needed([term], arguments_of)
