"""Whether a live source answers, and what its clock says, as events for the log."""

import threading

# The time, the source, the kind and the text.
Event = tuple[int, str, str, str]

# A clock's offset is logged when it has moved this far.
_NOTABLE_US = 100_000


class SourceHealth:
    def __init__(self, source: str, patience_us: int, opened: int) -> None:
        self._source, self._patience_us = source, patience_us
        self._lock = threading.Lock()
        self._last = opened
        self._silent: bool | None = None
        # The last two offsets that were logged.
        self._offsets: list[int] = []
        self._events: list[Event] = []
        # What is wrong with the source although it answers. Each follows "Source <id>".
        self.remarks: list[str] = []

    @property
    def answers(self) -> bool:
        return self._silent is False

    @property
    def is_silent(self) -> bool:
        return self._silent is True

    @property
    def offset_us(self) -> int | None:
        return self._offsets[-1] if self._offsets else None

    def answered(self, now: int) -> None:
        with self._lock:
            if self._silent is not False:
                self._events.append((now, self._source, "answers", "It answers"))
            self._last, self._silent = now, False

    def missed(self, now: int, why: str | None) -> None:
        """Note that no answer came. The source is silent once its patience has run out."""
        with self._lock:
            if not self._silent and now - self._last > self._patience_us:
                text = f"No answer for {self._patience_us / 1e6:.3f} s" + f": {why}" * bool(why)
                self._events.append((self._last + self._patience_us, self._source, "silent", text))
                self._silent = True

    def clock(self, now: int, offset_us: int) -> None:
        """Log a clock's offset when it has moved, and once more to show that it has settled."""
        with self._lock:
            if len(self._offsets) < 2 or any(
                abs(offset_us - logged) > _NOTABLE_US for logged in self._offsets
            ):
                self._offsets = [*self._offsets[-1:], offset_us]
                text = f"It is {offset_us / 1e6:+.3f} s from the centre's"
                self._events.append((now, self._source, "clock", text))

    def note(self, now: int, kind: str, text: str) -> None:
        """Log something that the source has said, and that its records cannot hold."""
        with self._lock:
            self._events.append((now, self._source, kind, text))

    def take(self) -> list[Event]:
        with self._lock:
            events, self._events = self._events, []
        return events
