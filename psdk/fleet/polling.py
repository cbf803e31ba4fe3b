"""Polls other centres in the background, so that one that hangs holds up no page or other poll."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from psdk.errors import PsdkError
from psdk.fleet.peer import RefusedError

log = logging.getLogger("psdk")

_Answer = TypeVar("_Answer")

# A centre locks a name out after five failed logins in five minutes.
_AFTER_REFUSAL_S = 150.0
_AFTER_FAILURE_S = 20.0


class Poll(Generic[_Answer]):
    """A cached request, repeated only while its answer is wanted and never twice at once."""

    def __init__(self, ask: Callable[[], _Answer], every_s: float, good_for_s: float) -> None:
        self._ask, self._every_s, self._good_for_s = ask, every_s, good_for_s
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._began = self._due = self._lapses = 0.0
        self._last: _Answer | PsdkError | None = None

    def renew(self) -> None:
        with self._lock:
            if time.monotonic() >= self._due and not (self._thread and self._thread.is_alive()):
                self._began = time.monotonic()
                self._thread = threading.Thread(target=self._run, name="fleet", daemon=True)
                self._thread.start()

    def answer(self, deadline: float) -> _Answer | PsdkError | None:
        """The answer or its error, but never a stale one. None while the request is under way."""
        if self._current() is None and self._thread:
            self._thread.join(max(0, deadline - time.monotonic()))
        return self._current()

    def _current(self) -> _Answer | PsdkError | None:
        with self._lock:
            now = time.monotonic()
            if now < self._lapses:
                return self._last
            # An answer that trickles in never runs into the socket's timeout.
            if now - self._began > self._good_for_s:
                return PsdkError(f"it gave no answer within {self._good_for_s:g} s")
            return None

    def _run(self) -> None:
        last: _Answer | PsdkError
        try:
            last, rest_s = self._ask(), self._every_s
        except RefusedError as error:
            last, rest_s = error, _AFTER_REFUSAL_S
        except PsdkError as error:
            last, rest_s = error, min(self._every_s, _AFTER_FAILURE_S)
        except Exception as error:
            log.exception("Another centre could not be asked")
            last, rest_s = PsdkError(f"it could not be asked: {error}"), _AFTER_REFUSAL_S
        with self._lock:
            self._last, self._due = last, time.monotonic() + rest_s
            # An answer is as old as its question.
            since = self._due if isinstance(last, PsdkError) else self._began
            self._lapses = since + self._good_for_s
