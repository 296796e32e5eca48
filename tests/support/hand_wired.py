"""Systems as their users would wire them, for the automatic layout."""

import sigloom as sl

SYSTEMS = {
    "servo": """
        blocks:
          r: {type: step}
          error: {type: add}
          adc: {type: sampler, rate: 10 Hz}
          control: {type: filter, b: [4, -3.2], a: [1, -0.2]}
          dac: {type: zoh}
          plant: {type: analog_filter, num: [1], den: [1, 1, 0]}
          sensor: {type: analog_filter, num: [50], den: [1, 50]}
        wires: [r -> error -> adc -> control -> dac -> plant -> y, plant -> sensor -> error.minus]
        outputs: [y]
    """,
    "sigma_delta": """
        inputs: {x: {rate: 48 kHz}}
        blocks:
          up: {type: upsample, factor: 64}
          e1: {type: add}
          s1: {type: add}
          d1: {type: delay}
          e2: {type: add}
          s2: {type: add}
          d2: {type: delay}
          bit: {type: function, expression: sign(x)}
          twice: {type: gain, gain: 2}
          down: {type: downsample, factor: 32}
        wires:
          - x -> up -> e1 -> s1 -> d1 -> e2 -> s2 -> d2 -> bit -> down -> y
          - d1 -> s1
          - d2 -> s2
          - bit -> e1.minus
          - bit -> twice -> e2.minus
        outputs: [y]
    """,
    "canonic_biquad": """
        inputs: [x]
        blocks:
          w: {type: add}
          sum: {type: add}
          d1: {type: delay}
          d2: {type: delay}
          b0: {type: gain, gain: 0.3}
          b1: {type: gain, gain: 0.6}
          b2: {type: gain, gain: 0.3}
          a1: {type: gain, gain: -0.5}
          a2: {type: gain, gain: 0.17}
        wires:
          - x -> w -> b0 -> sum -> y
          - w -> d1 -> d2 -> b2 -> sum
          - d1 -> b1 -> sum
          - d1 -> a1 -> w.minus
          - d2 -> a2 -> w.minus
        outputs: [y]
    """,
    "pid": """
        blocks:
          r: {type: step}
          load: {type: sine, frequency: 2 Hz}
          e: {type: add}
          kp: {type: gain, gain: 3}
          ki: {type: gain, gain: 0.5}
          area: {type: integrator}
          kd: {type: analog_filter, num: [2, 0], den: [0.01, 1]}
          u: {type: add}
          limit: {type: clip}
          force: {type: add}
          plant: {type: analog_filter, num: [1], den: [1, 2, 1]}
        wires:
          - r -> e -> kp -> u -> limit -> force -> plant -> y
          - e -> ki -> area -> u
          - e -> kd -> u
          - load -> force
          - plant -> e.minus
          - limit -> drive
        outputs: [y, drive]
    """,
    "filter_bank": """
        inputs: {x: {rate: 16 kHz}}
        systems:
          split:
            inputs: [in]
            outputs: [low, high]
            blocks:
              h0: {type: filter, b: [0.5, 0.5]}
              h1: {type: filter, b: [0.5, -0.5]}
            wires: [in -> h0 -> low, in -> h1 -> high]
          join:
            inputs: [low, high]
            outputs: [out]
            blocks: {sum: {type: add}}
            wires: [low -> sum -> out, high -> sum.minus]
        blocks:
          analysis: {type: split}
          down0: {type: downsample, factor: 2}
          down1: {type: downsample, factor: 2}
          up0: {type: upsample, factor: 2}
          up1: {type: upsample, factor: 2}
          synthesis: {type: join}
        wires:
          - x -> analysis
          - analysis.low -> down0 -> up0 -> synthesis.low
          - analysis.high -> down1 -> up1 -> synthesis.high
          - synthesis -> y
        outputs: [y]
    """,
    "looped_subsystem": """
        inputs: [x]
        systems:
          pair:
            inputs: [u, v]
            outputs: [now, late]
            blocks: {d: {type: delay}, sum: {type: add}}
            wires: [u -> sum -> now, v -> sum, sum -> d -> late]
        blocks: {core: {type: pair}}
        wires: [x -> core.u, core.now -> y, core.late -> core.v]
        outputs: [y]
    """,
    "oscillator": """
        blocks:
          speed: {type: integrator, initial: 1}
          place: {type: integrator}
          spring: {type: gain, gain: -4}
        wires: [speed -> place -> y, place -> spring -> speed]
        outputs: [y]
    """,
}


def hand_wired(name):
    return sl.loads(SYSTEMS[name])


def direct_biquad():
    system = sl.System()
    x, y = system.input("x"), system.feedback()
    x1, y1 = x.delay(), y.delay()
    y.drive(0.2 * x + 0.4 * x1 + 0.2 * x1.delay() + 0.5 * y1 - 0.3 * y1.delay())
    system.output("y", y)
    return system


def tapped_line(taps):
    system = sl.System()
    line = [system.input("x")]
    for _ in range(taps - 1):
        line.append(line[-1].delay())
    system.output("y", sum((k + 2) / 10 * tap for k, tap in enumerate(line)))
    return system
