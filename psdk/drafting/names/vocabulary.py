"""The words of relay names and tables: the built-in ones, and those that a user adds."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from psdk.errors import PsdkError, nearest
from psdk.model.document import Document, Problem, Where

Words = dict[str, list[str]]

LARGEST_BYTES = 2**20
# A function may be written in up to so many words, as "red lamp proving" is.
LONGEST_FUNCTION = 3

_LISTS = ("prefixes", "suffixes", "table", "synonyms", "list", "kinds", "words")


def key_of(name: str) -> str:
    """A name without case, marks and leading zeros. Two numbers stay apart: 1-1T is not 11T."""
    plain = unicodedata.normalize("NFKC", name).upper()
    apart = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", plain)
    joined = re.sub(r"[^\w\0]|_", "", apart).replace("\0", ".")
    return re.sub(r"(?<!\d)0+(?=\d)", "", joined)


def words_in(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


class Function(NamedTuple):
    """One thing that the letters of a relay's name may mean."""

    kind: str
    meaning: str
    # How many repeaters lie between it and the source, and then its place in the vocabulary.
    rank: tuple[int, int]
    is_plain: bool = False


class _File(Document):
    relays: dict[str, Words] = Field(default_factory=dict)
    plain: dict[str, Words] = Field(default_factory=dict)
    prefixes: Words = Field(default_factory=dict)
    suffixes: Words = Field(default_factory=dict)
    table: Words = Field(default_factory=dict)
    synonyms: Words = Field(default_factory=dict)
    list: Words = Field(default_factory=dict)
    kinds: Words = Field(default_factory=dict)
    words: Words = Field(default_factory=dict)


def _built_in() -> _File:
    return _File.stored((files(__package__) / "vocabulary.toml").read_text(encoding="utf-8"))


class _UsersFile(_File):
    def problems(self) -> Iterator[Problem]:
        known = _built_in()
        for table in ("relays", "plain"):
            given: dict[str, Words] = getattr(self, table)
            yield from _unknown_keys((table,), given, known.relays)
            for kind in given.keys() & known.relays.keys():
                yield from _unknown_keys((table, kind), given[kind], known.relays[kind])
                yield from _bad_words((table, kind), given[kind], LONGEST_FUNCTION)
        for table in _LISTS:
            if table != "synonyms":
                yield from _unknown_keys((table,), getattr(self, table), getattr(known, table))
            yield from _bad_words((table,), getattr(self, table), 20)


def _unknown_keys(
    where: Where, given: Mapping[str, object], known: Mapping[str, object]
) -> Iterator[Problem]:
    for key in given:
        if key not in known:
            yield (*where, key), f"expected one of {', '.join(known)}{nearest(key, known)}"


def _bad_words(where: Where, given: Words, most_words: int) -> Iterator[Problem]:
    for key, words in given.items():
        for word in words:
            if not 0 < len(words_in(word)) <= most_words:
                yield (*where, key), f"expected 1 to {most_words} words, found {word!r:.80}"


def _repeaters(word: str) -> Iterator[tuple[str, int]]:
    """The names of a relay's repeaters, and how far each is from the relay."""
    stems = (word[:-1], word) if word.endswith("R") else (word,)
    for stem in stems:
        for depth in range(1, 4):
            yield f"{stem}{'P' * depth}R", depth
            yield f"{stem}{depth}PR", depth
            yield f"{stem}P{depth}R", depth
        if len(stem) > 2 or stem == "T":
            yield f"{stem}P", 1


class Vocabulary:
    def __init__(self, paths: Sequence[Path] = ()) -> None:
        for path in paths:
            if path.is_file() and path.stat().st_size > LARGEST_BYTES:
                raise PsdkError(f"{path}: is over 1 MiB: too large a vocabulary")
        # The one that wins is first.
        self._files = [*(_UsersFile.load(path) for path in reversed(paths)), _built_in()]
        self._functions: dict[str, list[Function]] = {}
        self._keys: dict[tuple[str, str], list[str]] = {}
        repeaters: dict[str, list[Function]] = {}
        for file in reversed(self._files):
            self._functions |= self._functions_of(file)
        for word, functions in self._functions.items():
            for name, depth in _repeaters(word):
                repeaters.setdefault(name, []).extend(
                    function._replace(rank=(depth, function.rank[1]))
                    for function in functions
                    if not function.is_plain
                )
        self._functions = repeaters | self._functions

    @staticmethod
    def _functions_of(file: _File) -> dict[str, list[Function]]:
        found: dict[str, list[Function]] = {}
        for table in (file.relays, file.plain):
            for kind, meanings in table.items():
                for meaning, words in meanings.items():
                    for place, word in enumerate(words):
                        function = Function(kind, meaning, (0, place), table is file.plain)
                        found.setdefault(key_of(word), []).append(function)
        return found

    def functions(self, text: str) -> list[Function]:
        """The functions that these letters may mean. A final digit numbers a repeater: HR1."""
        key = key_of(text)
        if found := self._functions.get(key):
            return found
        if not re.search(r"\D\d$", key):
            return []
        return [
            function._replace(rank=(function.rank[0] + int(key[-1]), function.rank[1]))
            for function in self._functions.get(key[:-1], [])
            if not function.is_plain
        ]

    def table(self, name: str) -> list[tuple[str, str]]:
        """Each word of one of the vocabulary's tables, and its key, in the order of preference."""
        tables: list[Words] = [getattr(file, name) for file in self._files]
        return [(word, key) for table in tables for key, words in table.items() for word in words]

    def keys(self, table: str, key: str) -> list[str]:
        """The words under one key, each as `key_of` gives it."""
        if (table, key) not in self._keys:
            words = [key_of(word) for word, under in self.table(table) if under == key]
            self._keys[table, key] = words
        return self._keys[table, key]

    def says(self, key: str, text: str) -> bool:
        """Whether the text is one of the `[words]` under this key."""
        return key_of(text) in self.keys("words", key)

    def bare(self, kind: str, key: str) -> set[str]:
        """An object's key without the letters that only say its kind: S1 gives 1."""
        stems = {key} | {key.removeprefix(word) for word in self.keys("prefixes", kind)}
        stems |= {stem.removesuffix(word) for stem in stems for word in self.keys("suffixes", kind)}
        return stems - {key, ""}
