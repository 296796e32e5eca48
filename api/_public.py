"""The public names: all that `import sigloom` offers."""

from sigloom._analysis import TransferFunction
from sigloom._compare import Comparison, compare
from sigloom._filters import design, from_lti
from sigloom._own import block
from sigloom._parts import part_maker
from sigloom._result import Result
from sigloom._signal import Signal
from sigloom._simulator import Simulator
from sigloom._system import System, load, loads
from sigloom.formats.signals.reader import read_signal
from sigloom.formats.signals.recording import Recording
from sigloom.graph.arithmetic import Fixed
from sigloom.graph.errors import SigloomError, SigloomWarning
from sigloom.sweeps.sweep import sweep
from sigloom.sweeps.table import SweepTable

Add = part_maker("add")
AnalogFilter = part_maker("analog_filter")
AntiAlias = part_maker("anti_alias")
Chirp = part_maker("chirp")
Clip = part_maker("clip")
Constant = part_maker("constant")
Delay = part_maker("delay")
Downsample = part_maker("downsample")
DroopCompensator = part_maker("droop_compensator")
EdgeCorrection = part_maker("edge_correction")
FftMask = part_maker("fft_mask")
Filter = part_maker("filter")
Foh = part_maker("foh")
Function = part_maker("function")
Gain = part_maker("gain")
Impulse = part_maker("impulse")
Integrator = part_maker("integrator")
Multiply = part_maker("multiply")
Noise = part_maker("noise")
Quantizer = part_maker("quantizer")
Ramp = part_maker("ramp")
Resample = part_maker("resample")
Reverse = part_maker("reverse")
Sampler = part_maker("sampler")
Sawtooth = part_maker("sawtooth")
Sinc = part_maker("sinc")
Sine = part_maker("sine")
Square = part_maker("square")
StateSpace = part_maker("state_space")
Step = part_maker("step")
TransportDelay = part_maker("transport_delay")
Upsample = part_maker("upsample")
Zoh = part_maker("zoh")

__all__ = [
    "Add",
    "AnalogFilter",
    "AntiAlias",
    "Chirp",
    "Clip",
    "Comparison",
    "Constant",
    "Delay",
    "Downsample",
    "DroopCompensator",
    "EdgeCorrection",
    "FftMask",
    "Filter",
    "Fixed",
    "Foh",
    "Function",
    "Gain",
    "Impulse",
    "Integrator",
    "Multiply",
    "Noise",
    "Quantizer",
    "Ramp",
    "Recording",
    "Resample",
    "Result",
    "Reverse",
    "Sampler",
    "Sawtooth",
    "SigloomError",
    "SigloomWarning",
    "Signal",
    "Simulator",
    "Sinc",
    "Sine",
    "Square",
    "StateSpace",
    "Step",
    "SweepTable",
    "System",
    "TransferFunction",
    "TransportDelay",
    "Upsample",
    "Zoh",
    "block",
    "compare",
    "design",
    "from_lti",
    "load",
    "loads",
    "read_signal",
    "sweep",
]
