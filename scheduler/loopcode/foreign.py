"""A user's Python function, compiled by numba so that loop code can call it."""

import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from sigloom.graph.errors import SigloomError, listed, shortened
from sigloom.graph.libraries import undisturbed
from sigloom.scheduler.loopcode.language import Foreign


@lru_cache(maxsize=256)
@undisturbed()
def foreign(
    function: Callable[..., Any], kinds: tuple[str, ...], returned: tuple[str, ...]
) -> Foreign:
    """Each argument's kind is `real`, `int`, `array`, or `table` for an array that is only read."""
    import numba
    from numba import types

    if numba.config.DISABLE_JIT:
        # Whoever sets NUMBA_DISABLE_JIT wants to step through the function, or to see its coverage.
        return Foreign(function, kinds, len(returned), None)
    by_kind = {
        "real": types.float64,
        "int": types.int64,
        "array": types.Array(types.float64, 1, "C"),
        "table": types.Array(types.float64, 1, "C", readonly=True),
    }
    arguments = tuple(by_kind[kind] for kind in kinds)
    # Division by zero gives an infinity, as in the built-in blocks.
    dispatcher = numba.njit(function, error_model="numpy", boundscheck=True, forceinline=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            dispatcher.compile(arguments)
    except Exception as error:
        raise _uncompiled(function, error) from None
    compiled = dispatcher.overloads[arguments]
    result = compiled.signature.return_type
    parts = list(result) if isinstance(result, types.BaseTuple) else [result]
    if len(parts) != len(returned) or not all(
        isinstance(each, types.Float | types.Integer | types.Boolean) for each in parts
    ):
        raise SigloomError(
            f"{_named(function)} must always return {len(returned)} real number(s), for "
            f"{listed(returned)}, but it returns {shortened(str(result))}"
        )
    return Foreign(function, kinds, len(returned), compiled)


def _named(function: Callable[..., Any]) -> str:
    code = function.__code__
    return f"the function '{function.__name__}' ({code.co_filename}:{code.co_firstlineno})"


def _uncompiled(function: Callable[..., Any], error: Exception) -> SigloomError:
    """numba's message runs to many lines, of which the first or second gives the cause."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [
        line.strip()
        for line in text.splitlines()
        if line.strip() and not line.startswith("Failed in")
    ]
    place = re.search(r'File ".*", line (\d+)', text)
    return SigloomError(
        f"numba cannot compile {_named(function)}{f', at line {place[1]}' if place else ''}: "
        f"{shortened(next(iter(lines), type(error).__name__), 150)}; keep to numbers, arrays, "
        "math, numpy, and functions marked @numba.njit"
    )


def emit_call(context: Any, builder: Any, function: Foreign, values: list[Any]) -> list[Any]:
    """LLVM for a call: its results, then whether it raised. An array is its address and length."""
    from numba import types

    compiled, given = function.compiled, iter(values)
    signature, arguments = compiled.signature, []
    for type in signature.args:
        if isinstance(type, types.Array):
            array, size = (
                context.make_array(type)(context, builder),
                context.get_constant(types.intp, 8),
            )
            data, length = next(given), next(given)
            context.populate_array(
                array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
            )
            arguments.append(array._getvalue())
        else:
            arguments.append(next(given))
    context.add_linking_libs([compiled.library])
    callee, result = (
        context.declare_function(builder.module, compiled.fndesc),
        signature.return_type,
    )
    status, value = context.call_conv.call_function(
        builder, callee, result, signature.args, arguments
    )
    parts = [(value, result)]
    if isinstance(result, types.BaseTuple):
        parts = [(builder.extract_value(value, k), type) for k, type in enumerate(result)]
    return [
        *(context.cast(builder, each, type, types.float64) for each, type in parts),
        status.is_error,
    ]
