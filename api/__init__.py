"""Signal-flow block diagrams, drawn as in the textbook and compiled to vector loops.

The names in `__all__` are the public interface. The subpackages are its workings, and may change.
"""

from sigloom._analysis import TransferFunction
from sigloom._compare import Comparison, compare
from sigloom._filters import design, from_lti
from sigloom._own import block
from sigloom._parts import part_maker as _part_maker
from sigloom._result import Result
from sigloom._signal import Signal
from sigloom._simulator import Simulator
from sigloom._sweep import sweep
from sigloom._sweep_table import SweepTable
from sigloom._system import System, load, loads
from sigloom.formats.recording import Recording
from sigloom.formats.signals import read_signal
from sigloom.graph.arithmetic import Fixed
from sigloom.graph.errors import SigloomError, SigloomWarning

__version__ = "0.1.0"

Add = _part_maker("add")
AnalogFilter = _part_maker("analog_filter")
AntiAlias = _part_maker("anti_alias")
Chirp = _part_maker("chirp")
Clip = _part_maker("clip")
Constant = _part_maker("constant")
Delay = _part_maker("delay")
Downsample = _part_maker("downsample")
DroopCompensator = _part_maker("droop_compensator")
EdgeCorrection = _part_maker("edge_correction")
FftMask = _part_maker("fft_mask")
Filter = _part_maker("filter")
Foh = _part_maker("foh")
Function = _part_maker("function")
Gain = _part_maker("gain")
Impulse = _part_maker("impulse")
Integrator = _part_maker("integrator")
Multiply = _part_maker("multiply")
Noise = _part_maker("noise")
Quantizer = _part_maker("quantizer")
Ramp = _part_maker("ramp")
Resample = _part_maker("resample")
Reverse = _part_maker("reverse")
Sampler = _part_maker("sampler")
Sawtooth = _part_maker("sawtooth")
Sinc = _part_maker("sinc")
Sine = _part_maker("sine")
Square = _part_maker("square")
StateSpace = _part_maker("state_space")
Step = _part_maker("step")
TransportDelay = _part_maker("transport_delay")
Upsample = _part_maker("upsample")
Zoh = _part_maker("zoh")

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
