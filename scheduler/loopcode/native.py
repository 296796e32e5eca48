"""Compile loop code with numba.

The code is emitted as LLVM IR inside an intrinsic. Python source would do, but numba's front end
takes far worse than linear time on long functions, and has no vector types.
"""

from functools import cache, lru_cache
from typing import Any

from sigloom.scheduler.loopcode.language import Function, Kernel, dtype_of

# Independent sums, to keep two multiply-add units busy through their latency.
SUMS_AT_ONCE = 8


@lru_cache(maxsize=512)
def compile_kernel(kernel: Kernel) -> Function:
    import numba
    from numba.extending import intrinsic

    from sigloom.scheduler.loopcode.llvm import emit_function

    def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = []
        for k, type in enumerate(signature.args[1]):
            array = context.make_array(type)(
                context, builder, builder.extract_value(arguments[1], k)
            )
            given += [array.data, builder.extract_value(array.strides, 0)]
        return builder.call(emit_function(context, builder.module, kernel), [arguments[0], *given])

    def typer(typing_context: Any, count: Any, arrays: Any) -> Any:
        return numba.int64(count, arrays), codegen

    body = intrinsic(typer)
    elements = [numba.from_dtype(dtype_of(type)) for type in kernel.arrays]
    arrays = numba.types.Tuple(
        [
            each[:, :] if type.lanes > 1 else each[::1]
            for each, type in zip(elements, kernel.arrays, strict=True)
        ]
    )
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
