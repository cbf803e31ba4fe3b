"""Every way in which a relay's name can be split into an object and a function."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from psdk.drafting.names.vocabulary import LONGEST_FUNCTION, Function, Vocabulary, key_of

LONGEST_NAME = 200
NEEDS_NO_OBJECT = ("button", "indication")

_MARKS = " _-./:\\,;|"
_WORD = re.compile(r"[^\W_]+")
_LONGEST_GLUED = 9
_FEWEST_TO_COMPARE = 8
# A logger's own lines, such as its heartbeat, seldom have the station's code.
_NEARLY_ALL = 0.9
# After the function: a contact's number, or a remark in brackets.
_TRAILER = re.compile(r"[\W_]*(\d|[(\[].*[)\]])[\W_]*")
# Where a name runs on into its function, only a number shows where the object ends.
_NUMBERED = re.compile(r".*\d[A-Za-z]?[Tt]?")


class Reading(NamedTuple):
    object: str
    function: Function
    # Lower is likelier.
    cost: int = 0
    # Whether it can be believed with no table to match the object against.
    stands_alone: bool = True


def readings_of(name: str, vocabulary: Vocabulary) -> list[Reading]:
    """A name's readings, the likeliest first. Among equals the longest function wins."""
    if len(name) > LONGEST_NAME:
        return []
    words = list(_WORD.finditer(name))
    found = list(_set_apart(name, words, vocabulary))
    is_clear = any(reading.stands_alone and reading.object for reading in found)
    # What follows in brackets belongs to the object, as in AGUSR(DN).
    bracketed = re.fullmatch(r"(.*\w)(\(\w+\))", name)
    for stem, tail in [(name, ""), *([bracketed.groups()] if bracketed else [])]:
        found += (
            Reading(owner + tail, function, cost + 2 * is_clear, alone and not is_clear)
            for owner, function, cost, alone in _run_together(stem, vocabulary)
        )
    found = [
        reading
        for reading in found
        if key_of(reading.object) or reading.function.kind in NEEDS_NO_OBJECT
    ]
    return sorted(found, key=lambda reading: reading.cost)


def _set_apart(name: str, words: list[re.Match[str]], vocabulary: Vocabulary) -> Iterator[Reading]:
    for length in range(LONGEST_FUNCTION, 0, -1):
        for first in range(len(words) - length, -1, -1):
            start, end = words[first].start(), words[first + length - 1].end()
            before, after = name[:start].strip(_MARKS + "(["), name[end:].lstrip(")]")
            rest = after.strip(_MARKS)
            for function in vocabulary.functions(name[start:end]):
                # "H R" is no HR, and "T R" is a track's name as likely as not.
                if length > 1 and not function.is_plain and function.kind != "button":
                    continue
                alone = not function.is_plain
                if not (before and rest):
                    yield Reading(before or rest, function, int(bool(rest)), alone)
                    continue
                yield Reading(f"{before} {rest}", function, 2, False)
                if _TRAILER.fullmatch(after):
                    rank = (function.rank[0] + 1, function.rank[1])
                    yield Reading(before, function._replace(rank=rank), 9, alone)


def _run_together(name: str, vocabulary: Vocabulary) -> Iterator[Reading]:
    if not (words := list(_WORD.finditer(name))):
        return
    first, last = words[0], words[-1]
    # In "S1 HHR" the whole last word is the function, but "WJ AJTPR" has track AJ's.
    whole = vocabulary.functions(last[0]) if len(words) > 1 else []
    is_whole = any(function.meaning != "timer" for function in whole)
    earliest = last.end() if is_whole else max(last.start() + 1, last.end() - _LONGEST_GLUED)
    for cut in range(earliest, last.end() - 1):
        before, letters = name[:cut], name[cut : last.end()]
        for function in vocabulary.functions(letters):
            if function.is_plain:
                continue
            is_track = function.meaning == "clear" and letters[0] in "Tt"
            alone = bool(_NUMBERED.fullmatch(before)) or (
                is_track and len(last[0]) <= 7 and (letters.upper() != "TR" or len(last[0]) <= 4)
            )
            if function.kind == "section" and letters[0] in "Tt" and before[-1] not in "Tt":
                # 1ATPR repeats track 1AT, whose T serves twice. But AATPR is British track AA's.
                usual = not re.fullmatch(r"(.*[\W_])?[A-Za-z]{2}", before)
                yield Reading(before + letters[0], function, 0, alone and usual)
            yield Reading(before, function, 0, alone)
    for cut in range(min(first.end() - 1, first.start() + _LONGEST_GLUED), first.start() + 1, -1):
        for function in vocabulary.functions(name[:cut]):
            if not function.is_plain and not name[cut - 1].isdigit():
                yield Reading(name[cut:], function, 1, name[cut].isdigit())


def _usual_start(names: list[str]) -> str:
    """The longest start, up to a mark, that nearly all these names have."""
    starts = Counter(
        name[: mark.end()] for name in names for mark in re.finditer(r"[\W_]", name[:LONGEST_NAME])
    )
    usual = (start for start, count in starts.items() if count >= _NEARLY_ALL * len(names))
    return max(usual, key=len, default="")


def shared_words(names: list[str], vocabulary: Vocabulary) -> tuple[str, str]:
    """The whole words that nearly all names begin and end with, such as a station's code."""
    if len(names) < _FEWEST_TO_COMPARE:
        return "", ""
    head, tail = _usual_start(names), _usual_start([name[::-1] for name in names])[::-1]

    def is_noise(text: str) -> bool:
        """Whether shared words name no function. In a log of tracks, all may end in TPR."""
        words = _WORD.findall(text)
        return bool(words) and all(
            function.is_plain for word in words for function in vocabulary.functions(word)
        )

    # A station may well be called Halt, but a last word such as "clear" is a function.
    is_plain = any(map(vocabulary.functions, _WORD.findall(tail)))
    return head * is_noise(head), tail * (is_noise(tail) and not is_plain)
