"""Gives the new rows of a growing CSV log, whatever becomes of its files. They are only read.

A file is known by its content, since rotation renames and copies files, and reuses their names
and inodes.
"""

import hashlib
import json
import os
import re
import stat
from dataclasses import asdict, dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO

import polars as pl

from psdk.errors import PsdkError
from psdk.records import BEGINNING

from ..files.text import LONGEST_ROW, UNDECODED, encoding_of
from ..tabular.cells import SPACES, Header
from ..tabular.columns import NoLogError
from ..tabular.layout import find_in_text
from ..tabular.reading import Reading

_BLOCK_BYTES = 2 * LONGEST_ROW
_HEAD_BYTES, _TAIL_BYTES = 2**16, 256
# A file that has a newer one beside it, and has not changed for this long, is finished.
_FINISHED_US = 60_000_000
# How many places are kept whose file is gone. It may yet turn up under another name.
_ORPHANS = 10
# What logrotate adds to a name.
_ROTATED = re.compile(r"[.-][0-9][0-9_-]*$")


@dataclass(frozen=True)
class Place:
    """How far one file has been read."""

    inode: int
    encoding: str
    header: Header
    offset: int = 0
    rows: int = 0
    # Its bytes up to the end of its third record, in hex, and a digest of those before the offset.
    head: str = ""
    tail: str = ""
    # The time of its newest record, and up to when its rows have been read from another version.
    newest: int = BEGINNING
    known_until: int = BEGINNING


@dataclass(frozen=True)
class Piece:
    name: str
    # The `text` of each row, and its number as `position`.
    rows: pl.DataFrame
    # Whether they have a line ending, and whether the piece is only the start of an endless row.
    ended: bool
    endless: bool
    before: Place | None
    after: Place
    # Whether the log had nothing beyond it.
    last: bool


@dataclass(frozen=True)
class _File:
    changed: int
    name: str
    inode: int
    size: int


