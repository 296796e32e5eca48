"""Continuous sources as held values and integrators, which the instants of clocks set."""

import math
from dataclasses import replace
from fractions import Fraction

from sigloom.blocks.arithmetic import Gain
from sigloom.blocks.integrator import Integrator
from sigloom.blocks.sources import Constant, Ramp, Sawtooth, Sine, Source, Square, Step
from sigloom.graph.clocks import Clock
from sigloom.graph.functions import PI
from sigloom.graph.netlist import Editor
from sigloom.graph.tuning import followed
from sigloom.scheduler.lowering.flows import Held


def _setter(net: Editor, index: int, role: str, source: Source, clock: Clock) -> int:
    return net.add(net[index]._replace(clock=clock), role, source)


def lower_edges(net: Editor, index: int) -> None:
    """The edges of a step, a square or a sawtooth become the instants of clocks."""
    node = net[index]
    match node.block:
        case Step(time=time, amplitude=amplitude) if time > 0:
            net.put(
                index,
                Held(),
                _setter(net, index, "edge", Constant(amplitude), Clock(Fraction(0), time)),
            )
        case Step(amplitude=amplitude):
            net.put(index, Constant(amplitude))
        case Square(amplitude=amplitude, duty=duty) if duty in (0, 1):
            net.put(index, Constant(amplitude if duty else -amplitude))
        case Square(frequency=frequency, amplitude=amplitude, duty=duty) as square:
            turns = square.turns_at(Fraction(0))
            edges = [
                _setter(
                    net,
                    index,
                    role,
                    Constant(level),
                    Clock(frequency, (at - turns) % 1 / frequency),
                )
                for role, at, level in (("rise", 0, amplitude), ("fall", duty, -amplitude))
            ]
            net.put(index, Held((amplitude if turns < duty else -amplitude).real), *edges)
        case Sawtooth(frequency=frequency, amplitude=amplitude) as saw:
            turns = saw.turns_at(Fraction(0))
            slope = net.add(node, "slope", Constant(2 * amplitude * float(frequency)))
            edge = _setter(
                net, index, "edge", Constant(-amplitude), Clock(frequency, -turns % 1 / frequency)
            )
            net.put(index, Integrator(amplitude * float(2 * turns - 1)), slope, edge)


def lower_smooth(net: Editor, index: int, anchor: Clock) -> None:
    """A ramp or a sine is a small linear system. `anchor` sets it anew, so that it cannot drift."""
    node = net[index]
    match node.block:
        case Ramp(slope=slope) as ramp:
            rising = net.add(node, "slope", Constant(slope))
            net.put(index, Integrator(), rising, _setter(net, index, "anchor", ramp, anchor))
        case Sine(frequency=frequency, amplitude=amplitude) as sine:
            omega, angle = (
                followed(float, 2 * PI * frequency),
                math.tau * sine.turns_at(Fraction(0)),
            )
            leading = _setter(
                net, index, "cosine anchor", replace(sine, phase=sine.phase + PI / 2), anchor
            )
            falling = net.add(node, "falling", Gain(-omega), index)
            cosine = net.add(
                node, "cosine", Integrator(amplitude * followed(math.cos, angle)), falling, leading
            )
            rising = net.add(node, "rising", Gain(omega), cosine)
            net.put(
                index,
                Integrator(amplitude * followed(math.sin, angle)),
                rising,
                _setter(net, index, "anchor", sine, anchor),
            )
