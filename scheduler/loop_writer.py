"""Write the loop that runs some nodes as they are drawn."""

from collections.abc import Callable
from functools import partial
from itertools import groupby

from sigloom.blocks.algebraic import Solution
from sigloom.blocks.delay import Delay, Taps
from sigloom.blocks.rate_change import Latest, Upsample
from sigloom.blocks.sources import Source
from sigloom.graph.clocks import Clock
from sigloom.graph.loops import evaluation_order
from sigloom.scheduler.adaptive_flow import AdaptiveFlow
from sigloom.scheduler.events import Action, every_instant, every_sample, turn
from sigloom.scheduler.exact_flow import ExactFlow
from sigloom.scheduler.faults import PAUSED, Faults
from sigloom.scheduler.flow_code import FlowClocks, FlowCode
from sigloom.scheduler.flows import Flow, Probe, nonlinear_nodes
from sigloom.scheduler.formulas import MEMORYLESS, memoryless
from sigloom.scheduler.generators import generated, sample_time
from sigloom.scheduler.loopcode.language import INT, REAL
from sigloom.scheduler.loopcode.writer import Array, Value, Variable, total
from sigloom.scheduler.memory import Memory, Ring
from sigloom.scheduler.newton import NO_SOLUTION, instantaneous
from sigloom.scheduler.stage import Stage
from sigloom.scheduler.tapped_lines import Polyphase, phases_of

# A longer delay is a ring buffer.
MOST_REGISTERS = 4
_STEPS_BETWEEN_PAUSES = 100_000
# With longer periods than this, the ticks since a flow's last stop could overflow.
_MOST_TICKS_UNSTOPPED = 2**24


