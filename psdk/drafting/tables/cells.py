"""The lists of names in a control table's cells."""

import re
from collections.abc import Callable, Iterator

from psdk.drafting.names.vocabulary import Vocabulary, key_of, words_in
from psdk.errors import PsdkError

_SEPARATOR = re.compile(
    r"[,;\n+&|\u3001\uff0c\u00b7\u2022]|-*>|\u2192|\s[-/]\s|\sand\s", re.IGNORECASE
)
_BRACKETS = re.compile(r"[(\[{][^()\[\]{}]*[)\]}]")
# Both ends of a crossover: 101A/B, or 101 A & B.
_BOTH_ENDS = re.compile(r"(?<=\d) ?A ?[/&+] ?B(?![A-MO-QS-Z\d])", re.IGNORECASE)
# Continental tables write normal as plus and reverse as minus: W1+, W2 (-), or +W1.
_SIGN_LAST = re.compile(r"(?<=\w)(?: ?\(([+-])\)|([+-])(?=$|[\s,;/])| ([+-])(?=$|[\n,;]))")
_SIGN_FIRST = re.compile(r"(?<![^\s,;])([+-])(\w+)")
# Marks that may be part of a name, so they split a list only into names that the log has.
_WEAK_SEPARATORS = "-._:\\"
_FOOTNOTES = " *#$@\u2020\u2021.-"
_LONGEST_NAME_WORDS = 4


class BadRowError(PsdkError):
    """A row of the table cannot be used. The message says why."""


