"""The difference or differential equation, as text and as LaTeX."""

import re

from sigloom.analysis.linear.polynomial import Polynomial
from sigloom.analysis.linear.rational import Rational

Term = tuple[complex, str]


def equation(
    rational: Rational, dead_time: float, latex: bool, digits: int, most: int | None
) -> str:
    """Solved for y[n], or for y's highest derivative. At most `most` terms of each signal show."""
    top, bottom = rational.polynomials
    order = max(top.highest, bottom.highest)
    first = bottom.terms[1][0]

    def symbol(signal: str, power: int) -> str:
        if rational.is_discrete:
            return f"{signal}[n{bottom.lowest - power:+d}]".replace("+0]", "]")
        count = order - power
        marks = "'" * count if count < 4 else f"^{{({count})}}" if latex else f"^({count})"
        late = f" - {_real(dead_time, latex, digits)}" if dead_time and signal == "x" else ""
        return f"{signal}{marks}(t{late})"

    def terms(signal: str, polynomial: Polynomial, scale: complex) -> list[Term | None]:
        powers, coefficients = polynomial.terms
        places: list[int | None] = list(range(len(powers)))
        if most is not None and len(places) > most:
            places[most - 1 : -1] = [None]
        return [
            None if k is None else (coefficients[k] / scale, symbol(signal, int(powers[k])))
            for k in places
        ]

    right = terms("x", top, first) + terms("y", bottom, -first)[1:]
    text = " ".join(_signed(term, latex, digits) for term in right) or "+ 0"
    return f"{symbol('y', bottom.lowest)} = {'-' * (text[0] == '-')}{text[2:]}"


def _signed(term: Term | None, latex: bool, digits: int) -> str:
    if term is None:
        return r"+ \cdots" if latex else "+ ..."
    value, symbol = term
    if value.imag:
        real, imaginary = (_real(each, latex, digits) for each in (value.real, abs(value.imag)))
        sign, number = "+", f"({real} {'-' if value.imag < 0 else '+'} {imaginary}j)"
    else:
        sign, number = "-" if value.real < 0 else "+", _real(abs(value.real), latex, digits)
    space = r"\," if latex else " "
    return f"{sign} {symbol}" if number == "1" else f"{sign} {number}{space}{symbol}"


def _real(value: float, latex: bool, digits: int) -> str:
    text = f"{value + 0:.{digits}g}"
    return (
        re.sub(r"e(.*)", lambda found: rf" \times 10^{{{int(found[1])}}}", text) if latex else text
    )
