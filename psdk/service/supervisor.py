"""Starts a centre's worker process, and starts it again whenever it ends.

The worker reads its settings from its standard input, and lives until that is closed. So it also
ends when the main process is killed. This module imports little, so that the worker can be loading
while the main process still is.
"""

import gc
import logging
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from psdk.errors import PsdkError

log = logging.getLogger("psdk")

_NICENESS = 10
_STOP = b"."
# A worker has this long to clear up, and is then killed. It leaves nothing half-stored.
_STOPPING_S = 3.0
_FIRST_PAUSE_S, _LAST_PAUSE_S = 0.1, 30.0
# Python's default.
_GC_THRESHOLD = 700


class Supervisor:
    def __init__(self, target: str) -> None:
        """`target` names a context manager, as "module:name", which is given the settings."""
        self._target, self._lock, self._stopping = target, threading.Lock(), threading.Event()
        self._process = self._spawn()

    def close(self) -> None:
        """Ends the present worker, and removes its temporary files."""
        self._process.kill()
        self._process.communicate()
        self._scratch.cleanup()

    @contextmanager
    def supervising(
        self, serve: Callable[[], AbstractContextManager[object]], on_end: Callable[[str], None]
    ) -> Iterator[None]:
        """Each worker runs within a new `serve()`, which gives its settings."""
        thread = threading.Thread(target=self._run, args=(serve, on_end), daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._lock:
                self._stopping.set()
                self._send(_STOP)
            thread.join(_STOPPING_S)
            self._process.kill()
            thread.join()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # -P keeps the working directory's files from shadowing modules. In a process group of its
        # own, the worker does not get the terminal's Ctrl+C.
        command = [sys.executable, "-P", "-m", __name__, self._target]
        # A worker that is killed cannot remove its uploads and its staged imports.
        self._scratch = tempfile.TemporaryDirectory(prefix="psdk-", ignore_cleanup_errors=True)
        env = os.environ | {"TMPDIR": self._scratch.name}
        return subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, env=env, process_group=0)

    def _send(self, data: bytes) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.write(data)

    def _run(
        self, serve: Callable[[], AbstractContextManager[object]], on_end: Callable[[str], None]
    ) -> None:
        pause_s = 0.0
        while not self._stopping.wait(pause_s):
            began = time.monotonic()
            try:
                with serve() as settings:
                    with self._lock:
                        if self._stopping.is_set():
                            return
                        if self._process.poll() is not None:
                            self.close()
                            self._process = self._spawn()
                        self._send(pickle.dumps(settings))
                    code = self._process.wait()
                how = f"was ended by signal {-code}" if code < 0 else f"ended with status {code}"
            except OSError as error:
                how = f"could not be started ({error})"
            if not self._stopping.is_set():
                on_end(how)
            ran_long = time.monotonic() - began > _LAST_PAUSE_S
            pause_s = max(_FIRST_PAUSE_S, 0 if ran_long else min(2 * pause_s, _LAST_PAUSE_S))


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S%z"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False


def collect_garbage_as_usual() -> None:
    """Undoes the high threshold with which a process loads its libraries."""
    gc.set_threshold(_GC_THRESHOLD)
    gc.collect()


def _lower_priority() -> None:
    if sys.platform == "linux":
        # Unlike a nice thread, an idle one leaves the processor the moment that another wakes.
        # The policy is each thread's own, and new threads inherit it.
        lowered: set[str] = set()
        while threads := set(os.listdir("/proc/self/task")) - lowered:
            lowered |= threads
            for thread in threads:
                with suppress(OSError):
                    os.sched_setscheduler(int(thread), os.SCHED_IDLE, os.sched_param(0))
    elif sys.platform != "win32":
        os.nice(_NICENESS)


def _be_worker(target: str) -> None:
    # A service manager signals both processes, and the main one decides the order of stopping.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    gc.set_threshold(200_000)
    log_to_stderr()
    running = pkgutil.resolve_name(target)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with running(settings := pickle.load(sys.stdin.buffer)):
            collect_garbage_as_usual()
            if settings.low_priority:
                _lower_priority()
            if sys.stdin.buffer.read(1) != _STOP:
                # The main process has died. The next centre must not meet a backup under way.
                os._exit(1)
    except (EOFError, pickle.UnpicklingError):
        # The centre has stopped before it had started.
        pass
    except PsdkError as error:
        log.error("The worker process cannot go on: %s", error)
        os._exit(1)
    # Threads that are still answering a request are not waited for.
    os._exit(0)


if __name__ == "__main__":
    _be_worker(sys.argv[1])
