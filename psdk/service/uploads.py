"""Files that have come from a browser, until they have been looked at and imported."""

import logging
import secrets
import shutil
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psdk.errors import PsdkError
from psdk.importing.imports import ImportRequest, preview
from psdk.service.worker import Worker

log = logging.getLogger("psdk")

LARGEST = 4 * 2**30
_KEPT_S = 3600
# An upload must not take the room that recording needs.
_SPARE_BYTES = 512 * 2**20


@dataclass
class Task:
    stage: str = "Starting"
    done: float = 0
    # Previews, or the summary of an import.
    result: Any = None
    error: str | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)

    @property
    def running(self) -> bool:
        return self.result is None and self.error is None


class Uploads:
    def __init__(self, worker: Worker) -> None:
        self._worker, self._lock = worker, threading.Lock()
        self._files: dict[str, tuple[Path, float]] = {}
        self._tasks: dict[str, Task] = {}
        self._thread: threading.Thread | None = None
        self._folder = Path(tempfile.mkdtemp(prefix="psdk-uploads-"))
        worker.on_stop(self._close)

    def admit(self, name: str, size: int) -> tuple[str, Path]:
        """A key for the file, and where to write it. It keeps its name, which the store records."""
        if size > LARGEST:
            raise PsdkError(f"{name}: is larger than {LARGEST // 2**30} GiB; use psdk ingest")
        with self._lock:
            if not self._busy():
                old = time.monotonic() - _KEPT_S
                self.discard([key for key, (_, came) in self._files.items() if came < old])
        if shutil.disk_usage(self._folder).free < size + _SPARE_BYTES:
            raise PsdkError(f"{name}: the centre's disk has no room for it")
        plain = name.replace("\\", "/").rpartition("/")[2].replace("\0", "")
        plain = plain.encode(errors="replace")[-200:].decode(errors="ignore")
        key = secrets.token_hex(12)
        path = self._folder / key / (plain if plain.strip(".-") else "upload")
        path.parent.mkdir()
        self._files[key] = path, time.monotonic()
        return key, path

    def discard(self, keys: Sequence[str]) -> None:
        for key in keys:
            if self._files.pop(key, None):
                shutil.rmtree(self._folder / key, ignore_errors=True)

    def start(
        self, files: Sequence[str], site: str | None, options: Mapping[str, Any], by: str | None
    ) -> str:
        """Starts an import in somebody's name, or else a preview. Gives the task's key."""
        with self._lock:
            if self._busy():
                raise PsdkError("another upload is being read; try again when it is done")
            keys = [*files, *filter(None, [site])]
            if any(key not in self._files for key in keys):
                raise PsdkError("the centre no longer has this upload; choose the file again")
            paths = [str(self._files[key][0]) for key in files]
            request = replace(ImportRequest(paths, site and str(self._files[site][0])), **options)
            name, task = secrets.token_hex(12), Task()
            self._tasks = dict(list(self._tasks.items())[-8:]) | {name: task}
            self._thread = threading.Thread(
                target=self._work, args=(task, request, keys, by), name="upload", daemon=True
            )
            self._thread.start()
        return name

    def task(self, name: str) -> Task:
        if name not in self._tasks:
            raise PsdkError("the centre no longer knows this upload")
        return self._tasks[name]

    def _busy(self) -> bool:
        return any(task.running for task in self._tasks.values())

    def _work(
        self, task: Task, request: ImportRequest, keys: Sequence[str], by: str | None
    ) -> None:
        def progress(stage: str, done: float) -> None:
            if task.cancelled.is_set():
                raise PsdkError("it was cancelled")
            task.stage, task.done = stage, done

        try:
            if by is None:
                task.result = preview(request, self._worker.store, progress)
            else:
                summary = self._worker.ingest(request, task.cancelled, progress)
                log.info("%r has imported: %r", by, summary["remarks"])
                self.discard(keys)
                task.result = summary
        except Exception as error:
            if not isinstance(error, PsdkError):
                log.exception("An upload has failed")
            message = str(error) or repr(error)
            for key in keys:
                message = message.replace(f"{self._folder / key}/", "")
            task.error = message

    def _close(self) -> None:
        for task in self._tasks.values():
            task.cancelled.set()
        if self._thread:
            self._thread.join()
        shutil.rmtree(self._folder, ignore_errors=True)
