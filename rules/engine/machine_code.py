"""The loop of `circuit_loop.py` as machine code, for long history.

numba compiles the loop in a process of its own, while the caller goes on uncompiled. The result is
a few kilobytes that call nothing else. They are kept in the user's cache folder, and loaded with
llvmlite alone: that takes a tenth of the time and memory that loading numba would. The compiled
loop does not hold Python's lock. Where any of this fails, the loop stays uncompiled.
"""

import ctypes
import hashlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .circuit_loop import Network, Numbers, Rows, State

log = logging.getLogger("psdk")

Advance = Callable[[Network, State, Rows, int, int, int, int], bool]

SYMBOL = "psdk_advance"
# From so many rows in one window it pays to load the code, and to have it compiled.
_LOAD_ROWS, _COMPILE_ROWS = 500, 5_000
_COMPILE_LIMIT_S = 600
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 4)


def _version() -> str | None:
    """Of the sources as they are on import, since an upgrade may replace them later."""
    names = ("circuit_loop.py", "compiling.py", "machine_code.py")
    try:
        sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in names)
    except OSError:
        return None
    return hashlib.sha256(sources).hexdigest()[:16]


VERSION = _version()


class MachineCode:
    """Has the loop compiled at most once, and loads it at most once."""

    def __init__(self) -> None:
        self.advance: Advance | None = None
        self.compiling: threading.Thread | None = None
        self._lock = threading.Lock()
        self._failed = VERSION is None
        # The code lives as long as this does.
        self._engine: object = None

    def prepare(self, rows: int) -> None:
        """Sets `advance` if a window of so many rows is worth it, now or once it is compiled."""
        if rows < _LOAD_ROWS or not self._lock.acquire(blocking=False):
            return
        try:
            if self.advance or self.compiling or self._failed:
                return
            path = cache_path()
            if code := _cached(path):
                self._load(code)
            elif rows >= _COMPILE_ROWS:
                self.compiling = threading.Thread(target=self._compile, name="compile", daemon=True)
                self.compiling.start()
        except Exception as error:
            self._give_up(error)
        finally:
            self._lock.release()

    def _compile(self) -> None:
        # With -P, no file in the working folder is taken for a module.
        command = [sys.executable, "-P", "-m", f"{__package__}.compiling", str(VERSION)]
        try:
            child = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMPILE_LIMIT_S
            )
            if code := _checked(child.stdout):
                self._load(code)
            else:
                self._give_up(child.stderr.decode(errors="replace").strip().rpartition("\n")[2])
        except Exception as error:
            self._give_up(error)

    def _load(self, code: bytes) -> None:
        self._engine, function = link(code)

        def advance(network: Network, state: State, rows: Rows, *numbers: int) -> bool:
            return bool(function(_pointers(network), _pointers(state), _pointers(rows), *numbers))

        self.advance = advance

    def _give_up(self, reason: object) -> None:
        self._failed = True
        log.info("The rules run uncompiled, which is slow over long history: %s", reason)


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


def cache_path() -> Path | None:
    """None for a user with no home. The code suits every processor of one architecture."""
    from llvmlite import __version__
    from llvmlite.binding import get_process_triple

    folder = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    path = Path(folder or os.path.expanduser("~/.cache"))
    name = f"loop-{VERSION}-{__version__}-{get_process_triple()}"
    return path / "psdk" / name if path.is_absolute() else None


def with_checksum(code: bytes) -> bytes:
    return hashlib.sha256(code).digest() + code


def save(content: bytes) -> None:
    """Into the cache, if that can be written."""
    if path := cache_path():
        with suppress(OSError):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(content)
            os.replace(file.name, path)


def _cached(path: Path | None) -> bytes | None:
    """The file is run as code, so it counts only if it is whole and no other user can write it."""
    if path:
        with suppress(OSError), path.open("rb") as file:
            about = os.fstat(file.fileno())
            if os.name != "posix" or (about.st_uid == os.geteuid() and not about.st_mode & 0o022):
                return _checked(file.read())
    return None


def _checked(content: bytes) -> bytes | None:
    code = content[hashlib.sha256().digest_size :]
    return code if content == with_checksum(code) else None


def _pointers(arrays: tuple[Numbers, ...]) -> "ctypes.Array[ctypes.c_void_p]":
    return (ctypes.c_void_p * len(arrays))(*(numbers.buffer_info()[0] for numbers in arrays))
