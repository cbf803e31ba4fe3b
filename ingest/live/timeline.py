"""Fits records that bear their source's time into a recording that goes by the centre's clock.

A source is current while it is complete up to nearly now. Otherwise its lines are UNKNOWN, and
it is complete up to now by our own word, so that it holds up nothing. What it then gives is
backlog: it counts for states and findings, but not for the alarms. Those are told only how the
backlog ended, once the source is current again.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import Field

from psdk.model.document import Name, Where
from psdk.records import BEGINNING, RECORDS, UNKNOWN, Receipt, frame_of

from .health import SourceHealth
from .source import SourceTable

log = logging.getLogger("psdk")

# A record may be this far ahead of our clock. One that is further ahead is moved.
_AHEAD_US = 100_000
# The rules can cheaply go back this far. An older record is backlog.
_LATE_US = 60_000_000
_MOMENT_US = 2_000_000

_TIME = pl.col("time")
STATES = pl.Schema({name: RECORDS[name] for name in ("time", "line", "channel", "state")})
_ROWS = pl.Schema(
    STATES
    | {"received": pl.Int64(), "stamped": pl.Int64()}
    | {"backlog": pl.Boolean(), "duplicate": pl.Boolean(), "position": pl.Int64()}
)


class TimedTable(SourceTable):
    # With none, it has every line that it reports and that no other source has.
    lines: list[Name] = Field(default_factory=list)

    def places(self) -> Iterator[tuple[Where, str, str]]:
        """For each line: where the table names it, that in words, and the line."""
        return ((("lines",), "the lines", line) for line in self.lines)


@dataclass(frozen=True)
class SourceStore:
    """The store's services to one source. `Recorder` says what each does."""

    closed_at: int | None
    zone: Callable[[], ZoneInfo]
    admit: Callable[[Iterable[str]], set[str]]
    last_states: Callable[[], pl.DataFrame]
    bookmark: Callable[[], str | None]
    batch: Callable[[str, int], tuple[int, int | None]]
    # Stores what is waiting, now.
    flush: Callable[[], None]


