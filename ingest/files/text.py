"""The one place where a file's bytes become text."""

import codecs
import hashlib
import io
from collections.abc import Iterator
from pathlib import Path

from psdk.errors import PsdkError
from psdk.model.encodings import marked_encoding

# Stands where the bytes were not text, and is followed by those bytes in hex.
UNDECODED = "\ufffd"
BLOCK_BYTES = 16 * 2**20
# No row or message is this long. Past it, the file is refused rather than held in memory.
LONGEST_ROW = 2**20

_HEAD_BYTES = 2**20


def _mark_undecoded(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return UNDECODED + bytes(error.object[error.start : error.end]).hex(), error.end


codecs.register_error("psdk", _mark_undecoded)


class TextFile:
    """Reads a file once, from start to end, so that what is hashed is what was read."""

    def __init__(
        self, path: Path, file: io.BufferedReader, encoding: str | None, size: int = 0
    ) -> None:
        self.path = path
        self._file, self._size = file, size
        self._hash = hashlib.sha256()
        raw = self._read(_HEAD_BYTES)
        self.encoding = encoding_of(raw, encoding)
        decoder = codecs.getincrementaldecoder(self.encoding)(errors="psdk")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self.head = self._decode(raw).lstrip("\ufeff")

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest()

    @property
    def done(self) -> float:
        """The share of its bytes that has been read."""
        return min(1.0, self._file.tell() / max(1, self._size))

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
    """The encoding that the file's first bytes show, else the one that is named, else UTF-8."""
    return marked_encoding(head) or _named_encoding(named or "utf-8")


def _named_encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise PsdkError(f"{name!r} is not a text encoding; expected one such as cp1250") from None
