"""Every kind of kernel compiles for the processors and systems that these tests may not run on."""

from dataclasses import replace

import llvmlite.binding as llvm
import pytest
from llvmlite import ir

import sigloom as sl
from sigloom.examples import example_text
from sigloom.scheduler.loopcode import compiler, native
from support import chain, noise

# Each with its processor, the first bytes of its object files, and how it flushes subnormals.
TARGETS = {
    "aarch64-unknown-linux-gnu": ("neoverse-n1", b"\x7fELF", "fpcr"),
    "arm64-apple-darwin": ("apple-m1", b"\xcf\xfa\xed\xfe", "fpcr"),
    "x86_64-pc-windows-msvc": ("haswell", b"\x64\x86", "ldmxcsr"),
}


@pytest.fixture(scope="module")
def kernels():
    found = {}

    def recorded(kernel):
        found[kernel] = None
        return native.compile_kernel(kernel)

    def run(system, *inputs, arithmetic="float64", **keywords):
        simulator = sl.Simulator(system._model(), False, arithmetic)
        simulator._request = replace(simulator._request, backend=recorded)
        simulator.process(*inputs, **keywords)

    recursive = sl.Filter([1, 0.5], [1, -0.5, 0.3])
    lines = sl.Filter(noise(20)), sl.Clip(), sl.Filter(noise(2000)), sl.Clip(), sl.Resample(3, 2)
    run(chain(recursive, sl.Clip(), *lines), noise(2**16))
    run(chain(recursive, sl.Function("tanh(x) + sin(x) + x % 2")), noise(9, 4))
    for arithmetic in ("float32", "Q1.15"):
        run(chain(recursive), noise(9) / 99, arithmetic=arithmetic)
    run(chain(sl.Ramp(), sl.Function("tanh(x)"), sl.Integrator(), read_at=10), duration=1)
    run(sl.loads(example_text("converter")), duration=0.001)
    assert len(found) >= 8
    return list(found)


@pytest.mark.parametrize("triple", TARGETS)
def test_kernels_compile(kernels, triple):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    processor, magic, flush = TARGETS[triple]
    try:
        target = llvm.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip("this build of llvmlite lacks the target")
    machine = target.create_target_machine(processor, opt=1, codemodel="default")
    for kernel in kernels:
        module = ir.Module()
        module.triple, module.data_layout = triple, str(machine.target_data)
        compiler.emit(kernel, "entry", module)
        parsed = llvm.parse_assembly(str(module))
        parsed.verify()
        assert (flush in str(module)) == kernel.flushes_subnormals
        assert machine.emit_object(parsed).startswith(magic)