class Timeline:
    """The base of the sources whose records bear their own time."""

    # Whether the last states still hold when the source is current again after a silence.
    _holds: bool

    def __init__(self, table: TimedTable, clock: Callable[[], int], opened: int) -> None:
        self.health = SourceHealth(table.id, table.patience_us, opened)
        self.trouble: str | None = None
        self._id, self._named = table.id, set(table.lines)
        self._patience_us, self._clock, self._opened = table.patience_us, clock, opened
        self._lock = threading.RLock()
        # What to give as the reason, should it fall silent.
        self._reason = "it has not been heard from"
        # Since when it is current, and up to when it is complete by its own word and by ours.
        self._since: int | None = None
        self._reach, self._until = BEGINNING, opened
        self._answered: int | None = None
        # For each line and channel, the time and state of its newest record, oldest first.
        self._latest: dict[tuple[str, int], tuple[int, int]] = {}
        # Those whose newest record may not be what history or the alarms go by.
        self._unsettled: set[tuple[str, int]] = set()
        # For each line, the time of our own last record of it, and of the last for the alarms.
        self._covered: dict[str, int] = {}
        self._told: dict[str, int] = {}
        # The lines that have a state, and those that we have made UNKNOWN.
        self._known: set[str] = set()
        self._wanted = set(table.lines)
        self._unheard = set(table.lines)
        self._shift, self._newest = 0, BEGINNING
        self._offsets: deque[int] = deque(maxlen=5)
        # It is above that of any earlier run, since fewer than a million records come in a second.
        self._position = opened
        self._waiting: list[pl.DataFrame] = []
        self._receipts: list[Receipt] = []
        self._reported = 0, 0

    def resume(self, store: SourceStore) -> None:
        """Take up where an earlier run left off. This is called before `start`."""
        self._store = store
        if store.closed_at is None:
            return
        self._reach = store.closed_at - 1
        if self._holds or not self._named:
            last = store.last_states()
            last = last.filter(~pl.col("line").is_in(list(self._strangers(last["line"]))))
            self._wanted.update(last["line"])
            if self._holds:
                self._remember(last)
        self._covered = dict.fromkeys(self._wanted, store.closed_at)

    def report(self) -> tuple[pl.DataFrame, int, int | None]:
        with self._lock:
            self._notice_silence(self._clock())
            self._reported = len(self._waiting), len(self._receipts)
            return pl.concat([_ROWS.to_frame(), *self._waiting]), self._until, self._answered

    def receipts(self) -> list[Receipt]:
        """The receipts that go with the last report."""
        with self._lock:
            return self._receipts[: self._reported[1]]

    def stored(self, until: int) -> None:
        with self._lock:
            del self._waiting[: self._reported[0]], self._receipts[: self._reported[1]]
            self._reported = 0, 0

    def _strangers(self, lines: pl.Series) -> set[str]:
        """The given lines that are not this source's."""
        names = set(lines.unique())
        return names - self._named if self._named else self._store.admit(names)

    def _why_not_ours(self) -> str:
        return "is not among this source's lines" if self._named else "belongs to another source"

    def _compare_clocks(self, arrived: int, offset: int) -> None:
        """Report the clock's offset. A delay makes it seem behind, so the least delayed counts."""
        self._offsets.append(offset)
        if len(self._offsets) >= 3 or offset > _AHEAD_US:
            self.health.clock(arrived, max(self._offsets))

    def _moved(self, records: pl.DataFrame, arrived: int, lead: int | None) -> pl.DataFrame:
        """Move records out of the future, where they would outlast the source's silence.

        `lead` is how far ahead the source's clock is at least, if anything shows that.
        """
        was_shifted, time = bool(self._shift), _TIME
        # It is kept while it fits, so that the time between two records stays as it was.
        if lead is not None and not -_MOMENT_US <= lead - self._shift <= _AHEAD_US:
            self._shift = max(0, lead - _AHEAD_US)
        if was_shifted or self._shift:
            time = (time - self._shift).clip(lower_bound=self._newest)
        return records.with_columns(
            time=time.clip(upper_bound=arrived + _AHEAD_US), stamped=_TIME, received=arrived
        ).with_columns(stamped=pl.when(_TIME.ne(pl.col("stamped"))).then("stamped"))

    def _take(self, records: pl.DataFrame, reach: int, receipt: Receipt | None) -> None:
        """Queue records that have been through `_moved`. The source is complete up to `reach`."""
        with self._lock:
            now = self._clock()
            self._notice_silence(now)
            if records.height:
                self._newest = max(self._newest, records.select(_TIME.max()).item())
                self._remember(records)
            self._reach = max(self._reach, reach, self._newest)
            if self._since is None:
                since = max(self._opened, now - self._patience_us, *self._covered.values())
                # Our word for the time after its own is taken back, or delays would run out in it.
                if self._reach >= since:
                    self._since, self._until = since, self._reach
            if self._since is None:
                self._add(records, backlog=True)
                # Between the parts of a log nothing is missing. A pusher may never send the rest.
                end = max(self._reach + 1, now if self._holds else BEGINNING)
                self._close(self._known, end, backlog=True)
            else:
                self._go_on(records, self._since, now)
            if receipt:
                self._receipts.append(receipt)

    def _remember(self, records: pl.DataFrame) -> None:
        newest = records.sort("time", maintain_order=True).unique(
            ["line", "channel"], keep="last", maintain_order=True
        )
        for time, line, channel, state in newest.select(*STATES).iter_rows():
            key = line, channel
            if time >= self._latest.get(key, (BEGINNING,))[0]:
                self._latest.pop(key, None)
                self._latest[key] = time, state
                self._unsettled.add(key)
            self._known.add(line)

    def _go_on(self, records: pl.DataFrame, since: int, now: int) -> None:
        horizon = max(since, now - _LATE_US)
        self._add(records, backlog=_TIME.lt(horizon))
        again, told = [], []
        for key in (
            [key for key in self._latest if key in self._unsettled] if self._unsettled else ()
        ):
            line, (time, state) = key[0], self._latest[key]
            self._known.add(line)
            if time < self._covered.get(line, BEGINNING):
                time = self._covered[line] = max(since, self._covered[line])
                again.append((time, *key, state))
            if time < horizon:
                self._told[line] = since if horizon == since else self._reach
            if time < self._told.get(line, BEGINNING):
                told.append((self._told[line], *key, state))
        if again:
            self._add(frame_of(again, STATES), backlog=_TIME.lt(horizon))
        if told:
            self._add(frame_of(told, STATES), backlog=False, duplicate=True)
        self._unsettled.clear()
        self._wanted -= self._known
        self._close_unheard()
        self._until, self._answered = max(self._until, self._reach), now
        self.health.answered(now)
        if self.trouble:
            log.info("Source %s answers again", self._id)
            self.trouble = None

    def _notice_silence(self, now: int) -> None:
        if now - self._reach > self._patience_us:
            self._break_off()
        if now - self._opened > _MOMENT_US:
            self._close_unheard()
        self.health.missed(now, self._reason)
        if self._since is None:
            self._until = max(self._until, now)
            if now - max(self._opened, self._reach) > self._patience_us:
                if not self.trouble:
                    log.warning("Source %s is silent: %s", self._id, self._reason)
                self.trouble = self._reason

    def _break_off(self) -> None:
        """Make the source's lines UNKNOWN from the time at which it was last complete."""
        if self._since is not None:
            self._since = None
            self._close(self._known, self._reach + 1, backlog=False)

    def _close_unheard(self) -> None:
        """Make unreported lines UNKNOWN, or a file's last state would pass for their live one."""
        unheard, self._unheard = self._unheard - self._known, set()
        self._close(unheard, self._opened, backlog=False)

    def _close(self, lines: set[str], time: int, *, backlog: bool) -> None:
        if not lines:
            return
        closed: Sequence[str] = sorted(lines)
        self._add(frame_of([(time, line, 0, UNKNOWN) for line in closed], STATES), backlog=backlog)
        self._covered |= {line: max(time, self._covered.get(line, BEGINNING)) for line in closed}
        self._until = max(self._until, time)
        self._wanted.update(closed)
        if backlog:
            self._unheard.difference_update(closed)
        if self._holds:
            self._unsettled.update(key for key in self._latest if key[0] in lines)
        else:
            self._latest = {
                key: newest for key, newest in self._latest.items() if key[0] not in lines
            }
        self._known = self._known - lines

    def _add(self, rows: pl.DataFrame, *, backlog: bool | pl.Expr, duplicate: bool = False) -> None:
        if rows.height:
            absent = {name: None for name in ("received", "stamped") if name not in rows.columns}
            position = pl.int_range(pl.len()) + self._position
            rows = rows.with_columns(
                **absent, backlog=backlog, duplicate=duplicate, position=position
            )
            self._waiting.append(rows.select(*_ROWS).cast(_ROWS))
            self._position += rows.height


class ThreadedTimeline(Timeline):
    """A source that is read in a thread of its own, so that one that hangs holds up no other."""

    def __init__(self, table: TimedTable, clock: Callable[[], int], opened: int) -> None:
        super().__init__(table, clock, opened)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"source {table.id}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        # Records that the thread reads after this are not stored.
        self._thread.join(5)

    def _run(self) -> None:
        raise NotImplementedError
