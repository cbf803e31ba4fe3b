"""Compiles `circuit_loop.py`, into the cache and to standard output. For `machine_code.py`."""

import inspect
import sys
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.extending import register_jitable

from . import circuit_loop as loop
from . import machine_code


def _advance(
    network: Any, state: Any, rows: Any, start: int, end: int, instants: int, room: int
) -> int:
    return loop.advance(network[0], state[0], rows[0], start, end, instants, room)


def _object_code() -> bytes:
    for function in vars(loop).values():
        if inspect.isfunction(function) and function.__module__ == loop.__name__:
            register_jitable(error_model="numpy", forceinline=True)(function)
    tables = (
        types.CPointer(types.NamedUniTuple(types.CPointer(types.int64), len(kind._fields), kind))
        for kind in (loop.Network, loop.State, loop.Rows)
    )
    signature = types.int64(*tables, *[types.int64] * 4)
    compiled = numba.cfunc(signature, error_model="numpy")(_advance)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = machine_code.SYMBOL
    for function in module.functions:
        if function.is_declaration and not function.name.startswith("llvm."):
            sys.exit(f"the loop calls {function.name}, which is not there without numba")
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return bytes(target.create_target_machine(opt=3, jit=True).emit_object(module))


def main(version: str) -> None:
    if version != machine_code.VERSION:
        sys.exit("another version of PSDK has been installed since this one was started")
    code = _object_code()
    # LLVM ends a process in which it cannot link the code. Let that be this one.
    machine_code.link(code)
    content = machine_code.with_checksum(code)
    machine_code.save(content)
    sys.stdout.buffer.write(content)


if __name__ == "__main__":
    main(sys.argv[1])
