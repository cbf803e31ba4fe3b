"""The loop of `loop.py` as machine code, for long history.

numba compiles the loop in a process of its own. A long run waits for it, and a short one goes on
uncompiled. The result is a few kilobytes that call nothing else. They are kept in the user's cache
folder, and loaded with llvmlite alone: that takes a tenth of the time and memory that loading numba
would. The compiled loop does not hold Python's lock. Where any of this fails, it stays uncompiled.
"""

import ctypes
import logging
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from psdk.model.state import user_cache
from psdk.model.state.loop import Log, Network, Numbers, Records, State

log = logging.getLogger("psdk")

Advance = Callable[[Network, State, Records, Log, int, int, int, int], bool]

SYMBOL = "psdk_advance"
# From about so many nodes to work out, it pays to load the code, and to have it compiled.
_LOAD_STEPS, _COMPILE_STEPS = 20_000, 150_000
# So many take longer uncompiled than the compiler does.
_WAIT_STEPS = 2_000_000
_COMPILE_LIMIT_S = 600
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 4)
_SOURCES = ("loop", "meaning", "network", "compiling", "machine_code")
VERSION = user_cache.version_of(Path(__file__).with_name(f"{name}.py") for name in _SOURCES)


class MachineCode:
    """Has the loop compiled at most once, and loads it at most once."""

    def __init__(self) -> None:
        self.advance: Advance | None = None
        self.compiling: threading.Thread | None = None
        self._lock = threading.Lock()
        self._failed = VERSION is None
        # The code lives as long as this does.
        self._engine: object = None

    def prepare(self, steps: int) -> None:
        """Sets `advance` if a run of so many steps is worth it, now or once it is compiled."""
        if steps >= _LOAD_STEPS and self._lock.acquire(blocking=False):
            try:
                self._load_or_compile(steps)
            except Exception as error:
                self._give_up(error)
            finally:
                self._lock.release()
        if steps >= _WAIT_STEPS and self.compiling:
            self.compiling.join()

    def _load_or_compile(self, steps: int) -> None:
        if self.advance or self.compiling or self._failed:
            return
        if code := user_cache.read(cache_name()):
            self._load(code)
        elif steps >= _COMPILE_STEPS:
            self.compiling = threading.Thread(target=self._compile, name="compile", daemon=True)
            self.compiling.start()

    def _compile(self) -> None:
        # With -P, no file in the working folder is taken for a module.
        command = [sys.executable, "-P", "-m", f"{__package__}.compiling", str(VERSION)]
        try:
            child = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMPILE_LIMIT_S
            )
            if code := user_cache.checked(child.stdout):
                self._load(code)
            else:
                self._give_up(child.stderr.decode(errors="replace").strip().rpartition("\n")[2])
        except Exception as error:
            self._give_up(error)

    def _load(self, code: bytes) -> None:
        self._engine, function = link(code)

        def advance(
            network: Network, state: State, records: Records, log: Log, *numbers: int
        ) -> bool:
            return bool(function(*map(_pointers, (network, state, records, log)), *numbers))

        self.advance = advance

    def _give_up(self, reason: object) -> None:
        self._failed = True
        log.info(
            "The model and the rules run uncompiled, which is slow over long history: %s", reason
        )


LOOP = MachineCode()


def link(code: bytes) -> tuple[object, Callable[..., int]]:
    """The owner of the loaded code, and its function."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(SYMBOL)):
        raise LookupError(f"the compiled code has no {SYMBOL}")
    return (engine, code), _SIGNATURE(address)


def cache_name() -> str:
    """The code suits every processor of one architecture."""
    from llvmlite import __version__
    from llvmlite.binding import get_process_triple

    return f"loop-{VERSION}-{__version__}-{get_process_triple()}"


def _pointers(arrays: tuple[Numbers, ...]) -> "ctypes.Array[ctypes.c_void_p]":
    return (ctypes.c_void_p * len(arrays))(*(numbers.buffer_info()[0] for numbers in arrays))
