"""Compiles `loop.py`, into the cache and to standard output. For `machine_code.py`."""

import inspect
import sys
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.extending import register_jitable

from psdk.model.state import loop, machine_code, network, user_cache

_TYPES = {"b": types.int8, "i": types.int32, "q": types.int64}


def _advance(
    fixed: Any, state: Any, records: Any, log: Any, nodes: int, end: int, instants: int, room: int
) -> int:
    return loop.advance(fixed[0], state[0], records[0], log[0], nodes, end, instants, room)


def _pointer_to(arrays: tuple[loop.Numbers, ...]) -> Any:
    fields = [types.CPointer(_TYPES[numbers.typecode]) for numbers in arrays]
    return types.CPointer(types.NamedTuple(fields, type(arrays)))


def _object_code() -> bytes:
    for function in vars(loop).values():
        if inspect.isfunction(function) and function.__module__ == loop.__name__:
            register_jitable(error_model="numpy", forceinline=True)(function)
    # The arrays of the smallest network show the types.
    builder = network.Builder()
    builder.add(loop.INPUT, network.Gate(()))
    program = builder.program()
    samples = program.network, program.blank, network.NO_RECORDS, network.new_log(0, 0)
    signature = types.int64(*map(_pointer_to, samples), *[types.int64] * 4)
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
    user_cache.write(machine_code.cache_name(), code)
    sys.stdout.buffer.write(user_cache.with_checksum(code))


if __name__ == "__main__":
    main(sys.argv[1])
