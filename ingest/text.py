"""The one place where a file's bytes become text."""

import codecs
import hashlib
import io
from collections.abc import Iterator
from pathlib import Path

from psdk.errors import PsdkError

# Stands where the bytes were not text, and is followed by those bytes in hex.
UNDECODED = "\ufffd"
BLOCK_BYTES = 16 * 2**20
# No row or message is this long. Past it, the file is refused rather than held in memory.
LONGEST_ROW = 2**20

_HEAD_BYTES = 2**16


def _mark_undecoded(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return UNDECODED + bytes(error.object[error.start : error.end]).hex(), error.end


codecs.register_error("psdk", _mark_undecoded)


class TextFile:
    """Reads a file once, from start to end, so that what is hashed is what was read."""

    def __init__(self, path: Path, file: io.BufferedReader, encoding: str | None) -> None:
        self.path = path
        self._file = file
        self._hash = hashlib.sha256()
        raw = self._read(_HEAD_BYTES)
        self.encoding = encoding_of(raw, encoding)
        decoder = codecs.getincrementaldecoder(self.encoding)(errors="psdk")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self.head = self._decode(raw).lstrip("\ufeff")

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest()

    def blocks(self) -> Iterator[str]:
        """The whole text, cut anywhere, with every line ending as a line feed."""
        text = self.head + self._decode(self._read(BLOCK_BYTES))
        while raw := self._read(BLOCK_BYTES):
            yield text
            text = self._decode(raw)
        yield text + self._decode(b"", final=True)

    def check_length(self, unfinished: str, row: int) -> None:
        if len(unfinished) > LONGEST_ROW:
            raise PsdkError(f"{self.path}: row {row} is longer than {LONGEST_ROW:,} characters")

    def _read(self, size: int) -> bytes:
        raw = self._file.read(size)
        self._hash.update(raw)
        return raw

    def _decode(self, raw: bytes, final: bool = False) -> str:
        return self._decoder.decode(raw, final).replace("\0", UNDECODED + "00")


def encoding_of(head: bytes, named: str | None) -> str:
    """What the file's first bytes show, else the one that is named, else UTF-8."""
    return _marked_encoding(head) or _named_encoding(named or "utf-8")


def _marked_encoding(raw: bytes) -> str | None:
    for name in ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if raw.startswith("\ufeff".encode(name)):
            return name
    # UTF-16 with no mark: in Latin text, every other byte is zero.
    even, odd = raw[0:200:2], raw[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) * 0.8 and 0 not in low:
            return name
    return None


def _named_encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise PsdkError(f"{name!r} is not a text encoding; expected one such as cp1250") from None
