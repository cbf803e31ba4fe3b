"""Follows the telegrams to the radio block centre and their answers, one by one."""

from collections import defaultdict
from typing import Any
from zlib import crc32

import polars as pl

from psdk.model.state.traces import Window
from psdk.model.telegrams.codebook import Codebook, Object

from .reports import NO, NO_EVIDENCE, YES, Claim, Claims, recalled, remember

# The values of an object's traces. From FIRST_MEANING on, they stand for the model's states.
UNHEARD, NOT_YET, MEANINGLESS, FIRST_MEANING = range(4)
_MOST_MEANINGS = 120
# The key of the trace that is 1 while the capture is known to run.
CAPTURED = 0
_MOST_AWAITED = 64
_NEW_CALL = ("connect", "call")


class Vocabulary:
    """The reported objects of a codebook, with the keys and the values of their traces."""

    def __init__(self, codebook: Codebook | None) -> None:
        self.codebook = codebook
        self.objects: dict[str, Object] = (
            {own.id: own for own, _ in codebook.reported} if codebook else {}
        )
        self.keys = {
            (trace, name): 1 + 2 * index + offset
            for index, name in enumerate(self.objects)
            for offset, trace in enumerate(("sent", "acknowledged"))
        }
        self.size = 1 + len(self.keys)
        self._meanings: dict[str, dict[tuple[str, ...], int]] = {}
        for kind in dict.fromkeys(own.kind for own in self.objects.values()) if codebook else ():
            assert codebook
            words = codebook.enumeration.get(kind, {}).values()
            meant = dict.fromkeys(tuple(codebook.states_meant(kind, word)) for word in words)
            self._meanings[kind] = dict(
                zip(meant, range(FIRST_MEANING, _MOST_MEANINGS), strict=False)
            )

    def meanings(self, name: str) -> dict[tuple[str, ...], int]:
        return self._meanings[self.objects[name].kind]