class LogTail:
    def __init__(self, path: Path, pattern: str, reading: Reading, bookmark: str | None):
        self._path, self._pattern, self._reading = path, pattern, reading
        # The one that was last read from is last.
        self._places = [
            Place(**saved | {"header": Header(**saved["header"])})
            for saved in json.loads(bookmark or "[]")
        ]
        # The files that had nothing more when they were last opened.
        self._drained: set[tuple[_File, bool]] = set()
        self._inodes: set[int] = set()
        # When the log was last written to.
        self.changed = BEGINNING

    def next(self, now: int) -> Piece | None:
        """The next piece, or None once all is read. The same piece is given until it is `done`."""
        try:
            folder, files = self._files()
            self._inodes = {listed.inode for listed in files}
            self.changed = max((listed.changed // 1000 for listed in files), default=BEGINNING)
            self._drained = {
                drained for drained in self._drained if drained[0].inode in self._inodes
            }
            for listed in files:
                over = listed.changed // 1000 < min(self.changed, now - _FINISHED_US)
                if (listed, over) not in self._drained:
                    with (folder / listed.name).open("rb", buffering=0) as file:
                        if piece := self._read(file, listed, over):
                            return replace(piece, last=piece.last and listed is files[-1])
                    self._drained = {
                        drained for drained in self._drained if drained[0].name != listed.name
                    }
                    self._drained.add((listed, over))
            if not files or not (folder == self._path or self._path.exists()):
                missing = f"has no file {self._pattern}" if folder == self._path else "is not there"
                raise PsdkError(f"{self._path} {missing}")
        except OSError as error:
            name = _shown(str(error.filename or self._path))
            raise PsdkError(f"{name} cannot be read: {error.strerror}") from None
        if not self._places:
            raise PsdkError(f"{self._path} has no header that names time, line and state")
        return None

    def done(self, before: Place | None, after: Place) -> str:
        """Move on past a piece, and return the new bookmark."""
        others = [place for place in self._places if place is not before]
        gone = [id(place) for place in others if place.inode not in self._inodes][:-_ORPHANS]
        self._places = [*(place for place in others if id(place) not in gone), after]
        # A file that is emptied again and again leaves many places with one inode.
        same = [id(place) for place in self._places if place.inode == after.inode][: -_ORPHANS - 1]
        self._places = [place for place in self._places if id(place) not in same]
        return json.dumps([asdict(place) for place in self._places])

    def _files(self) -> tuple[Path, list[_File]]:
        """The log's files, oldest first, but the rotated ones before those still in place."""
        whole = self._path.is_dir()
        folder, inodes = (
            self._path if whole else self._path.parent,
            {place.inode for place in self._places},
        )

        def wanted(name: str) -> bool:
            if whole:
                return fnmatchcase(name, self._pattern) and not name.startswith(".")
            return name == self._path.name

        found = []
        with os.scandir(folder) as entries:
            for entry in entries:
                named = wanted(entry.name) or wanted(_ROTATED.sub("", entry.name))
                if not (named or entry.inode() in inodes):
                    continue
                try:
                    status = entry.stat()
                except FileNotFoundError:
                    continue
                file = _File(status.st_mtime_ns, entry.name, status.st_ino, status.st_size)
                if stat.S_ISREG(status.st_mode) and (named or self._is_renamed(folder, file)):
                    found.append(file)
        return folder, sorted(found, key=lambda file: (wanted(file.name), file.changed, file.name))

    def _is_renamed(self, folder: Path, seen: _File) -> bool:
        """Whether a file with a known inode is the log, and not another that got the inode."""
        try:
            with (folder / seen.name).open("rb") as file:
                matching, _ = self._matches(file, file.read(_HEAD_BYTES))
                return bool(matching)
        except OSError:
            return False

    def _matches(self, file: BinaryIO, head: bytes) -> tuple[list[Place], list[Place]]:
        """The places from which this file goes on, and all of files that began as it does."""
        start = head.hex()
        alike = [place for place in self._places if start.startswith(place.head)]
        return [place for place in alike if _digest(_tail(file, place.offset)) == place.tail], alike

    def _read(self, file: BinaryIO, seen: _File, over: bool) -> Piece | None:
        head = file.read(_HEAD_BYTES)
        matching, alike = self._matches(file, head)
        before = max(matching, key=lambda place: place.offset, default=None)
        place = before or self._first_place(head)
        if place is None:
            return None
        if place.newest == BEGINNING or place.known_until > BEGINNING:
            # An unfinished copy, or a file that has been edited, has rows that are stored.
            others = (other.newest for other in alike if other not in matching)
            place = replace(place, known_until=max([place.known_until, *others]))
        file.seek(place.offset)
        block = file.read(_BLOCK_BYTES)
        tail = _tail(file, place.offset)
        # It may have been emptied and written again while we read.
        file.seek(0)
        if file.read(len(head)) != head or (before and _digest(tail) != before.tail):
            raise PsdkError(f"{_shown(seen.name)} is being rewritten")
        feed = "\n".encode(place.encoding)
        whole = _whole_rows(block, feed)
        last = len(block) < _BLOCK_BYTES
        endless = not (whole or last)
        block = block[: whole or (len(block) if over or endless else 0)]
        if not block:
            return None
        # A writer that does not append leaves zeros where a truncated file's rows were.
        text = block.decode(place.encoding, "psdk").lstrip("\0\ufeff")
        rows = pl.Series([text.replace("\0", UNDECODED + "00").removesuffix("\n")]).str.split("\n")
        texts = rows[0].str.strip_suffix("\r").to_frame("text")
        offset = place.offset + len(block)
        head_bytes = min(offset, _end_of_row(head, feed, place.header.row + 3))
        after = replace(
            place,
            inode=seen.inode,
            offset=offset,
            rows=place.rows + (texts.height if whole else 0),
            head=head[:head_bytes].hex(),
            tail=_digest((tail + block)[-_TAIL_BYTES:]),
        )
        numbered = texts.with_columns(position=pl.int_range(pl.len()) + place.rows + 1)
        numbered = numbered.filter(pl.col("position").gt(place.header.row))
        if endless and not text:
            numbered = numbered.clear()
        return Piece(_shown(seen.name), numbered, bool(whole), endless, before, after, last)

    def _first_place(self, head: bytes) -> Place | None:
        # It may be a copy that has only just been begun.
        start = head.hex()
        if any(place.head.startswith(start) for place in self._places):
            return None
        encoding = encoding_of(head, self._reading.encoding)
        text = head.decode(encoding, "psdk").lstrip("\0\ufeff").rpartition("\n")[0]
        header = header_in(text.replace("\r", "").replace("\0", UNDECODED), self._reading)
        if header is None and self._places:
            # A logger does not notice that its file has been emptied, and writes no new header.
            header = replace(self._places[-1].header, row=0)
        if header is None or header.of_units or header.wide:
            return None
        return Place(0, encoding, header)


def header_in(text: str, reading: Reading) -> Header | None:
    """The header of delimited text. Aligned text has none, as only its rows show its columns."""
    try:
        found = find_in_text(text, reading, by_content=False)
    except NoLogError:
        return None
    return found[0] if found and found[0].delimiter != SPACES else None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _shown(name: str) -> str:
    """A file's name as valid text, which it need not be on the disk."""
    return name.encode(errors="replace").decode()


def _tail(file: BinaryIO, offset: int) -> bytes:
    file.seek(max(0, offset - _TAIL_BYTES))
    return file.read(min(offset, _TAIL_BYTES))


def _whole_rows(block: bytes, feed: bytes) -> int:
    """How many of the bytes are rows with their line ending."""
    at = block.rfind(feed)
    while at > 0 and at % len(feed):
        at = block.rfind(feed, 0, at + len(feed) - 1)
    return 0 if at < 0 else at + len(feed)


def _end_of_row(head: bytes, feed: bytes, row: int) -> int:
    rows = head.split(feed, row)
    return len(head) - (len(rows[-1]) if len(rows) > row else 0)
