"""Reads the element, the information and the side of a pair from a line's name."""

import re
from typing import NamedTuple

from psdk.drafting.wiring_lists.words import INFORMATION_WORDS, NEGATIONS, folded

_SEPARATORS = " ._:/-"
_SIDES = {"a": 0, "b": 1, "no": 0, "nc": 1}
# Numbers and P/N end too many names to mean a side, unless the information comes before them.
_SIDES_AFTER_A_WORD = _SIDES | {"1": 0, "2": 1, "p": 0, "n": 1}
_LAST = re.compile(r"(.+)[ ._:/-]([^\W_]{1,2})")
# Where a word may begin: after a separator, or after a number as in W1L.
_WORD_STARTS = re.compile(r"(?<=[ ._:/-])(?=[^\W_])|(?<=\d)(?=[^\W\d_])")
# British relay names run on: 123TPR is the repeater of track 123T, and 101A NWKR a point end's.
_TRACK_RELAY = re.compile(
    r"(.*\d[A-Z]?|(?:.+[ ._:/-])?[A-Z]{2}(?=TP)|.+(?=[ ._-]))[ ._-]?(TP{0,2}R)"
)
_POINT_RELAY = re.compile(r"(.*\d[A-Z]?)([NR]WKP?R)|([NR]WKP?R)[ ._-]?(.*\d[A-Z]?)")
_PREFIXES = {
    "section": re.compile(r"(T[CVW]?|GFM|Gl)[ ._-]?\d+[a-z]?|T[A-Z]|\d+[A-Z]?T"),
    "derailer": re.compile(r"(?i)(KS|Gsp?|Sp|DR?)[ ._-]?\d+[a-z]?"),
    "crossing": re.compile(r"(?i)(SR|AS|LX|LC|BÜ|BUE)[ ._-]?\d*[a-z]?"),
}


class Reading(NamedTuple):
    stem: str
    word: str = ""
    side: int | None = None

    def __bool__(self) -> bool:
        return bool(self.word) or self.side is not None


def read_name(name: str) -> Reading:
    """Split a name such as W1.left.a into its element, its information and its side of a pair."""
    last = _LAST.fullmatch(name)
    rest, end = (last[1], last[2].lower()) if last else ("", "")
    if end in _SIDES_AFTER_A_WORD and (inner := _with_word(rest)):
        return inner._replace(side=_SIDES_AFTER_A_WORD[end])
    if whole := _with_word(name):
        return whole
    if end in _SIDES and (stem := _trimmed(rest)):
        return Reading(stem, side=_SIDES[end])
    return Reading(name)


def _trimmed(stem: str) -> str:
    return stem.rstrip(_SEPARATORS).strip()


def _with_word(name: str) -> Reading | None:
    if relay := _TRACK_RELAY.fullmatch(name):
        return Reading(f"{_trimmed(relay[1])}T", folded(relay[2]))
    if relay := _POINT_RELAY.fullmatch(name):
        return Reading((relay[1] or relay[4]).strip(), folded(relay[2] or relay[3]))
    for start in _WORD_STARTS.finditer(name):
        stem, word = _trimmed(name[: start.start()]), folded(name[start.start() :])
        # "T1 not clear" and "T1.clear!" must not pass for "clear".
        plain = name[-1].isalnum() and name[0] not in "!/~"
        if stem and word in INFORMATION_WORDS and plain:
            negated = any(folded(part) in NEGATIONS for part in re.split(r"[\W_]", stem))
            return None if negated else Reading(stem, word)
    return None


def kind_by_prefix(element: str) -> str | None:
    return next((kind for kind, pattern in _PREFIXES.items() if pattern.fullmatch(element)), None)