class LoopWriter:
    """An instant is a list of actions, each done if its clock ticks then.

    Inputs are read first, then nodes are computed in order, and last the delays and flows take in
    their new values. The kernel's arrays are the stage's streams, followed by those of `memory`.
    """

    def __init__(self, stage: Stage, memory: Memory) -> None:
        self.stage, self.nodes = stage, stage.setting.nodes
        self.ticks = stage.setting.timebase.clocks
        self.memory, self.code = memory, memory.code
        self.real = REAL.wide(memory.lanes)
        streams = [self.code.array(self.real) for _ in [*stage.inputs, *stage.outputs]]
        self.faults = Faults(memory)
        self.values: dict[int, Value | Variable] = {}
        self.positions: dict[Clock, Value] = {}
        self.rings: list[Ring] = []
        self.slots: dict[Ring, Value] = {}
        self.flows: dict[int, tuple[FlowCode, list[Clock], list[Clock]]] = {}
        # For each node of each flow, the actions that set it, until they have their place.
        self.settings: dict[tuple[int, int], list[Action]] = {}
        self.actions: list[Action] = []
        self.updates: list[Action] = []
        for index in stage.members:
            if isinstance(flow := self.nodes[index].block, Flow):
                self.plan_flow(index, flow)
        self.has_events = len(stage.clocks) > 1 or bool(self.flows)
        for index, stream in zip(stage.inputs, streams, strict=False):
            self.computes(index, partial(self.read, stream, index))
        for index in evaluation_order(self.nodes, stage.members):
            self.plan_node(index)
        for index, stream in zip(stage.outputs, streams[len(stage.inputs) :], strict=True):
            self.updates.append((self.clock(index), partial(self.write, stream, index)))
        self.actions += sorted(self.updates, key=lambda action: action[0])
        self.actions += [action for actions in self.settings.values() for action in actions]
        if self.has_events:
            self.event_loop()
        else:
            with every_sample(memory, self.rings) as (self.positions[stage.clocks[0]], self.slots):
                for _, action in self.actions:
                    action()
        memory.finish()

    def clock(self, index: int) -> Clock:
        clock = self.nodes[index].clock
        assert clock is not None
        return clock

    def get(self, index: int) -> Value:
        value = self.values[index]
        return value.get() if isinstance(value, Variable) else value

    def computes(self, index: int, compute: Callable[[], Value]) -> None:
        def action() -> None:
            value = self.values[index] = compute()
            if self.has_events:
                # It may be needed in another branch than this one.
                with self.code.at_start():
                    variable = self.values[index] = self.code.variable(
                        self.code.constant(0, value.type)
                    )
                variable.set(value)

        self.actions.append((self.clock(index), action))

    def read(self, stream: Array, index: int) -> Value:
        return stream[self.positions[self.clock(index)]]

    def write(self, stream: Array, index: int) -> None:
        stream[self.positions[self.clock(index)]] = self.get(index)

    def plan_node(self, index: int) -> None:
        node, memory = self.nodes[index], self.memory
        match node.block:
            case Flow():
                pass
            case Probe(target):
                self.actions += self.settings.pop((node.inputs[0], target), [])
                self.computes(index, partial(self.flows[node.inputs[0]][0].probe, target))
            case Delay():
                self.plan_delay(index, node.block)
            case Taps():
                self.plan_taps(index, node.block)
            case Latest() | Upsample():
                self.plan_rate_change(index)
            case Solution():
                self.computes(index, partial(self.solution, index))
            case block if isinstance(block, MEMORYLESS):
                self.computes(
                    index, lambda: memoryless(memory, node, [*map(self.get, node.inputs)])
                )
            case Source() as source:
                clock = self.clock(index)
                self.computes(index, partial(generated, memory, source, clock, self.ticks[clock]))
            case _:
                raise AssertionError(f"no loop code for {node.block.type}")

    def plan_delay(self, index: int, delay: Delay) -> None:
        node = self.nodes[index]
        if delay.samples <= MOST_REGISTERS:
            line = self.memory.registers(node.name, delay.samples, delay.initial)
            self.computes(index, line[0].get)

            def take_in() -> None:
                entering = [*(register.get() for register in line[1:]), self.get(node.inputs[0])]
                for register, value in zip(line, entering, strict=True):
                    register.set(value)
        else:
            ring = self.memory.ring(node.name, delay.samples, delay.initial)
            self.rings.append(ring)
            self.computes(index, lambda: ring.samples[self.slots.get(ring, ring.position.get())])

            def take_in() -> None:
                self.push(ring, self.get(node.inputs[0]))

        self.updates.append((self.clock(index), take_in))

    def push(self, ring: Ring, value: Value) -> None:
        if ring in self.slots:
            ring.samples[self.slots[ring]] = value
        else:
            ring.samples[ring.position.get()] = value
            turn(ring.position, 1, ring.length)

    def plan_taps(self, index: int, block: Taps) -> None:
        node, memory, code = self.nodes[index], self.memory, self.code
        line = block if isinstance(block, Polyphase) else Polyphase(block.taps)
        lags, weights, starts = phases_of(line)
        ring = memory.ring(node.name, line.length)
        self.actions.append(
            (self.clock(node.inputs[0]), lambda: self.push(ring, self.get(node.inputs[0])))
        )
        places, taps = (
            memory.table(line.length - 1 - lags, node.name, INT),
            memory.table(weights, node.name),
        )
        bounds, count_at = (
            memory.table(starts, node.name, INT),
            self.ticks[self.clock(index)].count_before,
        )
        phase = memory.counter(
            lambda tick: (line.phase + count_at(tick) * line.down) % line.up, "phase"
        )

        def compute() -> Value:
            result, oldest = code.variable(code.constant(0.0, self.real)), ring.position.get()
            with code.loop(bounds[phase.get()], bounds[phase.get() + 1]) as k:
                place = oldest + places[k]
                place = code.select(place >= ring.length, place - ring.length, place)
                result.set(result.get() + taps[k] * ring.samples[place])
            turn(phase, memory.integer(line.down % line.up), memory.integer(line.up))
            return result.get()

        self.computes(index, compute)

    def plan_rate_change(self, index: int) -> None:
        node = self.nodes[index]
        (source,), block = node.inputs, node.block
        (held,) = self.memory.registers(
            node.name, 1, block.initial if isinstance(block, Latest) else 0
        )
        takes_in = self.actions if block.has_feedthrough() else self.updates
        takes_in.append((self.clock(source), lambda: held.set(self.get(source))))
        self.computes(index, held.get)
        if isinstance(block, Upsample):
            self.updates.append((self.clock(index), partial(held.set, 0.0)))

    def solution(self, index: int) -> Value:
        node, clock = self.nodes[index], self.clock(index)
        inputs = [self.get(source) for source in node.inputs]
        value = instantaneous(self.memory, node, inputs)
        has_failed = value.differs(value) & total(
            self.code, (each * 0.0 for each in inputs)
        ).equals(0)
        self.faults.raise_if(
            has_failed, sample_time(self.memory, clock, self.ticks[clock]), NO_SOLUTION, [node]
        )
        return value

    def plan_flow(self, index: int, flow: Flow) -> None:
        node, setting = self.nodes[index], self.stage.setting
        stops = set(map(self.clock, node.inputs))
        reads: set[Clock] = set()
        for k in self.stage.members:
            if isinstance(probe := self.nodes[k].block, Probe) and self.nodes[k].inputs[0] == index:
                (reads if probe.is_passive else stops).add(self.clock(k))
        is_exact = not nonlinear_nodes(flow.body, range(len(flow.body)))
        must_stop = is_exact or any(
            self.ticks[each].period > _MOST_TICKS_UNSTOPPED for each in reads
        )
        if must_stop and not any(clock.rate for clock in stops):
            stops |= reads
        both = sorted(stops), sorted(reads - stops)
        clocks = FlowClocks(
            setting.timebase.tick, *([self.ticks[each] for each in side] for side in both)
        )
        solver = (
            ExactFlow(self.memory, node.name, flow.body, clocks)
            if is_exact
            else AdaptiveFlow(self.faults, node.name, flow.body, clocks, setting.options)
        )
        self.flows[index] = solver, *both

        def take_in(source: int, target: int) -> None:
            solver.set(target, self.get(source))

        for source, target in zip(node.inputs, flow.targets, strict=True):
            action = self.clock(source), partial(take_in, source, target)
            self.settings.setdefault((index, target), []).append(action)

    def event_loop(self) -> None:
        code, clocks = self.code, {clock: self.ticks[clock] for clock in self.stage.clocks}
        with every_instant(self.faults, clocks) as instant:
            self.positions = dict(instant.positions)
            for flow, stops, reads in self.flows.values():
                since, is_stop = flow.since.get(), instant.is_any_due(stops)
                flow.since.set(code.select(is_stop, 0, since + instant.gap))
                flow.arrive(
                    since + instant.gap,
                    is_stop,
                    instant.is_any_due(reads),
                    instant.next_of(stops, since),
                )
            for clock, actions in groupby(self.actions, key=lambda action: action[0]):
                with code.when(instant.due[clock]):
                    for _, action in actions:
                        action()
            for flow, stops, _ in self.flows.values():
                with code.when(instant.is_any_due(stops)):
                    flow.settle()
                if isinstance(flow, AdaptiveFlow):
                    status = self.faults.status
                    is_tired = (flow.work.get() > _STEPS_BETWEEN_PAUSES) & status.get().equals(0)
                    status.set(code.select(is_tired, PAUSED, status.get()))
