"""Compile a kernel with numba's code generator: its passes, for the processor that it is set to.

The kernel is given as LLVM IR. Python source would do, but numba's front end takes half a second
to wake and far worse than linear time on long functions, and has no vector types.
"""

import itertools
import weakref
from functools import cache
from typing import Any

from llvmlite import ir
from llvmlite.binding import NewPassManager
from numba.core import codegen
from numba.core.compiler_lock import global_compiler_lock

from sigloom.scheduler.loopcode.entry import emit_entry
from sigloom.scheduler.loopcode.language import Function, Kernel
from sigloom.scheduler.loopcode.llvm import emit_function
from sigloom.scheduler.loopcode.loader import ENTRY, ObjectCode, builtin

_NUMBERS = itertools.count()


class _ToObjectFile(codegen.JITCPUCodegen):  # type: ignore[misc]
    """numba's own generator puts the code in an engine that never frees it."""

    _library_class = codegen.AOTCodeLibrary

    def _add_module(self, module: Any) -> None:
        pass

    def _function_pass_manager(self, **options: object) -> Any:
        return _freed_after_use(*super()._function_pass_manager(**options))

    def _module_pass_manager(self, **options: object) -> Any:
        return _freed_after_use(*super()._module_pass_manager(**options))


def _freed_after_use(manager: Any, builder: Any) -> tuple[Any, Any]:
    """llvmlite's pass managers inherit a disposal that does nothing, and each holds some 30 kB."""

    def free() -> None:
        NewPassManager._dispose(manager)
        manager.detach()

    weakref.finalize(builder, free)
    return manager, builder


@cache
def _generator() -> Any:
    return _ToObjectFile("sigloom")


def features() -> str:
    """Those of the processor that numba compiles for, such as `+avx2,-avx512f`."""
    return str(_generator().magic_tuple()[2])


def object_code(kernel: Kernel) -> ObjectCode:
    with global_compiler_lock:
        library = _generator().create_library("kernel")
        library.add_ir_module(emitted(kernel, library.create_ir_module("kernel")))
        file = library.emit_native_object()
        declared = (each.name for each in library._final_module.functions if each.is_declaration)
        return ObjectCode(file, tuple(name for name in declared if not name.startswith("llvm.")))


def beside_own_blocks(kernel: Kernel, context: Any) -> Function:
    """A kernel that calls users' functions lives with them in numba's engine, as they need."""
    with global_compiler_lock:
        library, name = context.codegen().create_library("kernel"), f"sigloom{next(_NUMBERS)}"
        with context.push_code_library(library):
            library.add_ir_module(emitted(kernel, library.create_ir_module(name), context, name))
        return builtin(library.get_pointer_to_function(name), library)


def emitted(kernel: Kernel, module: ir.Module, context: Any = None, name: str = ENTRY) -> ir.Module:
    """The module, with the kernel and its entry, for the module's target."""
    function = emit_function(context, module, kernel)
    # Inlined, it would go through all the passes a second time.
    function.attributes.add("noinline")
    emit_entry(module, function, name)
    return module
