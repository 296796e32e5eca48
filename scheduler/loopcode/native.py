"""Compile loop code with numba.

The code is emitted as LLVM IR inside an intrinsic. Python source would do, but numba's front end
takes far worse than linear time on long functions, and has no vector types.
"""

from functools import cache, lru_cache
from typing import Any

from sigloom.scheduler.loopcode.language import Function, Kernel


@lru_cache(maxsize=512)
def compile_kernel(kernel: Kernel) -> Function:
    import numba
    from numba.extending import intrinsic

    from sigloom.scheduler.loopcode.llvm import emit_function

    def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(type)(context, builder, builder.extract_value(arguments[1], k)).data
            for k, type in enumerate(signature.args[1])
        ]
        return builder.call(emit_function(builder.module, kernel), [arguments[0], *pointers])

    def typer(typing_context: Any, count: Any, arrays: Any) -> Any:
        return numba.int64(count, arrays), codegen

    body = intrinsic(typer)
    names = [f"{'float' if type.kind == 'real' else 'int'}{type.bits}" for type in kernel.arrays]
    arrays = numba.types.Tuple([getattr(numba, name)[::1] for name in names])
    # Kernels allocate nothing, so they need none of numba's reference counting.
    jit = numba.njit(nogil=True, no_cfunc_wrapper=True, _nrt=False)
    dispatcher = jit(lambda count, arrays: body(count, arrays))
    # The entry point skips the dispatch on types, which costs more than a short stretch does.
    entry_point: Function = dispatcher.compile((numba.int64, arrays))
    return entry_point


@cache
def vector_lanes() -> int:
    """How many doubles fit in a vector register of the processor that numba compiles for."""
    from numba.core import codegen, config

    features = config.CPU_FEATURES
    features = (codegen.get_host_cpu_features() if features is None else features).split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2
