"""Withdrawals and clock corrections. They change no row: views lay them over the raw tables."""

from dataclasses import dataclass, fields

from psdk.records import BEGINNING, NEVER
from psdk.store.record_types import RECORD_TYPES
from psdk.store.session import Session

WITHDRAW, CORRECT, UNDO = "withdraw", "correct-clock", "undo"

# Each has a table of the same name with `raw_` in front.
TIMED_VIEWS = [record_type.name for record_type in RECORD_TYPES]
_OTHER_VIEWS = ("rejected", "labels")


@dataclass(frozen=True)
class Overlay:
    number: int
    saved: int
    action: str
    source: int
    # A correction is for the rows that the source stamped from `start` to `end`, both included.
    start: int | None = None
    end: int | None = None
    shift_us: int | None = None
    undoes: int | None = None
    by: str = ""
    reason: str = ""

    @property
    def period(self) -> tuple[int, int]:
        return (
            BEGINNING if self.start is None else self.start,
            NEVER if self.end is None else self.end,
        )

    @property
    def shift(self) -> int:
        return self.shift_us or 0

    @property
    def covers(self) -> str:
        """The condition on a raw row."""
        start, end = self.period
        return f"(source = {self.source:d} AND time BETWEEN {start:d} AND {end:d})"


_COLUMNS = ", ".join(f'"{field.name}"' for field in fields(Overlay))


class Overlays:
    def __init__(self, session: Session) -> None:
        stored = session.rows(f"SELECT {_COLUMNS} FROM overlays ORDER BY number")
        self.all = [Overlay(*row) for row in stored]
        undone = {overlay.undoes for overlay in self.all}
        self.in_force = [
            overlay
            for overlay in self.all
            if overlay.action != UNDO and overlay.number not in undone
        ]
        self.withdrawn = {
            overlay.source: overlay for overlay in self.in_force if overlay.action == WITHDRAW
        }
        self.corrections = [
            overlay
            for overlay in self.in_force
            if overlay.action == CORRECT and overlay.source not in self.withdrawn
        ]

    def views(self) -> dict[str, str]:
        """Each view's query. A correction has its own branch, so that a question skips blocks."""
        away = [f"source IN ({', '.join(map(str, self.withdrawn))})"] * bool(self.withdrawn)
        queries = {name: f"FROM raw_{name}{_unless(away)}" for name in _OTHER_VIEWS}
        plain = _unless([*away, *(overlay.covers for overlay in self.corrections)])
        for name in TIMED_VIEWS:
            moved = (
                f"""SELECT * REPLACE (time + ({overlay.shift:d})::BIGINT AS time),
                        ({overlay.shift:d})::BIGINT AS shift_us
                    FROM raw_{name} WHERE {overlay.covers}"""
                for overlay in self.corrections
            )
            queries[name] = " UNION ALL ".join(
                [f"SELECT *, 0::BIGINT AS shift_us FROM raw_{name}{plain}", *moved]
            )
        return queries


def lay_over(session: Session) -> None:
    """Make the views show the overlays that are in force."""
    overlays = Overlays(session)
    for name, query in overlays.views().items():
        session.unarchived.rows(f"CREATE OR REPLACE VIEW {name} AS {query}")
    if session.archive:
        session.archive.note_shifts([overlay.shift for overlay in overlays.corrections])


def span_of(session: Session, where: str, *, raw: bool = False) -> tuple[int, int] | None:
    """The first and last time of some rows, of whatever kind they are."""
    times = (f"SELECT time FROM {'raw_' * raw}{name} WHERE {where}" for name in TIMED_VIEWS)
    [(first, last)] = session.rows(
        f"SELECT min(time), max(time) FROM ({' UNION ALL '.join(times)})"
    )
    return None if first is None else (first, last)


def _unless(conditions: list[str]) -> str:
    return f" WHERE NOT ({' OR '.join(conditions)})" if conditions else ""