class Dialogue:
    """Follows one window's telegrams."""

    def __init__(self, window: Window, vocabulary: Vocabulary, *, rebuilt: bool) -> None:
        self._window, self._vocabulary, self._time = window, vocabulary, window.start
        self.claims: Claims = defaultdict(list)
        self._rows: list[tuple[int, int, int]] = []
        self._known = known = recalled(window, "dialogue")
        # By object: the connection, and what would acknowledge its last status.
        self._sent: dict[str, list[Any]] = known.setdefault("sent", {})
        # By subject: the connection, and each telegram that waits with its type and receipts.
        self._waiting: dict[str, list[Any]] = known.setdefault("waiting", {})
        # By object: the connection and the channel of the query, and whether it is sure to wait.
        self._asked: dict[str, list[Any]] = known.setdefault("asked", {})
        if rebuilt and known.get("codebook") != (
            digest := crc32(repr(vocabulary.codebook).encode())
        ):
            self._forget(None, NO)
            self._rows += [(key, window.start, UNHEARD) for key in range(vocabulary.size)]
            known |= {"codebook": digest, "captured": False}

    def follow(self, telegrams: pl.DataFrame) -> list[tuple[int, int, int]]:
        """Gives the objects' changes in order (key, time, value), and gathers the `claims`."""
        for row in telegrams.iter_rows(named=True):
            self._restart_clocks(row["time"])
            self._time, kind = row["time"], row["kind"]
            self._set_captured(kind != "silence")
            if row["corrupt"]:
                self.claims["corrupt-packets"].append(Claim(self._time, row["channel"], YES))
            # What cannot be read may have been a status, or an acknowledgement.
            if row["corrupt"] or kind in ("gap", "fragment"):
                self._forget(row["connection"], NO_EVIDENCE)
            elif row["ends_call"] or kind in _NEW_CALL:
                self._forget(row["connection"], NO)
            elif row["type"]:
                self._take(row)
        self._restart_clocks(self._window.end)
        for time, _ in self._known.get("restarts", ()):
            self._window.expect(time)
        remember(self._window, "dialogue", self._known)
        return self._rows

    def _restart_clocks(self, until: int) -> None:
        """The wait for the next telegram begins just after that for the last one has ended."""
        for time, subject in self._known.pop("restarts", ()):
            if time > until:
                self._known.setdefault("restarts", []).append([time, subject])
            elif subject in self._waiting:
                self._time = time
                self._claim("acknowledgement-due", subject, YES, self._waiting[subject][1][0])

    def _take(self, row: dict[str, Any]) -> None:
        name, connection = row["object"], row["connection"]
        if row["receipt"]:
            self._acknowledge(connection, f"{row['sender']} {row['receipt']}")
        awaits = [f"{row['receiver']} {key}" for key in row["awaits"] or ()]
        if awaits:
            subject = name or row["channel"]
            if subject not in self._waiting:
                self._claim("acknowledgement-due", subject, YES, row["type"])
            _, *others = self._waiting.get(subject, [None])
            self._waiting[subject] = [connection, *others[-_MOST_AWAITED:], [row["type"], awaits]]
        if row["role"] == "general_query":
            for asked in self._vocabulary.objects:
                self._answered(asked)
                self._asked[asked] = [connection, row["channel"], True]
                self._sent[asked] = [connection, NOT_YET, []]
                self._claim("answer-due", row["channel"], YES, asked, asked)
                self._trace(asked, NOT_YET, NOT_YET)
        elif row["role"] == "status" and name in self._vocabulary.objects:
            self._answered(name)
            value = self._vocabulary.meanings(name).get(tuple(row["states"]), MEANINGLESS)
            self._sent[name] = [connection, value, awaits]
            self._trace(name, value, NOT_YET if awaits else value)

    def _answered(self, name: str) -> None:
        if name in self._asked:
            self._claim("answer-due", self._asked.pop(name)[1], NO, part=name)

    def _acknowledge(self, connection: str, receipt: str) -> None:
        for subject, (theirs, *telegrams) in list(self._waiting.items()):
            answered = [at for at, (_, keys) in enumerate(telegrams) if receipt in keys]
            if theirs != connection or not answered:
                continue
            del self._waiting[subject]
            self._claim("acknowledgement-due", subject, NO)
            if later := telegrams[answered[-1] + 1 :]:
                self._waiting[subject] = [connection, *later]
                self._known.setdefault("restarts", []).append([self._time + 1, subject])
            if subject in self._sent and receipt in self._sent[subject][2]:
                self._trace(subject, self._sent[subject][1], self._sent[subject][1])

    def _forget(self, connection: str | None, value: int) -> None:
        """At a gap there is no evidence any more. At the end of a call, the waiting is over."""

        def affected(known: dict[str, list[Any]]) -> list[str]:
            return [name for name, (theirs, *_) in known.items() if connection in (None, theirs)]

        for name in affected(self._sent):
            del self._sent[name]
            if connection:
                self._trace(name, UNHEARD, UNHEARD)
        for name in affected(self._waiting):
            del self._waiting[name]
            self._claim("acknowledgement-due", name, value)
        for name in affected(self._asked):
            self._claim("answer-due", self._asked[name][1], value, part=name)
            self._asked[name][2] = False
            if value == NO:
                del self._asked[name]

    def _set_captured(self, captured: bool) -> None:
        if self._known.get("captured") == captured:
            return
        self._known["captured"] = captured
        self._rows.append((CAPTURED, self._time, int(captured)))
        value = YES if captured else NO_EVIDENCE
        for subject, (_, (first, _), *_) in self._waiting.items():
            self._claim("acknowledgement-due", subject, value, first)
        for name, (_, channel, sure) in self._asked.items():
            self._claim("answer-due", channel, value if sure else NO_EVIDENCE, name, name)

    def _trace(self, name: str, sent: int, acknowledged: int) -> None:
        keys = self._vocabulary.keys
        self._rows.append((keys["sent", name], self._time, sent))
        self._rows.append((keys["acknowledged", name], self._time, acknowledged))

    def _claim(
        self, condition: str, subject: str, value: int, note: str = "", part: str = ""
    ) -> None:
        self.claims[condition].append(Claim(self._time, subject, value, note, part))
