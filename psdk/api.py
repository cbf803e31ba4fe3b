"""The Python interface. It loads the rest on first use, so that `psdk --help` is quick."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from psdk.errors import CentreGoneError, PsdkError

if TYPE_CHECKING:
    import polars as pl

    from psdk.centre.stores import Connection, Period, Request

T = TypeVar("T")

# A store that is open keeps every writer out, so it is let go after this long, and opened again.
_HOLD_S = 1.0


@dataclass(frozen=True)
class State:
    """Every line and element at one instant."""

    at: datetime
    recorded_until: datetime | None
    lines: Mapping[str, str]
    # Each has "state", "flagged" and "information", as in the JSON.
    elements: Mapping[str, Mapping[str, Any]]


class Centre:
    """A store, open for reading. A time with no offset is read in the site's zone, else in UTC."""

    def __init__(self, db: str | os.PathLike[str]) -> None:
        self._db = Path(db).absolute()
        self._lock = threading.RLock()
        self._held: tuple[Connection, threading.Timer] | None = None
        self._closed = False
        self._reach()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        self._let_go()

    def state(self, at: datetime | str | None = None) -> State:
        """The state at an instant, by default at the end of the recording."""
        from psdk.centre.stores import questions

        answer = self._ask(questions.GetState(_typed(at), None))
        until = answer["recorded_until"]
        return State(
            datetime.fromisoformat(answer["at"]),
            None if until is None else datetime.fromisoformat(until),
            answer["lines"],
            answer["elements"],
        )

    def events(
        self,
        *,
        line: str | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        changes_only: bool = False,
    ) -> pl.DataFrame:
        """The records from `start` to `end`, both included, in order."""
        from psdk.centre.stores import questions

        return self._ask(questions.ListEvents(_period(start, end), line, changes_only))

    def findings(
        self, *, start: datetime | str | None = None, end: datetime | str | None = None
    ) -> pl.DataFrame:
        """The findings as they stood at `end`, but for those that had ended by `start`."""
        from psdk.centre.stores import questions

        return self._ask(questions.ListFindings(_period(start, end)))

    def telegrams(
        self,
        *,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        object: str | None = None,
        channel: str | None = None,
        kind: str | None = None,
        text: str | None = None,
    ) -> pl.DataFrame:
        """The X.25 telegrams from `start` to `end`, both included, in order and in words."""
        from psdk.centre.stores import questions

        return self._ask(
            questions.ListTelegrams(
                _period(start, end),
                {"object": object, "channel": channel, "kind": kind, "text": text},
            )
        )

    def _reach(self) -> Connection:
        from psdk.centre.stores import connect

        if self._held is None:
            self._held = connect(self._db), threading.Timer(_HOLD_S, self._let_go)
            self._held[1].start()
        return self._held[0]

    def _let_go(self) -> None:
        with self._lock:
            if self._held is not None:
                (connection, timer), self._held = self._held, None
                timer.cancel()
                connection.close()

    def _ask(self, request: Request[T]) -> T:
        with self._lock:
            if self._closed:
                raise PsdkError(f"{self._db}: has been closed")
            try:
                return self._reach().ask(request)
            except CentreGoneError:
                self._let_go()
                return self._reach().ask(request)


def open(db: str | os.PathLike[str]) -> Centre:
    """Open a store for reading, whether or not a centre is running on it."""
    return Centre(db)


def _typed(when: datetime | str | None) -> str | None:
    return None if when is None else str(when)


def _period(start: datetime | str | None, end: datetime | str | None) -> Period:
    return {"start": _typed(start), "end": _typed(end)}
