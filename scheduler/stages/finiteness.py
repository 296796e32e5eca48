"""Whether an array is all finite: one compiled pass, far quicker than numpy's on a short one."""

from functools import cache

from sigloom.scheduler.loopcode.language import INT, REAL, Kernel
from sigloom.scheduler.loopcode.writer import Code, Value, total

_LANES = 32


def has_finite_lanes(vector: Value) -> Value:
    """x - x is 0 for a finite x and NaN for any other."""
    lanes = map((vector - vector).lane, range(vector.type.lanes))
    return total(vector.code, lanes).equals(0)


@cache
def finiteness_kernel() -> Kernel:
    """0·x is 0 for a finite x and NaN for any other."""
    code = Code()
    samples, whole = code.array(), code.count & -_LANES
    sums, rest = code.variable(code.constant(0, REAL.wide(_LANES))), code.variable(code.constant(0))
    with code.loop(0, whole, _LANES) as n:
        sums.set(code.call("fma", samples.load(n, _LANES), 0.0, sums.get()))
    with code.loop(whole, code.count) as n:
        rest.set(rest.get() + samples[n] * 0.0)
    return code.kernel(has_finite_lanes(sums.get() + rest.get()).converted(INT))
