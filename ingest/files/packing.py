"""Finds the files in what the user gives: a file, a pipe, a folder, gzip or zip."""

import gzip
import hashlib
import lzma
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import IO

from psdk.errors import PsdkError
from psdk.wire import pcap

from .text import LONGEST_ROW
from .workbook import ZIP_MARK

DEEPEST = 3
MOST_MEMBERS = 10_000
# Logs pack to a tenth or a thirtieth.
MOST_GROWTH, ALWAYS_ALLOWED_BYTES = 200, 256 * 2**20

_BLOCK_BYTES = 4 * LONGEST_ROW
_GZIP_MARK, _EMPTY_ZIP_MARK = b"\x1f\x8b", b"PK\x05\x06"
_DAMAGE = (
    *(zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError),
    *(EOFError, NotImplementedError, UnicodeError),
)


@dataclass(frozen=True)
class Member:
    # Where its bytes are, what messages call it, and what the store does.
    path: Path
    shown: Path
    name: str
    # Of the file that it was packed in, as the user gave it.
    sha256: str = ""
    # It only lies in a folder or a zip file, so it need not be a log.
    found: bool = False
    # The share of what the user gave at which it starts and ends.
    span: tuple[float, float] = (0.0, 1.0)

    def part(self, start: float, end: float) -> tuple[float, float]:
        first, last = self.span
        return first + (last - first) * start, first + (last - first) * end


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def members(
    path: Path, scratch: Path, store: Path | None, check: Callable[[Member], None]
) -> Iterator[Member]:
    """Yield the files in a path. An unpacked file is deleted when the next is asked for.

    `check` is shown the start of a long pipe, so that it can refuse one that may never end.
    """
    scratch.mkdir(parents=True, exist_ok=True)
    given = Member(path, path, _text(path.name))
    if path.is_dir():
        paths = _files_in(path, store)
        for index, file in enumerate(paths):
            span = index / len(paths), (index + 1) / len(paths)
            found = Member(file, file, _text(file.name), found=True, span=span)
            yield from _Unpacker(found, scratch).members(found)
        return
    if not stat.S_ISREG(path.stat().st_mode):
        given = replace(given, path=scratch / "piped")
        with path.open("rb") as pipe, given.path.open("wb") as copy:
            while block := pipe.read(_BLOCK_BYTES):
                copy.write(block)
                if copy.tell() == _BLOCK_BYTES and not block.startswith(_GZIP_MARK):
                    copy.flush()
                    check(given)
    yield from _Unpacker(given, scratch).members(given)


def _text(name: str) -> str:
    """A file's name as valid text, which it need not be on the disk."""
    return name.encode(errors="replace").decode()


def _is_litter(name: str) -> bool:
    """Whether a name is a hidden file's, an Excel lock's, or one that macOS adds to a zip file."""
    return name.startswith((".", "~$", "__MACOSX")) and name not in (".", "..")


def _files_in(folder: Path, store: Path | None) -> list[Path]:
    def fail(error: OSError) -> None:
        raise error

    found = []
    for root, folders, names in os.walk(folder, onerror=fail):
        folders[:] = [name for name in folders if not _is_litter(name)]
        found += [Path(root, name) for name in names if not _is_litter(name)]
    # Closing our own store's file would give up the lock on it.
    return sorted(path for path in found if path.is_file() and not (store and path.samefile(store)))


class _Unpacker:
    """Unpacks one given file. The limits hold for it together with all that is nested in it."""

    def __init__(self, given: Member, scratch: Path) -> None:
        self._given, self._scratch, self._numbers = given, scratch, count(1)
        self._allowed = max(ALWAYS_ALLOWED_BYTES, MOST_GROWTH * given.path.stat().st_size)
        self._unpacked = 0

    def members(self, member: Member, depth: int = 0) -> Iterator[Member]:
        with member.path.open("rb") as file:
            head = file.read(2**16)
        if head[257:263] in (b"ustar\0", b"ustar "):
            raise PsdkError(f"{member.shown}: is a tar file; unpack it, and give the folder")
        zipped = head.startswith((ZIP_MARK, _EMPTY_ZIP_MARK))
        # The reader of captures unpacks them itself, and keeps what it can of a damaged one.
        if not (zipped or head.startswith(_GZIP_MARK)) or pcap.recognises(head):
            yield member
            return
        try:
            if zipped:
                yield from self._zipped(member, depth)
            else:
                with gzip.open(member.path) as packed:
                    yield from self._inner(packed, self._hashed(member), depth)
        except _DAMAGE as error:
            raise PsdkError(
                f"{member.shown}: cannot be unpacked; is it damaged, or cut off? ({error})"
            ) from None

    def _hashed(self, member: Member) -> Member:
        return replace(member, sha256=member.sha256 or sha256_of(member.path))

    def _zipped(self, member: Member, depth: int) -> Iterator[Member]:
        with zipfile.ZipFile(member.path) as archive:
            # A workbook is a zip file too, and so are other documents, which are not logs.
            if {"xl/workbook.xml", "[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                yield member
                return
            member = self._hashed(member)
            entries = [
                entry
                for entry in sorted(archive.infolist(), key=lambda entry: entry.filename)
                if not entry.is_dir() and not any(map(_is_litter, entry.filename.split("/")))
            ]
            self._check(len(entries), self._unpacked + sum(entry.file_size for entry in entries))
            for index, entry in enumerate(entries):
                name = _text(entry.filename)
                # A zip file may have one name twice, and the store tells members by their names.
                if index and entries[index - 1].filename == entry.filename:
                    name += f" ({index + 1})"
                inner = replace(
                    member,
                    shown=Path(f"{member.shown}/{name}"),
                    name=f"{member.name}/{name}",
                    found=True,
                    span=member.part(index / len(entries), (index + 1) / len(entries)),
                )
                if entry.flag_bits & 1:
                    raise PsdkError(f"{inner.shown}: is under a password; unpack it first")
                with archive.open(entry) as packed:
                    yield from self._inner(packed, inner, depth)

    def _inner(
        self, packed: IO[bytes] | gzip.GzipFile, member: Member, depth: int
    ) -> Iterator[Member]:
        if depth == DEEPEST:
            raise PsdkError(f"{self._given.shown}: is packed more than {DEEPEST} times over")
        # Never under its own name, which could lead anywhere.
        number = next(self._numbers)
        path = self._scratch / f"unpacked-{number}"
        with path.open("wb") as copy:
            while block := packed.read(_BLOCK_BYTES):
                self._unpacked += len(block)
                self._check(number, self._unpacked)
                copy.write(block)
        yield from self.members(replace(member, path=path), depth + 1)
        path.unlink()

    def _check(self, files: int, size: int) -> None:
        if files > MOST_MEMBERS:
            raise PsdkError(f"{self._given.shown}: has over {MOST_MEMBERS:,} files packed in it")
        if size > self._allowed:
            raise PsdkError(
                f"{self._given.shown}: unpacks to over {self._allowed // 2**20:,} MiB, which is "
                f"more than {MOST_GROWTH} times its size; if it is a log, unpack it first"
            )
