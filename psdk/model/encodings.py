"""Detects the text encoding of a user's file from its bytes."""

import codecs
import re
from collections.abc import Iterable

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


def code_page(blocks: Iterable[bytes]) -> str | None:
    """The encoding of text with no byte order mark: UTF-8, perhaps damaged, or else the Windows
    code page in which the text has only the letters of our four languages. None if it is neither.
    """
    high: set[int] = set()
    valid, dos, last = True, False, b""
    decoder = codecs.getincrementaldecoder("utf-8")()
    for block in blocks:
        if marked_encoding(block) and not last:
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
    fitting = (cp for cp in _CODE_PAGES if set(bytes(high).decode(cp, "replace")) <= _EXPECTED)
    return None if dos else next(fitting, None)


def marked_encoding(raw: bytes) -> str | None:
    for name in ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if raw.startswith("\ufeff".encode(name)):
            return name
    # UTF-16 with no mark: in Latin text, every other byte is zero.
    even, odd = raw[0:200:2], raw[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) * 0.8 and 0 not in low:
            return name
    return None
