"""From live findings to alarms, and from those to the panel and to messages."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import polars as pl

from psdk.alarms.book import Entry
from psdk.alarms.messages import Messenger
from psdk.alarms.relays import RelayDriver
from psdk.alarms.stored_book import StoredBook
from psdk.analysis.rule_runs import ScheduledRun
from psdk.rules.language.pack import Pack
from psdk.service.config import Config
from psdk.service.jobs import STUCK_S
from psdk.service.recording import Recording
from psdk.store import journal
from psdk.store.store import Store
from psdk.times import to_text

# How soon to look again whether the sources have got past the end of a delay.
_RETRY_S = 0.02
# After this, further delays are left to the next run.
_LONGEST_RUN_S = 1.0


def last_sign_of_life(store: Store) -> int | None:
    """When the last centre on this store last ran. Ask before the next begins to record."""
    with store.reading() as history:
        times = [source.complete_until for source in history.sources if source.live]
        times += journal.after(history.session, journal.newest(history.session) - 1)[
            "time"
        ].to_list()
    return max(filter(None, times), default=None)


class Alarming:
    def __init__(
        self,
        store: Store,
        config: Config,
        recording: Recording,
        pack: Pack,
        alive: Callable[[], bool],
        stopping: threading.Event,
        stack: ExitStack,
    ) -> None:
        self._store, self._recording, self._stopping = store, recording, stopping
        self._clock, self._started = recording.clock, recording.clock()
        self._period_us = config.rule_period_ms * 1000
        # With no live source, there is nothing to raise an alarm about.
        self.has_sources = bool(recording.healths())
        self.caught_up = False
        self.run = ScheduledRun(store, pack, "live")
        self.alarms = alarms = StoredBook(store)
        self.messengers = [Messenger(target, store) for target in config.notify]
        for messenger in self.messengers:
            alarms.on_journal.append(messenger.wake)
            messenger.start()
            stack.callback(messenger.stop)
        stack.callback(self._close)
        # The last centre may have died between switching a relay and storing that. So the relays
        # are left as they are until the rules have caught up, or it is clear that this takes long.
        deadline = time.monotonic() + STUCK_S
        self.driver: RelayDriver | None = None
        if config.panel:
            self.driver = RelayDriver(
                config.panel,
                alarms,
                self._clock,
                alive,
                lambda: self.caught_up or time.monotonic() > deadline,
            )
            self.driver.start()
            stack.callback(self.driver.stop)

    def note_start(self, last_alive: int | None) -> None:
        if not self.has_sources:
            return
        with self.alarms.changing() as book:
            if last_alive is not None:
                with self._store.reading() as history:
                    last = journal.after(history.session, journal.newest(history.session) - 1)
                how = "was stopped" if "stopped" in last["action"] else "died, or lost its power,"
                since = max(last_alive, min(book.seen_until, self._started))
                when, gap_s = to_text(since, self._store.zone), max(0, self._started - since) / 1e6
                text = f"The centre {how} at {when}, and did not run for {gap_s:,.1f} s"
                book.entries.append(Entry(self._started, "not_running", text=text))
            book.entries.append(Entry(self._started, "started"))

    def raise_alarms(self) -> None:
        """A delay that runs out before the next run is waited for, so its relay is not late."""
        began, run = time.monotonic(), self.run
        self._raise()
        while self.has_sources and run.due <= self._clock() + self._period_us:
            if not self._run_at(run, run.due) or time.monotonic() - began > _LONGEST_RUN_S:
                return

    def _run_at(self, run: ScheduledRun, due: int) -> bool:
        """Runs the rules when `due` comes. Gives whether the run has got past that time."""
        give_up = max(due, self._clock()) + self._period_us
        pause_s = (due - self._clock()) / 1e6
        while run is self.run and not self._stopping.wait(pause_s):
            # A device is read out of turn only once in its period, so that must count.
            if run.delay_ends <= max(due, self._clock()):
                self._recording.hasten(run.delay_ends, _RETRY_S)
            self._raise()
            if run.watermark >= due or self._clock() >= give_up:
                break
            pause_s = _RETRY_S
        return run.watermark >= due

    def _raise(self) -> None:
        if self.has_sources:
            # So that no finding waits for two periods, the recorder's and then this one.
            self._recording.record()
            run = self.run
            if any(self._stopping.is_set() for _ in self.catch_up(run)):
                return
            findings = pl.concat([run.ended_findings(self.alarms.horizon), run.findings_ahead()])
            with self.alarms.changing() as book:
                book.follow(findings, run.watermark, self._clock(), self._started)
        else:
            with self.alarms.changing() as book:
                book.tick(self._clock())
        self.caught_up = True
        self.alarms.save()

    def catch_up(self, run: ScheduledRun) -> Iterator[int]:
        """Captures and unit logs do not say how far they are complete, so the clock does."""
        if self.has_sources:
            until = None if self._recording.sources else self._clock()
            yield from run.catch_up(until)

    def _close(self) -> None:
        if self.has_sources:
            with self.alarms.changing() as book:
                book.entries.append(Entry(self._clock(), "stopped"))
        self.alarms.save()
