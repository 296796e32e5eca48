"""Make object code callable, with llvmlite alone. The code is freed with its function."""

import ctypes
import struct
from ctypes import c_char_p, c_void_p, py_object
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from sigloom.scheduler.loopcode.language import Function

ENTRY = "entry"
_NAME = c_char_p(b"kernel")
_METH_FASTCALL = 0x80


@dataclass(frozen=True)
class ObjectCode:
    """An object file that defines `ENTRY`, and the functions that it needs from the process."""

    file: bytes
    needs: tuple[str, ...]

    def __bytes__(self) -> bytes:
        return " ".join(self.needs).encode() + b"\n" + self.file

    @classmethod
    def from_bytes(cls, data: bytes) -> "ObjectCode":
        needs, _, file = data.partition(b"\n")
        return cls(file, tuple(needs.decode().split()))


def builtin(address: int, owner: object) -> Function:
    """The entry function at an address, which keeps the owner of its code alive."""
    # A PyMethodDef. The garbage collector would empty a ctypes structure before the function goes.
    definition = struct.pack("PPiP", ctypes.cast(_NAME, c_void_p).value, address, _METH_FASTCALL, 0)
    prototype = ctypes.PYFUNCTYPE(py_object, c_char_p, py_object, c_void_p)
    made = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
    function: Function = made(definition, (np.ndarray, definition, owner), None)
    return function


def loaded(code: ObjectCode) -> Function | None:
    """None if it needs a function that this process lacks, for which LLVM would end the process."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target().create_target_machine())
    # LLVM looks among the symbols of the process only once an engine has been made.
    if not all(map(llvm.address_of_symbol, code.needs)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.file))
    engine.finalize_object()
    return builtin(engine.get_function_address(ENTRY), engine)


@cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())
