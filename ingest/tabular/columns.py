"""Says which of a log's columns is which: by option, by heading, or else by what it holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

from psdk.errors import PsdkError, nearest

from . import unit_log
from .cells import Header
from .reading import Reading
from .time_forms import kind_of
from .words import ZONES, heading, state_of

CHANNELS = {"": 0, "1": 1, "2": 2, "3": 3, "A": 1, "B": 2, "C": 3}

_OWN = {"time", "line", "state"}
_OFFSET = re.compile(r"(?:UTC|GMT)?[+-][0-9]{2}:?[0-9]{2}")


class NoLogError(PsdkError):
    """The file is no log at all, as opposed to a log that cannot be read."""


def names_units(names: Sequence[str]) -> bool:
    words = {name.lower() for name in names}
    return set(unit_log.COLUMNS) <= words and not words >= _OWN


def label(header: Header, index: int) -> str:
    return repr(header.names[index][:60]) if header.names[index] else f"column {index + 1}"


def assign(header: Header, rows: list[list[str]], reading: Reading) -> tuple[Header, list[str]]:
    """The header with its roles, and what is worth a remark. `rows` are the first under it."""
    return _Columns(header, rows, reading).assigned()


class _Columns:
    def __init__(self, header: Header, rows: list[list[str]], reading: Reading) -> None:
        self._header, self._reading, self._names = header, reading, header.names
        self._headings = [heading(name) for name in header.names]
        width = len(header.names)
        padded = [(row + [""] * width)[:width] for row in rows]
        self._cells = list(zip(*padded, strict=True)) or [()] * width
        self._counts = [Counter(filter(None, column)) for column in self._cells]
        self._state = cache(lambda text: state_of(text, reading.states))
        self._own = {name.lower() for name in header.names} >= _OWN
        self._roles = {role: self._given(role, words) for role, words in reading.columns.items()}
        self._remarks: list[str] = []

    def assigned(self) -> tuple[Header, list[str]]:
        roles = self._roles
        if names_units(self._names) and not {"line", "state"} & roles.keys():
            lower = [name.lower() for name in self._names]
            roles |= {name: [lower.index(name)] for name in unit_log.COLUMNS if name not in roles}
        if not roles.get("time"):
            self._find_time()
        if "unit" not in roles:
            if self._is_wide():
                roles["lines"] = self._wide_columns()
            else:
                roles["state"] = roles.get("state") or [self._find_state()]
                roles["line"] = roles.get("line") or [self._find_line()]
                roles.setdefault("channel", self._find_channel())
                self._check_numbers()
                self._check_places()
        roles = {role: columns for role, columns in roles.items() if columns}
        names = self._names if "lines" in roles else [name.casefold() for name in self._names]
        times = Counter(names)
        for role, columns in roles.items():
            twice = [index for index in columns if names[index] and times[names[index]] > 1]
            if twice and role not in self._reading.columns:
                raise PsdkError(
                    f"row {self._header.row} names the column {names[twice[0]]!r} twice"
                    + f"; give --column {role}=NUMBER"
                    * (role not in ("lines", *unit_log.COLUMNS[1:]))
                )
        if unread := [index for index in self._free() if self._names[index] or self._counts[index]]:
            self._remarks.insert(0, f"these columns are not read: {self._labels(unread)}")
        utc = any(self._headings[index].utc for index in roles["time"][:1] + roles.get("date", []))
        return replace(self._header, roles=roles, utc=utc), self._remarks

    def _labels(self, columns: Sequence[int]) -> str:
        more = f" and {len(columns) - 20:,} more" * (len(columns) > 20)
        return ", ".join(label(self._header, index) for index in columns[:20]) + more

    def _given(self, role: str, words: str) -> list[int]:
        lower = [name.casefold() for name in self._names]
        found = []
        for word in [words] if words.casefold() in lower else words.split("+"):
            if not (word := word.strip()):
                continue
            if lower.count(word.casefold()) == 1:
                found.append(lower.index(word.casefold()))
            elif word.isdecimal() and len(word) < 6 and 1 <= int(word) <= len(lower):
                found.append(int(word) - 1)
            else:
                raise PsdkError(
                    f"--column {role}: no single column is {word!r}{nearest(word, self._names)}; "
                    f"it has {self._labels(range(len(lower)))}"
                )
        return found

    def _free(self) -> list[int]:
        taken = {index for columns in self._roles.values() for index in columns}
        return [index for index in range(len(self._names)) if index not in taken]

    def _headed(self, role: str) -> list[int]:
        found = [index for index in self._free() if self._headings[index].role == role]
        return sorted(found, key=lambda index: self._headings[index].rank)

    def _kind(self, index: int) -> str | None:
        kinds = Counter(map(kind_of, list(self._counts[index])[:30]))
        return kinds.most_common(1)[0][0] if kinds else None

    def _holds_states(self, index: int) -> bool:
        counts = self._counts[index]
        known = sum(count for text, count in counts.items() if self._state(text) is not None)
        return known * 2 > counts.total() and not self._counts_rows(index)

    def _counts_rows(self, index: int) -> bool:
        cells = [cell for cell in self._cells[index] if re.fullmatch("0|[1-9][0-9]{0,17}", cell)]
        steps = {int(b) - int(a) for a, b in pairwise(cells)}
        return len(cells) == len(self._cells[index]) > 2 and steps in ({1}, {-1})

    def _only(self, role: str, columns: list[int]) -> int:
        """The column that is taken for what it holds, where no heading says."""
        if len(columns) != 1:
            which = f"any of {self._labels(columns)}" if columns else "in none of its columns"
            advice = ", or --wide if each column is a line" * (role != "time")
            raise (PsdkError if columns else NoLogError)(
                f"no heading names the {role}, and it seems to be {which}; give --column "
                f"{role}=HEADING{advice}. It has {self._labels(range(len(self._names)))}"
            )
        self._remarks.append(f"{self._labels(columns)} is taken as the {role}, for what it holds")
        return columns[0]

    def _find_time(self) -> None:
        def holding(columns: list[int], *kinds: str) -> list[int]:
            return [index for index in columns if self._kind(index) in kinds]

        roles, named = self._roles, self._headed("time")
        whole = holding(named, "both", "number")
        if named:
            # A time in UTC has no hour that comes twice.
            best = sorted(
                whole or named,
                key=lambda index: (not self._headings[index].utc, not self._kind(index)),
            )
            roles["time"] = best[:1]
            if len(whole) > 1:
                self._remarks.append(self._choice("time", best))
        else:
            free, dated = self._free(), self._headed("date")
            timed = holding(dated, "both", "number")
            if timed and any(
                set(text[-8:]) - set("0:") for text in self._counts[timed[0]] if ":" in text
            ):
                roles["time"] = timed[:1]
            elif clocks := holding(free, "clock"):
                roles["time"] = [self._only("time", clocks)]
            else:
                found = holding(free, "both") or holding(free, "number")
                roles["time"] = (timed or ([] if found else dated))[:1] or [
                    self._only("time", found)
                ]
        time = roles["time"][0]
        if "date" not in roles and self._kind(time) not in ("both", "number"):
            utc = self._headings[time].utc
            dates = sorted(self._headed("date"), key=lambda index: self._headings[index].utc != utc)
            held = holding(self._free(), "date", "both")
            roles["date"] = dates[:1] or ([self._only("date", held)] if held else [])
        for index in self._free():
            role, texts = self._headings[index].role, self._counts[index]
            small = all(re.fullmatch("[0-9]{1,3}", text) for text in texts)
            in_millis = role == "millis" or (role == "time" and texts and small)
            # In a wide table, MS is a line.
            if in_millis and (self._headed("state") or not self._holds_states(index)):
                roles.setdefault("millis", [index])
            elif texts and (
                all(text.lower() in ("am", "pm", "de.", "du.") for text in texts)
                or (
                    all(text.lower() in ZONES or _OFFSET.fullmatch(text) for text in texts)
                    and (role == "zone" or index == roles["time"][-1] + 1)
                )
            ):
                roles["time"].append(index)

    def _choice(self, role: str, columns: list[int]) -> str:
        return (
            f"the {role} is read from {self._labels(columns[:1])}, not from "
            f"{self._labels(columns[1:])}; if that is wrong, give --column {role}=HEADING"
        )

    def _may_name_lines(self) -> list[int]:
        return [
            index
            for index in self._free()
            if self._headings[index].role not in ("note", "place", "zone", "time", "date")
            and self._counts[index].total() * 10 >= len(self._cells[index]) * 9 > 0
            and not (self._holds_states(index) or self._counts_rows(index))
            and self._kind(index) not in ("both", "clock", "date")
        ]

    def _of_states(self) -> list[int]:
        return [
            index
            for index in self._free()
            if self._holds_states(index) and self._headings[index].role != "note"
        ]

    def _is_wide(self) -> bool:
        if self._reading.wide:
            return True
        if self._roles.keys() & {"line", "state"} or self._headed("state") + self._headed(
            "new state"
        ):
            return False
        states, texts = self._of_states(), self._may_name_lines()
        named = {*self._headed("line"), *self._headed("maybe line"), *self._headed("channel")}
        if not self._header.row or not states or named & set(texts):
            return False
        return len(states) > 1 or not (texts or named & set(states))

    def _wide_columns(self) -> list[int]:
        lines = []
        for index in self._free():
            role, filled = self._headings[index].role, bool(self._counts[index])
            if role == "note" or self._counts_rows(index) or not (filled or self._names[index]):
                continue
            if self._holds_states(index) or not filled or (self._reading.wide and not role):
                if not self._names[index]:
                    raise PsdkError(f"column {index + 1} has states, but no heading to name a line")
                lines.append(index)
        if not lines:
            raise PsdkError("no column holds states; say what its words mean with --state")
        return lines

    def _find_state(self) -> int:
        named = self._headed("new state") or self._headed("state")
        if not named:
            held = self._of_states()
            likely = [index for index in self._headed("maybe state") if index in held]
            if not held and (unknown := self._headed("maybe state")) and self._headed("line"):
                return unknown[0]
            return likely[0] if len(likely) == 1 else self._only("state", held)
        if self._own and self._names[named[0]].lower() == "state":
            return named[0]
        held = [index for index in named if self._holds_states(index)]
        if len({tuple(map(self._state, self._cells[index])) for index in held}) > 1:
            raise PsdkError(
                f"the state may be in any of {self._labels(held)}, and they differ; "
                "give --column state=HEADING"
            )
        return (held or named)[0]

    def _find_line(self) -> int:
        def unfitness(index: int) -> tuple[bool, bool]:
            """A column "Input" may hold terminal numbers, and "Line" the railway's line."""
            texts = self._counts[index]
            return len(texts) < 2, all(re.fullmatch("0|[1-9][0-9]*", text) for text in texts)

        named = self._headed("line")
        if self._own and (
            own := [index for index in named if self._names[index].lower() == "line"]
        ):
            return own[0]
        if not named:
            held = self._may_name_lines()
            named = [
                index
                for index in self._headed("maybe line") + self._headed("channel")
                if index in held
            ]
            if not named:
                return self._only("line", held)
        named.sort(key=unfitness)
        if len(named) > 1:
            self._remarks.append(self._choice("line", named))
        return named[0]

    def _find_channel(self) -> list[int]:
        """The column of a line's logical channel, if any. To most loggers that is a terminal."""
        for index in self._headed("channel"):
            texts = Counter(cell.upper() for cell in self._cells[index])
            others = [count for text, count in texts.items() if text not in CHANNELS]
            names = self._cells[self._roles["line"][0]]
            shared = len(set(zip(names, self._cells[index], strict=True))) > len(set(names))
            foreign = len(others) > 1 and sum(others) * 4 > texts.total()
            if not foreign and (self._own or shared or not texts or "" in texts):
                return [index]
            self._remarks.append(
                f"{self._labels([index])} is not taken as one of a line's three channels; if it "
                "is, give --column channel=HEADING"
            )
        return []

    def _check_numbers(self) -> None:
        texts = self._counts[self._roles["state"][0]]
        twos = texts["2"] * 4 >= texts.total() and self._state("2") is None
        if twos and texts["2"] > 1 and texts["1"] and not texts["0"]:
            raise PsdkError(
                "its states are 1 and 2, so 1 may mean off; say what they mean, as in "
                "--state 1=PASSIVE --state 2=ACTIVE"
            )

    def _check_places(self) -> None:
        if "line" in self._reading.columns:
            return
        line = self._roles["line"][0]
        for index in self._headed("place"):
            pairs = {
                pair
                for pair in zip(self._cells[line], self._cells[index], strict=True)
                if all(pair)
            }
            for name, count in Counter(name for name, _ in sorted(pairs)).most_common(1):
                if count > 1:
                    self._remarks.append(
                        f"the line {name[:60]!r} comes with more than one {self._labels([index])}, "
                        "and all are read as one line; to keep them apart, give --column "
                        f"'line={self._names[index]}+{self._names[line] or line + 1}'"
                    )
