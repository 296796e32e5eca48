"""How fast and how long a path responds, known without solving for anything large."""

from dataclasses import dataclass

import numpy as np

from sigloom.analysis.linear.flowgraph import SOURCE
from sigloom.analysis.linear.matrices import MOST_STATES, matrices
from sigloom.analysis.linear.path import Path
from sigloom.analysis.linear.rational import Rational, all_roots
from sigloom.blocks.integrator import Integrator
from sigloom.blocks.transport_delay import TransportDelay
from sigloom.filters.algebra.roots import MOST_POLISHED
from sigloom.filters.algebra.sections import Numbers


@dataclass(frozen=True)
class Scales:
    """`modes` are the poles of its short loops, in s. `lag` is its delays end to end, in seconds.

    `reach` is the first and the last power of z^-1 that it has.
    """

    modes: Numbers
    lag: float
    reach: tuple[int, int] = (0, 0)
    has_long_loop: bool = False


def scales_of(path: Path, rational: Rational | None) -> Scales:
    blocks = [node.block for node in path.nodes.values()]
    lag = float(sum(each.time for each in blocks if isinstance(each, TransportDelay)))
    if rational is None:
        # The continuous part with its transport delays cut gives the corners, roughly.
        cut = {SOURCE, *path.of_kind(TransportDelay)}
        inner = {
            k: row for k, row in path.edges.items() if k not in cut and not path.nodes[k].clock
        }
        is_small = 0 < len(path.of_kind(Integrator)) < MOST_STATES // 8
        return Scales(
            np.linalg.eigvals(matrices(inner, [SOURCE], [SOURCE]).A) if is_small else np.zeros(0),
            lag,
        )
    short = [each for each in rational.below if each.span <= MOST_POLISHED]
    modes = all_roots(short).astype(complex)
    if path.rate is None:
        return Scales(modes, lag)
    first = rational.scale.lowest
    last = max(
        first + sum(each.span for each in rational.above),
        *(each.span for each in rational.below),
        0,
    )
    modes = np.log(modes[modes != 0]) * float(path.rate)
    return Scales(
        modes, float((last - first) / path.rate), (first, last), len(short) < len(rational.below)
    )
