"""Loop code that tells from a surface's series whether, and which way, a flow leaves it."""

import math

from sigloom.scheduler.continuous.polynomials import in_any_lane, put, size_of, value_at
from sigloom.scheduler.continuous.series import ORDER, Series
from sigloom.scheduler.continuous.terms import Kind, Term, needed
from sigloom.scheduler.loopcode.writer import Value, total

# In the place of the number of the coefficient that tells the way, if none does.
STAYS = float(ORDER + 1)


def swing_of(p: list[Value], share: Value) -> Value:
    """How far it gets from its start, midway or at the end."""
    code = share.code
    change = [code.constant(0.0), *p[1:]]
    return code.greater(abs(value_at(change, share)), abs(value_at(change, 0.5 * share)))


def signed_lead(p: list[Value], least: Value) -> Value:
    """The number of the first coefficient after p[0] that is above `least`, with its sign."""
    code = least.code
    lead = code.variable(code.constant(STAYS, least.type))

    def look_at(k: int, where: Value) -> Value:
        put(lead, tells := where & (abs(p[k]) > least), code.select(p[k] > 0, float(k), float(-k)))
        return where & ~tells

    if len(p) > 1:
        with in_any_lane(is_untold := look_at(1, least < math.inf)):
            for k in reversed(range(2, len(p))):
                look_at(k, is_untold)
    return lead.get()


def motions(series: Series, ends: list[Term]) -> tuple[dict[Term, Value], dict[Term, Value]]:
    """How much some terms change over the step, and how much they would if nothing cancelled."""
    code, values, zero = series.code, series.values, series.code.constant(0.0)

    def linear_parts(term: Term) -> tuple[Term, ...]:
        is_scaled = term.kind is Kind.PRODUCT and any(k.is_steady for k in term.arguments)
        is_linear = is_scaled or term.kind in (Kind.SUM, Kind.PICK)
        return term.arguments if is_linear and not term.is_steady else ()

    cone = needed(ends, linear_parts)
    sized = [k for k in cone if not k.is_steady and (k in ends or not linear_parts(k))]
    own = dict(zip(sized, series.mapped(sized, lambda _, p: size_of(p[1:] or [zero])), strict=True))
    whole: dict[Term, Value] = {}
    for term in cone:
        parts = [whole[k] for k in linear_parts(term)]
        if not parts:
            whole[term] = own.get(term, zero)
            if term.kind is Kind.STATE and not term.is_steady:
                whole[term] += series.step * values.magnitude(series.rates[term])
        elif term.kind is Kind.PICK:
            whole[term] = code.select(values[term.arguments[0]].differs(0), parts[1], parts[2])
        else:
            whole[term] = total(code, parts)
            if term.kind is Kind.PRODUCT:
                whole[term] *= abs(values[next(k for k in term.arguments if k.is_steady)])
    return own, whole
