"""The findings around a moment. They come from the scheduled runs, so no rule runs for a page."""

from typing import Any

import polars as pl

from psdk.analysis.answers import with_line_names
from psdk.records import BEGINNING, NEVER
from psdk.rules.engine.doubts import doubting, with_hindsight
from psdk.service.running import RunningCentre
from psdk.service.worker import Worker
from psdk.store import browsing
from psdk.store.history import History

_REACH_US = 3_600_000_000
_MOST = 400
_EPISODE = ("rule", "subject", "start")
_START, _END = pl.col("start"), pl.col("end").fill_null(NEVER)
_IS_ALARM = pl.col("caused_by").is_null() & pl.col("severity").ne("note")


class RunFindings:
    """The findings of the run over all records, and of the live run for the last seconds."""

    def __init__(self, worker: Worker, history: History) -> None:
        self._session, run = history.session, worker.history_run
        self._pack, self._line_names = worker.pack, history.catalog.line_names
        self._learned = history.catalog.learned_lines
        reached, self._open = run.standing()
        self.until = min(reached, run.doubtful_from - 1)
        self._runs: list[browsing.Run] = [("all", run.rules, BEGINNING - 1, reached)]
        lag_us = history.settled_until - self.until
        lags = 0 < lag_us < _REACH_US and self.until == reached
        if lags and (live := worker.centre.call(RunningCentre.live_standing)):
            live_rules, self.until, still_open = live
            self._runs.append(("live", live_rules, reached, self.until))
            self._open = pl.concat([still_open, self._open])
        # Late records have yet to be judged, as after an import.
        self.behind = self.until < (history.recorded_until or BEGINNING) - 15_000_000

    def within(self, start: int, end: int, most: int) -> pl.DataFrame:
        ended = [browsing.overlapping(self._session, run, start, end, most) for run in self._runs]
        # One that the slower run has as open may have ended since, before the period.
        later = [
            browsing.overlapping(self._session, run, run[2], end, most) for run in self._runs[1:]
        ]
        rows = (
            pl.concat([*ended, *later, self._open])
            .unique([*_EPISODE, "raised"], keep="first", maintain_order=True)
            .filter(_START.le(end), _END.ge(start))
        )
        return with_line_names(
            with_hindsight(rows, self._pack), self._line_names, self._learned
        ).sort("start", pl.col("caused_by").is_not_null(), "raised", "rule", "subject")

    def neighbours(self, start: int, end: int) -> tuple[int | None, int | None]:
        found = [browsing.neighbours(self._session, run, start, end) for run in self._runs]
        starts = [
            *self._open["start"],
            *(time for pair in found for time in pair if time is not None),
        ]
        return (
            max((time for time in starts if time < start), default=None),
            min((time for time in starts if time > end), default=None),
        )

    def alarms_by_step(self, start: int, step: int) -> pl.DataFrame:
        """The first start of each class of alarm in each step of time, and of each open alarm."""
        stored = (browsing.alarms_by_step(self._session, run, start, step) for run in self._runs)
        marks = pl.concat([*stored, self._open.filter(_IS_ALARM).select("start", "severity")])
        if (doubted := self._last_doubt_raised()) is not None:
            # The stored findings do not know of a doubt that came after them.
            settled = doubted + step - (doubted - start) % step
            early = self.within(start, settled - 1, 2**31).filter(_IS_ALARM)
            firsts = early.group_by("severity", step=(_START - start) // step).agg(_START.min())
            marks = pl.concat([firsts.select(marks.columns), marks.filter(_START.ge(settled))])
        return marks.unique().sort("start")

    def _last_doubt_raised(self) -> int | None:
        if not (found := doubting(self._pack)):
            return None
        rule = found[0].id
        ended = self._session.one("SELECT max(raised) FROM findings WHERE rule = ?", rule)
        times = [ended, *self._open.filter(rule=rule)["raised"]]
        return max((time for time in times if time is not None), default=None)


def around(worker: Worker, at: int) -> dict[str, Any]:
    """The findings that touch a period around `at`, which is the shorter the more there are."""
    with worker.store.reading() as history:
        judged, reach = RunFindings(worker, history), _REACH_US
        while (rows := judged.within(at - reach, at + reach, _MOST + 1)).height > _MOST:
            if reach < 1_000_000:
                rows = judged.within(at - reach, at + reach, 2**31)
                break
            reach //= 8
        previous, following = judged.neighbours(at - reach, at + reach)
    return {
        "start": at - reach,
        "end": at + reach,
        "previous": previous,
        "next": following,
        "judged_until": judged.until if judged.behind else None,
        "behind": judged.behind,
        "rows": rows.to_dicts(),
    }
