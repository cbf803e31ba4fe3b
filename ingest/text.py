"""The one place where a file's bytes become text."""

import codecs
import hashlib
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from psdk.errors import PsdkError

# Stands where the bytes were not text, and is followed by those bytes in hex.
UNDECODED = "\ufffd"
BLOCK_BYTES = 16 * 2**20
# No row or message is this long. Past it, the file is refused rather than held in memory.
LONGEST_ROW = 2**20

_HEAD_BYTES = 2**20
_CODE_PAGES = ("cp1252", "cp1250")
# The letters of the four languages, and the marks that Office puts in.
EXPECTED_LETTERS = "äöüßåáéíóúőűšžÄÖÜÅÁÉÍÓÚŐŰŠŽ"
_EXPECTED = set(
    EXPECTED_LETTERS + "°§µ²±€©®«»·\xd7\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2022\u2026"
)
_ASCII = bytes(range(128))
_DAMAGED_UNICODE = re.compile(rb"\xc3[\x80-\xbf]|\xc5[\x90\x91\xb0\xb1]")
# Where Windows has quotes and a space, the code pages of DOS have letters.
_DOS = re.compile(rb"[\x84\x93\x94\xa0](?<=[A-Za-z].)[a-z]|\x84(?<=[a-z].)")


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
    """What the file's first bytes show, else the one that is named, else UTF-8."""
    return _marked_encoding(head) or _named_encoding(named or "utf-8")


def code_page(blocks: Iterable[bytes]) -> str | None:
    """What text with no mark is: UTF-8, perhaps damaged, or else the Windows code page in which
    it has only the letters of our four languages. None if it is neither.
    """
    high: set[int] = set()
    valid, dos, last = True, False, b""
    decoder = codecs.getincrementaldecoder("utf-8")()
    for block in blocks:
        if _marked_encoding(block) and not last:
            return "utf-8"
        if not (block.isascii() and last.isascii()):
            if _DAMAGED_UNICODE.search(last + block):
                return "utf-8"
            high.update(block.translate(None, _ASCII))
            dos = dos or bool(_DOS.search(last + block))
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                valid = False
                decoder.reset()
        last = block[-2:]
    # A file may end in a code page's only letter, which then looks like the start of a character.
    if valid and not (len(high) == 1 and decoder.getstate()[0]):
        return "utf-8"
    fitting = (x for x in _CODE_PAGES if set(bytes(high).decode(x, "replace")) <= _EXPECTED)
    return None if dos else next(fitting, None)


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
