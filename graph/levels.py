"""Warnings for a level in dB that may not mean what it seems to."""

from collections.abc import Iterator

from sigloom.graph.errors import SigloomError, shortened
from sigloom.graph.expressions import COMPARISONS, Call, Expression, Number, WithUnit, unparse
from sigloom.graph.quantities import Quantity, Scope, evaluate

_OF_LIKE_VALUES = (*COMPARISONS, "+", "-", "min", "max", "clip")


def ambiguous_level(factor: Expression, scope: Scope) -> str | None:
    """A warning for a factor, such as `0.5*g`, that scales a level and not the signal."""
    if not (isinstance(factor, Call) and factor.function in ("*", "/", "neg")):
        return None
    found = _value(factor, scope)
    if found is None or found.unit != "dB" or isinstance(found.value, complex):
        return None
    return (
        f"'{shortened(unparse(factor))}' scales a level, so the signal is multiplied by "
        f"{float(found.value):g} dB; to scale the signal as well, apply each factor to it, as in "
        "0.5*(g*x), and to mean this level, make it a parameter"
    )


def levels_among_decibels(tree: Expression, scope: Scope) -> Iterator[str]:
    """As in `db(x) > -6 dB` and `10**((x + g)/20)`."""
    waiting = [(tree, False)]
    while waiting:
        tree, is_exponent = waiting.pop()
        if isinstance(tree, WithUnit):
            waiting.append((tree.operand, False))
        if not isinstance(tree, Call):
            continue
        function, operands = tree.function.casefold(), tree.arguments
        if function in _OF_LIKE_VALUES and (is_exponent or any(map(_counts_decibels, operands))):
            levels = [each for each in operands if _is_level(each, scope)]
            if 0 < len(levels) < len(operands):
                level = shortened(unparse(levels[0]))
                yield (
                    f"'{level}' stands for its ratio of amplitudes here, but meets a number of "
                    f"dB; for its own number of dB, write db({level})"
                )
        if function == "**":
            base = operands[0]
            is_ten = isinstance(base, Number) and base.value == 10
            # A constant exponent of 10 is read in dB.
            waiting += [(base, False), (operands[1], is_ten and not _value(operands[1], scope))]
        else:
            goes_on = is_exponent and function in (*_OF_LIKE_VALUES, "*", "/", "neg")
            waiting += [(each, goes_on) for each in operands]


def _counts_decibels(tree: Expression) -> bool:
    """Whether it is `db(...)` or `20*log10(...)`, perhaps scaled or in a sum."""
    waiting = [tree]
    while waiting:
        if isinstance(part := waiting.pop(), Call):
            if part.function.casefold() in ("db", "log10"):
                return True
            if part.function in ("+", "-", "*", "/", "neg"):
                waiting += part.arguments
    return False


def _is_level(tree: Expression, scope: Scope) -> bool:
    return (found := _value(tree, scope)) is not None and found.unit == "dB"


def _value(tree: Expression, scope: Scope) -> Quantity | None:
    """None if it holds a signal."""
    try:
        return evaluate(tree, scope)
    except SigloomError:
        return None
