"""A running centre: records its sources, runs the rules on a schedule, and drives the panel."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Self, TypedDict

import polars as pl
from apscheduler.schedulers.background import BackgroundScheduler

from psdk.alarms.keeper import PanelKeeper
from psdk.alarms.relays import RelayDriver
from psdk.centre.access import Door, take_store
from psdk.centre.analysis import ScheduledRun
from psdk.centre.config import Config
from psdk.centre.imports import Delivery, Summary, deliver
from psdk.centre.journal import Journal, disk_troubles
from psdk.centre.questions import LocalQuestions
from psdk.centre.recording import Recording
from psdk.centre.report.daily import DailyReports
from psdk.centre.rulebook import Folder, tuning_warnings
from psdk.errors import PsdkError
from psdk.store import checkpoints, snapshots
from psdk.times import now

log = logging.getLogger("psdk")
# A run that is still going when the next is due is normal here: the next resumes from it.
logging.getLogger("apscheduler").setLevel(logging.ERROR)

_RECORD_PERIOD_S = 0.2
_HISTORY_PERIOD_S = 10.0
_RELOAD_PERIOD_S = 1.0
_REPORT_PERIOD_S = 10.0
# A job that has not finished a run for its period and this long is taken to be stuck.
_STUCK_S = 5.0


class Status(TypedDict):
    relays: dict[str, bool]
    # The rule, subject and class of each active alarm.
    alarms: list[tuple[str, str, str]]
    # The same of those that are over, but for which a horn still sounds.
    over: list[tuple[str, str, str]]
    troubles: list[str]
    # Whether recording and the rules are both running.
    alive: bool
    # With no live source, dark lamps say nothing about the railway.
    watching: bool


class _Job:
    def __init__(self, name: str, period_s: float, work: Callable[[], None]) -> None:
        self.name, self.period_s, self._work = name, period_s, work
        self.started = self.finished = time.monotonic()
        self.failure: str | None = None

    def __call__(self) -> None:
        self.started = time.monotonic()
        try:
            self._work()
        except Exception as error:
            # The next run tries again from the same watermark.
            if self.failure != str(error):
                log.exception("%s failed", self.name)
            self.failure = str(error)
        else:
            self.finished, self.failure = time.monotonic(), None

    def overdue(self, since: float) -> bool:
        return time.monotonic() - since > self.period_s + _STUCK_S


class RunningCentre:
    def __init__(
        self, db: Path, config: Config, delivery: Delivery, rules: Path | None = None
    ) -> None:
        self._config = config
        self._rules = Folder(rules)
        self._stopping = threading.Event()
        with ExitStack() as stack:
            self.store, summary = take_store(db, delivery, stack)
            for remark in summary["remarks"]:
                log.info("%s", remark)
            self._warnings: list[str] = []
            self._check_config()
            self.questions = LocalQuestions(self.store)
            self.questions.pack = self._rules.pack
            self.door = Door(db, self.questions, self.ingest)
            self._start(stack)
            stack.callback(self.door.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._stack.close()

    def ingest(self, delivery: Delivery, abandoned: threading.Event) -> Summary:
        try:
            summary = deliver(delivery, self.store, abandoned)[1]
        except PsdkError as error:
            log.info("An import is not stored: %s", error)
            raise
        self._check_config()
        return summary

    def silence(self) -> None:
        self._keeper.silence()

    def status(self) -> Status:
        troubles = self.recording.troubles()
        troubles += [each for part in self._own_troubles().values() for each in part]
        if not self._caught_up and not self._alive():
            troubles.append("The rules are catching up with what has been recorded")
        if self._reports and self._reports.trouble:
            troubles.append(self._reports.trouble)
        panel = self._keeper.panel
        return Status(
            relays=panel.relays(),
            alarms=sorted(panel.active),
            over=sorted(panel.sounded - panel.active),
            troubles=troubles + self._warnings,
            alive=self._alive(),
            watching=self._journal is not None,
        )

    def _check_config(self) -> None:
        """Also after the start, because a site can be imported, or a rebuild come into force."""
        site, known = self.store.site_at(now()), self._warnings
        self._warnings = [
            *self._config.warnings(site),
            *(tuning_warnings(site, self._rules.pack) if site else ()),
        ]
        for warning in self._warnings:
            if warning not in known:
                log.warning("%s", warning)

    def _alive(self) -> bool:
        return not any(job.overdue(job.finished) for job in self._vital_jobs)

    def _start(self, stack: ExitStack) -> None:
        config = self._config
        self.recording = Recording(self.store, config, stack)
        hearings, clock = self.recording.hearings(), self.recording.clock
        # With no live source, there is nothing to raise an alarm about.
        self._journal = Journal(self.store, hearings, clock()) if hearings else None
        self._clock, self._caught_up = clock, False

        # The panel's state is restored first, and only then are the relays driven.
        self._keeper = PanelKeeper(self.store)
        stack.callback(self._keeper.save)
        with self.store.writing() as write:
            checkpoints.drop_others(write, self._rules.pack.fingerprint)
        self._live_run = ScheduledRun(self.store, self._rules.pack, "live")
        self._history_run = ScheduledRun(self.store, self._rules.pack, "all")
        self._vital_jobs = [
            _Job("Recording", _RECORD_PERIOD_S, self.recording.record),
            _Job("The rule run", config.rule_period_ms / 1000, self._raise_alarms),
        ]
        self._jobs = [
            *self._vital_jobs,
            _Job("Upkeep", _HISTORY_PERIOD_S, self._keep_up),
            _Job("The journal", _RECORD_PERIOD_S, self._keep_journal),
            _Job("Reloading the rules", _RELOAD_PERIOD_S, self._reload),
        ]
        self._reports: DailyReports | None = None
        if config.report:
            self._reports = reports = DailyReports(
                config.report, self.store, lambda: self._rules.pack, self._stopping
            )
            self._jobs.append(_Job("Reporting", _REPORT_PERIOD_S, lambda: reports.run(now())))
        self._driver = config.panel and RelayDriver(config.panel, self._keeper, self._alive)
        if self._driver:
            self._driver.start()
            stack.callback(self._driver.stop)

        scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )
        for job in self._jobs:
            scheduler.add_job(
                job, "interval", id=job.name, seconds=job.period_s, next_run_time=datetime.now(UTC)
            )
        scheduler.start()
        stack.callback(scheduler.shutdown)
        waker = threading.Thread(target=self._wake, args=(scheduler,), name="waker", daemon=True)
        waker.start()
        stack.callback(waker.join)
        stack.callback(self._stopping.set)

    def _wake(self, scheduler: BackgroundScheduler) -> None:
        """The scheduler goes by the wall clock, and would wait for as long as that was set back."""
        while not self._stopping.wait(1):
            for job in self._jobs:
                if job.overdue(job.started):
                    scheduler.modify_job(job.name, next_run_time=datetime.now(UTC))

    def _raise_alarms(self) -> None:
        if self._journal:
            run = self._live_run
            for _ in self._catch_up(run):
                if self._stopping.is_set():
                    return
            ended = run.ended_findings(after=self._keeper.panel.seen_until)
            self._keeper.update(pl.concat([run.open_findings(), ended]), run.watermark)
            self._caught_up = True
        self._keeper.save()

    def _catch_up(self, run: ScheduledRun) -> Iterator[int]:
        """Captures and unit logs do not say how far they are complete, so the clock does."""
        return run.catch_up(None if self.recording.sources else self._clock())

    def _keep_journal(self) -> None:
        if self._journal:
            self._journal.note(self._clock(), self._own_troubles())

    def _own_troubles(self) -> dict[str, list[str]]:
        failing = [f"Rule {name} fails: {why}" for name, why in self._live_run.failing().items()]
        unreachable = self._driver.trouble if self._driver else None
        behind = (job for job in self._vital_jobs if job.overdue(job.finished) and not job.failure)
        return {
            "disk": disk_troubles(self.store, self._config.disk_low_mib),
            "backlog": [
                *(f"{job.name} failed: {job.failure}" for job in self._jobs if job.failure),
                *(f"{job.name} is behind" for job in behind if self._caught_up),
            ],
            "rules": [*filter(None, [self._rules.trouble]), *failing],
            "panel": [f"The alarm panel at {unreachable}"] if unreachable else [],
        }

    def _reload(self) -> None:
        """The old rules drive the panel until the new ones have caught up with them."""
        known, pack = self._rules.trouble, self._rules.changed()
        if self._rules.trouble not in (None, known):
            log.warning("%s", self._rules.trouble)
        if pack is None:
            return
        run = ScheduledRun(self.store, pack, "live")
        for _ in self._catch_up(run) if self._journal else ():
            if self._stopping.is_set():
                return
        self._history_run = ScheduledRun(self.store, pack, "all")
        self._live_run, self._rules.pack, self.questions.pack = run, pack, pack
        log.info("The rules have been reloaded: %d are yours", len(pack.origins))
        self._check_config()

    def _keep_up(self) -> None:
        self._check_config()
        for work in (snapshots.refresh(self.store), self._history_run.catch_up()):
            for _ in work:
                if self._stopping.is_set():
                    return
