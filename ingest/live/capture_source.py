"""Live captures: a folder that a capture program fills, or a pipe that it writes to.

Both are only read. Nothing here touches the network.
"""

import json
import os
import select
import stat
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Protocol, Self

from psdk.errors import PsdkError
from psdk.model.document import Name, Table
from psdk.wire.pcap import NotCaptureError

from ..files.capture import BLOCK_BYTES, Batch, Capture, XotFilter
from ..tabular.clock import AHEAD_US

STANDARD_INPUT = "-"
# A file that has a newer one beside it, and has not changed for this long, is finished.
FINISHED_US = 60_000_000

_TAIL_BYTES = 256
_MOST_BUFFERED = 2**26


class CaptureSource(Table):
    id: Name
    folder: Name | None = None
    files: Name = "*"
    pipe: Name | None = None

    def faults(self) -> Iterator[str]:
        if (self.folder is None) == (self.pipe is None):
            yield "needs either folder or pipe"
        elif self.pipe and "files" in self.model_fields_set:
            yield "files goes with folder, not with pipe"

    def seen_from(self, origin: Path) -> Self:
        """The table with its path taken as relative to a folder."""
        key, path = ("folder", self.folder) if self.folder else ("pipe", self.pipe or "")
        if self.pipe == STANDARD_INPUT:
            return self
        return self.model_copy(update={key: str(origin.absolute() / path)})


class Follower(Protocol):
    trouble: str | None

    @property
    def bookmark(self) -> str: ...
    def poll(self, now: int) -> Iterator[Batch]: ...
    def close(self) -> None: ...


def follow(source: CaptureSource, bookmark: str | None, xot_filter: XotFilter) -> Follower:
    if source.folder is not None:
        return _Folder(Path(source.folder), source.files, bookmark, xot_filter)
    return _Pipe(source.pipe or STANDARD_INPUT, xot_filter)


@dataclass
class _Reading:
    capture: Capture
    # The file's size and the time of its last change, when it was last read to its end.
    version: tuple[int, int] = (0, 0)
    offset: int = 0
    # The last bytes that were read. If they are gone, the name has been used for another file.
    tail: bytes = b""


class _Folder:
    def __init__(
        self, folder: Path, pattern: str, bookmark: str | None, xot_filter: XotFilter
    ) -> None:
        self.trouble: str | None = None
        self._folder, self._pattern, self._xot_filter = folder, pattern, xot_filter
        self._closed = False
        self._readings: dict[str, _Reading] = {}
        # After a restart, every other file is read again. The store keeps no segment twice.
        self._finished: dict[str, tuple[int, int]] = {
            name: (size, changed)
            for name, (size, changed) in json.loads(bookmark or "{}").get("files", {}).items()
        }

    @property
    def bookmark(self) -> str:
        return json.dumps({"files": self._finished})

    def close(self) -> None:
        self._closed = True

    def poll(self, now: int) -> Iterator[Batch]:
        try:
            versions = self._versions()
        except OSError as error:
            self.trouble = f"{self._folder} cannot be read: {error.strerror}"
            return
        troubles = []
        self._finished = {
            name: version
            for name, version in self._finished.items()
            if versions.get(name) == version
        }
        self._readings = {
            name: reading for name, reading in self._readings.items() if name in versions
        }
        newest = max((changed for _, changed in versions.values()), default=0)
        for name, version in sorted(versions.items(), key=lambda file: (file[1][1], file[0])):
            if name in self._finished or self._closed:
                continue
            # A file's name need not be valid text.
            shown = name.encode(errors="replace").decode()
            over = version[1] < newest and version[1] // 1000 < now - FINISHED_US
            try:
                for batch in self._read(name, version, over, now + AHEAD_US):
                    batch.rejected = [
                        (row, f"{shown}: {why}", text) for row, why, text in batch.rejected
                    ]
                    yield batch
                    if self._closed:
                        return
            except NotCaptureError as error:
                yield Batch(rejected=[(1, f"{shown}: {error}", "")])
                over = True
            except OSError as error:
                troubles.append(f"{self._folder / shown} cannot be read: {error.strerror}")
                continue
            if over:
                del self._readings[name]
                self._finished[name] = version
        self.trouble = troubles[0] if troubles else None

    def _versions(self) -> dict[str, tuple[int, int]]:
        versions = {}
        for name in os.listdir(self._folder):
            if fnmatchcase(name, self._pattern) and not name.startswith("."):
                try:
                    status = (self._folder / name).stat()
                except FileNotFoundError:
                    continue
                if stat.S_ISREG(status.st_mode) and status.st_size:
                    versions[name] = status.st_size, status.st_mtime_ns
        return versions

    def _read(
        self, name: str, version: tuple[int, int], over: bool, latest: int
    ) -> Iterator[Batch]:
        reading = self._readings.setdefault(name, _Reading(Capture(self._xot_filter)))
        if reading.version != version:
            with (self._folder / name).open("rb") as file:
                file.seek(reading.offset - len(reading.tail))
                if file.read(len(reading.tail)) != reading.tail:
                    reading = self._readings[name] = _Reading(Capture(self._xot_filter))
                    file.seek(0)
                while block := file.read(BLOCK_BYTES):
                    reading.offset += len(block)
                    reading.tail = (reading.tail + block)[-_TAIL_BYTES:]
                    yield from reading.capture.feed(block, latest)
            reading.version = version
        if over:
            yield reading.capture.finish(latest)


