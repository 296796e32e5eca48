"""The stage that runs any nodes as they are drawn, one instant after another."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial, reduce
from itertools import groupby
from operator import or_

from sigloom.blocks.delay import Delay, Taps
from sigloom.blocks.rate_change import Latest, Upsample
from sigloom.blocks.sources import Source
from sigloom.graph.clocks import Clock, Ticks
from sigloom.graph.loops import evaluation_order, loops_in, wiring
from sigloom.scheduler.exact_flow import ExactFlow, nonlinear_nodes
from sigloom.scheduler.flows import Flow, Probe
from sigloom.scheduler.formulas import MEMORYLESS, memoryless
from sigloom.scheduler.generators import generated
from sigloom.scheduler.loopcode.language import INT, Function
from sigloom.scheduler.loopcode.writer import Array, Code, Value, Variable
from sigloom.scheduler.memory import Memory, Ring
from sigloom.scheduler.stage import Setting, Snapshot, Stage, Worker

# A longer delay is a ring buffer.
MOST_REGISTERS = 4
_NEVER = 2**62


class DrawnStage(Stage):
    def __init__(
        self, setting: Setting, members: list[int], outputs: list[int], why: str = ""
    ) -> None:
        super().__init__(setting, members, outputs)
        self.why = why

    @cached_property
    def compiled(self) -> tuple[Memory, Function]:
        writer = LoopWriter(self)
        return writer.memory, self.setting.backend(
            writer.code.kernel(flushes_subnormals=not self.setting.exact)
        )

    def start(self, tick: int, snapshot: Snapshot) -> Worker:
        memory, function = self.compiled
        arrays = memory.arrays(tick, snapshot)
        return Worker(
            lambda count, streams: function(count, arrays + streams),
            lambda: memory.snapshot(arrays),
        )

    def describe(self) -> str:
        nodes = self.setting.nodes
        if any(isinstance(nodes[index].block, Flow) for index in self.members):
            return (
                "exact in continuous time, by matrix exponentials from one clock edge to the next"
            )
        why = self.why
        if self.setting.exact:
            why = "exact results were asked for"
        elif not why and loops_in(wiring(nodes, self.members)):
            why = "its feedback is nonlinear, crosses clocks or has a long delay"
        return f"as drawn, sample by sample{', since ' * bool(why)}{why}"


Action = tuple[Clock, Callable[[], object]]


class LoopWriter:
    """Writes a stage's loop. An instant is a list of actions, each done if its clock ticks then.

    Inputs are read first, then nodes are computed in order, and last the delays and flows take
    in their new values.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage, self.nodes = stage, stage.setting.nodes
        self.ticks = stage.setting.timebase.clocks
        self.code = Code()
        self.memory = Memory(self.code)
        self.values: dict[int, Value | Variable] = {}
        self.positions: dict[Clock, Value] = {}
        self.flows: dict[int, ExactFlow] = {}
        self.flow_clocks: dict[int, tuple[list[Clock], list[Clock]]] = {}
        self.actions: list[Action] = []
        self.updates: list[Action] = []
        for index in stage.members:
            if isinstance(flow := self.nodes[index].block, Flow):
                self.plan_flow(index, flow)
        self.has_events = len(stage.clocks) > 1 or bool(self.flows)
        for index in stage.inputs:
            self.computes(index, partial(self.read, self.code.array(), self.clock(index)))
        for index in evaluation_order(self.nodes, stage.members):
            self.plan_node(index)
        for index in stage.outputs:
            self.updates.append((self.clock(index), partial(self.write, self.code.array(), index)))
        self.actions += sorted(self.updates, key=lambda action: action[0])
        if self.has_events:
            self.event_loop()
        else:
            with self.code.loop(0, self.code.count) as self.positions[stage.clocks[0]]:
                for _, action in self.actions:
                    action()
        self.memory.finish()

    def clock(self, index: int) -> Clock:
        clock = self.nodes[index].clock
        assert clock is not None
        return clock

    def get(self, index: int) -> Value:
        value = self.values[index]
        return value.get() if isinstance(value, Variable) else value

    def computes(self, index: int, compute: Callable[[], Value]) -> None:
        def action() -> None:
            value = compute()
            if self.has_events:
                # It may be needed in another branch than this one.
                with self.code.at_start():
                    variable = self.code.variable(self.code.constant(0, value.type))
                variable.set(value)
            self.values[index] = variable if self.has_events else value

        self.actions.append((self.clock(index), action))

    def read(self, stream: Array, clock: Clock) -> Value:
        return stream[self.positions[clock]]

    def write(self, stream: Array, index: int) -> None:
        stream[self.positions[self.clock(index)]] = self.get(index)

    def plan_node(self, index: int) -> None:
        node, memory = self.nodes[index], self.memory
        match node.block:
            case Flow():
                pass
            case Probe(integrator):
                self.computes(index, partial(self.flows[node.inputs[0]].probe, integrator))
            case Delay():
                self.plan_delay(index, node.block)
            case Taps():
                self.computes(index, partial(self.tapped_line, index, node.block))
            case Latest() | Upsample():
                self.plan_rate_change(index)
            case block if isinstance(block, MEMORYLESS):
                self.computes(
                    index, lambda: memoryless(memory, node, [*map(self.get, node.inputs)])
                )
            case Source() as source:
                clock = self.clock(index)
                count_at = self.ticks[clock].count_before
                self.computes(index, partial(generated, memory, source, clock, count_at))
            case _:
                raise AssertionError(f"no loop code for {node.block.type}")

    def plan_delay(self, index: int, delay: Delay) -> None:
        node, state = self.nodes[index], self.memory.state
        if delay.samples <= MOST_REGISTERS:
            line = self.memory.registers(node.name, delay.samples, delay.initial)
            self.computes(index, line[0].get)

            def take_in() -> None:
                entering = [*(register.get() for register in line[1:]), self.get(node.inputs[0])]
                for register, value in zip(line, entering, strict=True):
                    register.set(value)
        else:
            ring = self.memory.ring(node.name, delay.samples, delay.initial)
            self.computes(index, lambda: state[ring.start + ring.position.get()])

            def take_in() -> None:
                self.push(ring, self.get(node.inputs[0]))

        self.updates.append((self.clock(index), take_in))

    def push(self, ring: Ring, value: Value) -> None:
        position = ring.position.get()
        self.memory.state[ring.start + position] = value
        following = position + 1
        ring.position.set(self.code.select(following.equals(ring.length), 0, following))

    def tapped_line(self, index: int, block: Taps) -> Value:
        node, memory, code = self.nodes[index], self.memory, self.code
        ring = memory.ring(node.name, len(block.taps))
        self.push(ring, self.get(node.inputs[0]))
        terms = [(age, tap.real) for age, tap in enumerate(reversed(block.taps)) if tap]
        places = memory.integer_table([place for place, _ in terms])
        taps = memory.table([tap for _, tap in terms])
        total, oldest = code.variable(code.constant(-0.0)), ring.position.get()
        with code.loop(0, memory.integer(len(terms))) as k:
            place = oldest + memory.integers[places + k]
            place = code.select(place >= ring.length, place - ring.length, place)
            total.set(
                total.get() + memory.coefficients[taps + k] * memory.state[ring.start + place]
            )
        return total.get()

    def plan_rate_change(self, index: int) -> None:
        node = self.nodes[index]
        (source,), block = node.inputs, node.block
        (held,) = self.memory.registers(
            node.name, 1, block.initial if isinstance(block, Latest) else 0
        )
        self.actions.append((self.clock(source), lambda: held.set(self.get(source))))
        self.computes(index, held.get)
        if isinstance(block, Upsample):
            self.updates.append((self.clock(index), partial(held.set, 0.0)))

    def plan_flow(self, index: int, flow: Flow) -> None:
        if nonlinear := nonlinear_nodes(flow.body):
            raise flow.body[nonlinear[0]].error(
                "it is not linear, and drives an analog filter or an integrator with a signal that "
                "is not held; put a 'sampler' and a 'zoh' before it"
            )
        sources = self.nodes[index].inputs
        stops = set(map(self.clock, sources))
        reads: set[Clock] = set()
        for k in self.stage.members:
            if isinstance(probe := self.nodes[k].block, Probe) and self.nodes[k].inputs == (index,):
                (reads if probe.is_passive else stops).add(self.clock(k))
        if not any(clock.rate for clock in stops):
            stops |= reads
        self.flow_clocks[index] = sorted(stops), sorted(reads - stops)
        stop_ticks, read_ticks = (self.in_ticks(each) for each in self.flow_clocks[index])
        timebase = self.stage.setting.timebase
        solver = self.flows[index] = ExactFlow(self.memory, flow, timebase, stop_ticks, read_ticks)

        def take_in(source: int, target: int) -> None:
            solver.set(target, self.get(source))

        for source, target in zip(sources, flow.targets, strict=True):
            self.updates.append((self.clock(source), partial(take_in, source, target)))

    def in_ticks(self, clocks: Iterable[Clock]) -> list[Ticks]:
        return [self.ticks[clock] for clock in clocks]

    def event_loop(self) -> None:
        """Each clock counts down the ticks to its next instant, and the least count comes next."""
        code, memory, clocks = self.code, self.memory, self.stage.clocks
        waits = {
            clock: memory.counter(partial(_wait, self.ticks[clock]), "wait") for clock in clocks
        }
        positions = {clock: code.variable(code.constant(0, INT), "n") for clock in clocks}
        with code.forever():
            self.positions = {clock: position.get() for clock, position in positions.items()}
            code.leave_if(reduce(Value.__add__, self.positions.values()) >= code.count)
            gap = reduce(code.lesser, (wait.get() for wait in waits.values()))
            due = {}
            for clock, wait in waits.items():
                left = wait.get() - gap
                due[clock] = left.equals(0)
                positions[clock].set(self.positions[clock] + due[clock].converted(INT))
                if period := self.ticks[clock].period:
                    wait.set(code.select(due[clock], memory.integer(period), left))
                else:
                    wait.set(code.select(due[clock] | wait.get().equals(_NEVER), _NEVER, left))
            stopped = {index: self.advance_flow(index, gap, due) for index in self.flows}
            for clock, actions in groupby(self.actions, key=lambda action: action[0]):
                with code.when(due[clock]):
                    for _, action in actions:
                        action()
            for index, flow in self.flows.items():
                with code.when(stopped[index]):
                    flow.settle()

    def advance_flow(self, index: int, gap: Value, due: dict[Clock, Value]) -> Value:
        """Bring a flow to this instant, and say whether it stops here."""
        flow, (stops, reads) = self.flows[index], self.flow_clocks[index]
        since = self.memory.counter(partial(_since_last, self.in_ticks(stops)), "since")
        elapsed = since.get() + gap
        is_stop = reduce(or_, (due[clock] for clock in stops))
        since.set(self.code.select(is_stop, 0, elapsed))
        with self.code.when(is_stop):
            flow.stop(elapsed)
        if reads:
            with (
                self.code.otherwise(),
                self.code.when(reduce(or_, (due[clock] for clock in reads))),
            ):
                flow.look(elapsed)
        return is_stop


def _wait(clock: Ticks, tick: int) -> int:
    passed = clock.count_before(tick)
    return _NEVER if passed and not clock.period else clock.offset + passed * clock.period - tick


def _since_last(clocks: list[Ticks], tick: int) -> int:
    counts = ((clock, clock.count_before(tick)) for clock in clocks)
    return tick - max(
        (clock.offset + (n - 1) * clock.period for clock, n in counts if n), default=0
    )