class Cells:
    """Parses cells. `is_logged(kind, name)` tells whether the log has such an object.

    Only that shows whether "UP MAIN" or "101/102" is one name or two.
    """

    def __init__(self, vocabulary: Vocabulary, is_logged: Callable[[str, str], bool]) -> None:
        self._vocabulary, self.is_logged = vocabulary, is_logged
        self._positions = {
            word: position
            for position in ("normal", "reverse")
            for word in vocabulary.keys("words", position)
        }
        words = "|".join(map(re.escape, sorted(self._positions, key=len, reverse=True)))
        self._position_last = re.compile(rf"(?i)(.+?)[ :=_/-]*[(\[]?({words})[)\]]?")
        self._position_apart = re.compile(rf"(?i)[ :=/]+([(\[]?(?:{words})[)\]]?)(?=$|[ /])")
        self._position_first = re.compile(rf"(?i)({words}) ?[:=] ?(.*)")
        self._position_ahead = re.compile(rf"(?i)(?<!\S)({words}) (?=\w)")
        self._position_before = re.compile(rf"(?i)({words})(\d.*)")
        self._position_of_all = re.compile(rf"(?i)\s(?=\w{{3}})({words})$")
        # What the last row had that holds only under a condition.
        self.conditional: list[str] = []

    def is_empty(self, cell: str) -> bool:
        return not key_of(cell) or self._vocabulary.says("empty", cell)

    def sections(self, cell: str) -> list[str]:
        pieces = self._pieces("section", cell)
        names = (name for piece in pieces for name in self._names("section", piece, len(pieces)))
        return list(dict.fromkeys(names))

    def points(self, cell: str, position: str | None) -> list[tuple[str, str]]:
        """Each point with its position: the one written beside it, or else the column's."""
        found = []
        if position not in ("normal", "reverse"):
            cell = self._without_signs(cell)
        for clause in re.split(r"[;\n]", _BOTH_ENDS.sub("A/B", cell)):
            # As in "101, 102 normal; 103 reverse".
            last = self._position_of_all.search(clause.strip())
            found += self._points(clause, self._positions[key_of(last[1])] if last else position)
        return found

    def _without_signs(self, cell: str) -> str:
        def word(sign: str) -> str:
            return self._vocabulary.keys("words", "normal" if sign == "+" else "reverse")[0]

        cell = _SIGN_LAST.sub(lambda sign: f"({word(sign[1] or sign[2] or sign[3])})", cell)
        return _SIGN_FIRST.sub(lambda signed: f"{signed[2]}({word(signed[1])})", cell)

    def positions_in(self, cells: list[str]) -> set[str]:
        """The positions that are written beside the points of a column."""
        found = {lies for cell in cells for _, lies in self.points(cell, "unmarked")}
        return found - {"unmarked"}

    def has_left(self, cell: str) -> bool:
        """Whether a point is written as 101L. Beside that, the R of 102R is right, not reverse."""
        return any(
            self.is_logged("point", name) and not self.is_logged("point", f"{name}L")
            for name in re.findall(r"(?i)\b(\w*\d)[ :=(]*(?:L|left|links)\b", cell)
        )

    def _points(self, clause: str, position: str | None) -> list[tuple[str, str]]:
        found = []
        pieces = self._pieces("point", clause)
        for piece in pieces:
            if headed := self._position_first.fullmatch(piece):
                position, piece = self._positions[key_of(headed[1])], headed[2]
            elif self._position_ahead.match(piece) and not self._is_known("point", piece):
                piece = re.sub(self._position_ahead.pattern + r"(\S+)", r"\2(\1)", piece)
            for word in self._names("point", self._position_apart.sub(r"\1", piece), len(pieces)):
                name, own = self._with_position(word)
                if not (lies := own or position):
                    raise BadRowError(f"point {word!r} has no position, as in 101N or 101(R)")
                found += [(part, lies) for part in self._names("point", name, len(pieces))]
        return found

    def _with_position(self, word: str) -> tuple[str, str | None]:
        if self.is_logged("point", word):
            return word, None
        if not (marked := self._position_last.fullmatch(word)):
            first = self._position_before.fullmatch(word)
            if first and self.is_logged("point", first[2]):
                return first[2], self._positions[key_of(first[1])]
            return word, None
        if not (re.search(r"\d", marked[1]) or self.is_logged("point", marked[1])):
            return word, None
        return marked[1], self._positions[key_of(marked[2])]

    def _pieces(self, kind: str, cell: str) -> list[str]:
        if self.is_empty(cell) and not (key_of(cell) and self.is_logged(kind, cell)):
            return []
        cell = _BRACKETS.sub(lambda part: "," if self._is_conditional(part[0]) else part[0], cell)
        pieces = (piece.strip(_FOOTNOTES) for piece in _SEPARATOR.split(cell))
        return [
            _unbracketed(piece)
            for piece in pieces
            if key_of(piece) and (self.is_logged(kind, piece) or not self._is_conditional(piece))
        ]

    def _is_conditional(self, text: str) -> bool:
        words = words_in(text)
        # A lone "W" before a number is part of a name.
        if len(words) > 2 and any(self._vocabulary.says("conditions", word) for word in words[1:]):
            self.conditional.append(text)
            return True
        return False

    def _names(self, kind: str, piece: str, pieces: int) -> Iterator[str]:
        words = [word for word in (word.strip(_FOOTNOTES) for word in piece.split()) if word]
        if self._is_known(kind, piece):
            yield piece
        elif len(words) > 1:
            names = list(self._grouped(kind, words))
            # Among commas, spaces belong to a name unless the log says otherwise.
            if pieces > 1 and not any(self._is_known(kind, name) for name in names):
                yield piece
                return
            for name in names:
                yield from [name] if " " in name else self._names(kind, name, 1)
        elif "/" in _BOTH_ENDS.sub("", piece):
            parts = re.split(r"(?<!\dA)/|/(?!B)", piece)
            marked = self._with_position(piece)[1] if kind == "point" else None
            for part in filter(key_of, parts):
                # In 101/102N, the position is that of both.
                yield f"{part}({marked})" if marked and not self._with_position(part)[1] else part
        elif key_of(piece):
            lists = (piece.split(mark) for mark in _WEAK_SEPARATORS if mark in piece)
            known = (names for names in lists if all(self._is_known(kind, name) for name in names))
            yield from next(known, [_unbracketed(piece)])

    def _is_known(self, kind: str, name: str) -> bool:
        bare = self._with_position(name)[0] if kind == "point" else name
        return self.is_logged(kind, bare)

    def _grouped(self, kind: str, words: list[str]) -> Iterator[str]:
        while words:
            lengths = range(min(len(words), _LONGEST_NAME_WORDS), 1, -1)
            length = next((n for n in lengths if self._is_known(kind, " ".join(words[:n]))), 1)
            yield " ".join(words[:length])
            words = words[length:]


def _unbracketed(name: str) -> str:
    """Strip the brackets that tables put around an entry of a list, or around several."""
    if name[0] in "([{":
        return name[1:].rstrip(")]}").strip() or name
    return name if re.search(r"[(\[{]", name) else name.rstrip(")]}").strip()