class _Pipe:
    """Empties a pipe in a thread of its own, so that the writer need not wait for the store."""

    bookmark = "{}"

    def __init__(self, path: str, xot_filter: XotFilter) -> None:
        self._name = "standard input" if path == STANDARD_INPUT else path
        self.trouble: str | None = None
        try:
            if path != STANDARD_INPUT and not stat.S_ISFIFO(os.stat(path).st_mode):
                raise PsdkError(f"{path}: is not a named pipe; mkfifo makes one")
            self._pipe = os.dup(0) if path == STANDARD_INPUT else os.open(path, os.O_NONBLOCK)
        except OSError as error:
            raise PsdkError(f"{self._name}: cannot be read: {error.strerror}") from None
        self._xot_filter = xot_filter
        # None while the rest of a stream that is no capture is passed over.
        self._capture: Capture | None = Capture(xot_filter)
        # An empty block is the end of a stream.
        self._blocks: deque[bytes] = deque()
        self._taken = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"pipe {path}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop reading. `poll` still gives the bytes that have been read."""
        if not self._stopping.is_set():
            self._stopping.set()
            self._thread.join()
            os.close(self._pipe)

    def poll(self, now: int) -> Iterator[Batch]:
        left = len(self._blocks)
        while left:
            # Small blocks are joined, because each batch costs a transaction.
            data, ended = bytearray(), False
            while left and not ended and len(data) < BLOCK_BYTES:
                block, left = self._blocks.popleft(), left - 1
                data += block
                ended = not block
            self._taken += len(data)
            try:
                if self._capture:
                    yield from self._capture.feed(bytes(data), now + AHEAD_US)
                    self.trouble = f"nothing writes to {self._name} any more" if ended else None
                    if ended:
                        yield self._capture.finish(now + AHEAD_US)
            except NotCaptureError as error:
                self._capture, self.trouble = None, f"{self._name}: {error}"
            if ended:
                self._capture = Capture(self._xot_filter)

    def _run(self) -> None:
        written, read = False, 0
        while not self._stopping.is_set():
            if read - self._taken > _MOST_BUFFERED:
                self._stopping.wait(0.1)
            elif select.select([self._pipe], [], [], 0.1)[0]:
                try:
                    block = os.read(self._pipe, 2**16)
                except BlockingIOError:
                    continue
                if block or written:
                    self._blocks.append(block)
                written, read = bool(block), read + len(block)
                if not block:
                    self._stopping.wait(0.1)
