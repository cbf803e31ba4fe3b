"""A running centre's report of each day.

Nothing waits for a time of day to come. Each run asks which days are due and not yet written, so
neither a change of the clocks nor downtime can double a report or drop one.
"""

import logging
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta
from datetime import time as day_time
from pathlib import Path
from threading import Event
from typing import Literal

import polars as pl

from psdk.analysis.analytics import study
from psdk.analysis.analytics.scope import ReportPeriod, day_start
from psdk.errors import PsdkError
from psdk.model.document import InFolder, TimeOfDay
from psdk.reports.saving import rendered, replacing
from psdk.rules.language.pack import Pack
from psdk.store.store import Store
from psdk.times import to_datetime

log = logging.getLogger("psdk")

_CATCH_UP_DAYS = 31
# After a failure, the next try waits this many times as long as the failed one took.
_REST = 20
_DAY = timedelta(1)


class DailyReport(InFolder):
    at: TimeOfDay = day_time(6)
    format: Literal["html", "xlsx"] = "html"


class DailyReports:
    def __init__(
        self, settings: DailyReport, store: Store, pack: Callable[[], Pack], stop: Event
    ) -> None:
        self._settings, self._store, self._pack, self._stop = settings, store, pack, stop
        self._folder = Path(settings.folder)
        # The reports themselves cannot say what is done, since people move them away.
        self._bookmark = self._folder / f".psdk-last-{settings.format}"
        self._rests_until = 0.0
        self.trouble: str | None = None

    def run(self, now: int) -> None:
        began = time.monotonic()
        if began < self._rests_until:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for day in self._due(now):
                began = time.monotonic()
                self._write(day)
        except (Exception, pl.exceptions.PanicException) as error:
            trouble = f"The daily report is not written, and will be tried again: {error}"
            if trouble != self.trouble and not self._stop.is_set():
                log.error("%s", trouble, exc_info=not isinstance(error, PsdkError | OSError))
            self.trouble = trouble
            self._rests_until = time.monotonic() + _REST * (time.monotonic() - began)
        else:
            self.trouble = None

    def _due(self, now: int) -> list[date]:
        with self._store.reading() as history:
            zone, live_until = history.catalog.zone, history.live_until
        today = to_datetime(now, zone).date()
        # A time that the clocks repeat is its first; one that they skip comes that much later.
        is_time = now >= datetime.combine(today, self._settings.at, zone).timestamp() * 1e6
        is_whole = live_until is None or live_until >= day_start(today, zone)
        newest = today - _DAY * (1 if is_time and is_whole else 2)
        last = self._last_written()
        # A day still to come was written by a clock that was wrong.
        missed = 1 if last is None or last > today else min((newest - last).days, _CATCH_UP_DAYS)
        return [newest - _DAY * back for back in reversed(range(missed))]

    def _last_written(self) -> date | None:
        try:
            return date.fromisoformat(self._bookmark.read_text().strip())
        except (FileNotFoundError, ValueError):
            return None

    def _write(self, day: date) -> None:
        path = self._folder / f"report-{day}.{self._settings.format}"
        with replacing(path) as file:
            with self._store.reading() as history:
                tables = study.tables(
                    history, self._pack(), ReportPeriod(day=str(day)), stop=self._stop
                )
            file.write(rendered(tables, path.suffix))
        with replacing(self._bookmark) as file:
            file.write(f"{day}\n".encode())
        log.info("The daily report is in %s", path)
