"""The symbol and the lettering that a textbook gives each block."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count

from sigloom.blocks.analog_filter import AnalogFilter
from sigloom.blocks.anti_alias import AntiAlias
from sigloom.blocks.arithmetic import Add, Gain, Multiply
from sigloom.blocks.converters import Sampler, Zoh
from sigloom.blocks.delay import Delay
from sigloom.blocks.filter.block import Filter
from sigloom.blocks.integrator import Integrator
from sigloom.blocks.nonlinear import Clip, Function
from sigloom.blocks.sources import Constant
from sigloom.diagrams.parts import Kind, Part
from sigloom.diagrams.text import (
    SMALL,
    Line,
    Run,
    Text,
    expression,
    formula,
    indexed,
    number,
    of,
    plain,
    polynomial,
    power,
    words,
)
from sigloom.graph.netlist import Netlist, Primitive
from sigloom.graph.terminals import Input, Output

_LONGEST_FORMULA = 34
_MINUS = (Run("−"),)


def part_for(
    block: Primitive, owner: str, role: str, *, is_discrete: bool, as_symbol: bool
) -> Part:
    """With `as_symbol`, a user's gain shows its name, and a filter's box shows no numbers."""
    if isinstance(block, Input | Output):
        kind = Kind.INPUT if isinstance(block, Input) else Kind.OUTPUT
        return Part(kind, owner, text=formula(*of(owner, "[n]" if is_discrete else "(t)")))
    if isinstance(block, Gain) and as_symbol and not role:
        return Part(Kind.GAIN, owner, text=formula(*_named(owner.rpartition("/")[2])))
    kind, text = _look(block, as_symbol)
    if isinstance(block, Delay) and role.startswith("backward/"):
        text = formula(*power("z", block.samples))
    # A name such as `filter2` tells the reader nothing, nor does one on a symbol that says it all.
    is_made_up = re.fullmatch(rf"{re.escape(block.type)}\d*", owner) is not None
    is_named = not (role or is_made_up or kind.is_circle or kind is Kind.GAIN)
    is_named &= not (isinstance(block, Delay) and block.samples == 1)
    inputs, outputs = block.input_ports(), block.output_ports()
    has_ports = not kind.is_circle and max(len(inputs), len(outputs)) > 1
    return Part(
        kind,
        owner,
        role,
        text,
        words(owner, SMALL) if is_named else Text(),
        inputs=inputs if has_ports else (),
        outputs=outputs if has_ports else (),
    )


def with_arrows(resampler: Part, ratio: Fraction) -> Part:
    arrows = f"↑ {ratio.numerator}  ↓ {ratio.denominator}"
    return replace(resampler, text=words(f"resample\n{arrows}"))


def _look(block: Primitive, as_symbol: bool) -> tuple[Kind, Text]:
    is_ratio = not as_symbol and isinstance(block, Filter | AnalogFilter) and _is_as_given(block)
    match block:
        case Gain(gain):
            return Kind.GAIN, formula(*number(gain))
        case Delay(samples):
            return Kind.DELAY, formula(*(power("z", -samples) or number(1)))
        case Add():
            return Kind.ADDER, Text()
        case Multiply():
            return Kind.MULTIPLIER, Text()
        case Sampler():
            return Kind.SAMPLER, Text()
        case Zoh():
            return Kind.HOLD, Text()
        case Clip(low, high):
            limits = formula(*number(low), Run(" to "), *number(high), size=SMALL)
            return Kind.CLIP, limits
        case Constant(value):
            return Kind.BOX, formula(*number(value))
        case Integrator():
            return Kind.FILTER, Text((number(1), power("s", 1)), is_fraction=True)
        case Function() if len(plain(line := expression(block.caption()))) <= _LONGEST_FORMULA:
            return Kind.BOX, formula(*line)
        case Filter() if block.mode != "causal":
            mode = words("zero phase" if block.mode == "zero_phase" else "stable solution")
            return Kind.FILTER, Text(_caption(block).lines + mode.lines)
        case Filter() if block.b and is_ratio:
            lines = [polynomial(each, "z", count(0, -1)) for each in (block.b, block.a or (1,))]
            return Kind.FILTER, _ratio(lines) or _caption(block)
        case AnalogFilter() if block.num and block.den and is_ratio:
            terms = (block.num, block.den)
            lines = [polynomial(each, "s", count(len(each) - 1, -1)) for each in terms]
            return Kind.FILTER, _ratio(lines) or _caption(block)
        case Filter() | AnalogFilter() | AntiAlias():
            return Kind.FILTER, _caption(block)
    return (Kind.LINEAR_HOLD, Text()) if block.type == "foh" else (Kind.BOX, _caption(block))


def _is_as_given(block: Filter | AnalogFilter) -> bool:
    """Whether no other key changes the polynomials of the filter."""
    others = block.declared_keys().keys() - {"b", "a", "num", "den", "form", "sections"}
    return all(getattr(block, name) == block.declared_keys()[name].default for name in others)


def _ratio(lines: Sequence[Line]) -> Text:
    """Nothing, if it is too long for a box."""
    if any(len(plain(line)) > _LONGEST_FORMULA for line in lines):
        return Text()
    return formula(*lines[0]) if lines[1] == number(1) else Text(tuple(lines), is_fraction=True)


def _caption(block: Primitive) -> Text:
    lines: list[Line] = []
    for line in block.caption().split("\n"):
        if found := re.fullmatch(r"(H)(\([sz]\))", line):
            lines.append(of(*found.groups()))
        else:
            pieces = textwrap.wrap(line, _LONGEST_FORMULA, break_on_hyphens=False)
            lines += [(Run(piece),) for piece in pieces]
    return Text(tuple(lines))


def _named(name: str) -> Line:
    """A gain that the user called `b0` is b₀."""
    if found := re.fullmatch(r"([^\W\d_])(0|[1-9]\d{0,8})", name):
        return indexed(found[1], int(found[2]))
    return (Run(name, is_italic=len(name) == 1),)


def coefficient_symbols(nodes: Netlist) -> dict[int, Text]:
    """The names of the gains inside opened blocks, by their positions in the netlist."""
    sectioned = {node.owner for node in nodes if re.search(r"section(?!1/)", node.role)}
    symbols = {}
    for position, node in enumerate(nodes):
        if not isinstance(node.block, Gain) or not node.role or not node.block.gain:
            continue
        sections = re.findall(r"section(\d+)/", node.role) * (node.owner in sectioned)
        line: Line = (Run("G", is_italic=True),)
        if found := re.search(r"\b([a-z])(\d+)$", node.role):
            # A form feeds back the negative of each coefficient of the denominator.
            line = _MINUS * (found[1] == "a") + indexed(found[1], *map(int, [found[2], *sections]))
        elif re.search(r"omega\d+$", node.role):
            line = indexed("ω", *map(int, sections))
        elif found := re.search(r"stage(\d+)/k_([fg])$", node.role):
            line = _MINUS * _is_fed_back(nodes, position) + indexed("k", int(found[1]))
            line += (Run("*", level=1),) * (found[2] == "g" and bool(node.block.gain.imag))
        symbols[position] = formula(*line)
    return symbols


def _is_fed_back(nodes: Netlist, position: int) -> bool:
    """Of a gain in a lattice. In the recursive one, its delay reads a node that comes later."""
    node = nodes[position]
    delay = nodes[node.inputs[0]]
    return node.role.endswith("k_f") and delay.inputs[0] > position
