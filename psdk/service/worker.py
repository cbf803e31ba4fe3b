"""The worker of a running centre. It does all that the lamps must not wait for.

It answers pages and commands, imports files, runs the rules over history, and makes the snapshots,
reports, backups and archives.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Self

from psdk.alarms.book import Book
from psdk.analysis.requests import LocalConnection, Request, RuleTexts
from psdk.analysis.rule_runs import ScheduledRun
from psdk.errors import PsdkError
from psdk.evidence.archiving import ScheduledArchiving
from psdk.evidence.backups import Backups
from psdk.fleet.fleet import Fleet
from psdk.importing.imports import ImportRequest, Progress, Summary, run_import
from psdk.reports.daily import DailyReports
from psdk.rules.language.pack import Pack
from psdk.rules.rulebook import pack_of
from psdk.service.access import ImportFiles
from psdk.service.channel import Client
from psdk.service.config import Config
from psdk.service.endpoint import decode, encode
from psdk.service.jobs import Job, schedule
from psdk.service.remote_store import RemoteStore
from psdk.service.running import RunningCentre
from psdk.service.worker_state import WorkerSettings
from psdk.store import snapshots
from psdk.times import now

log = logging.getLogger("psdk")

_HISTORY_PERIOD_S = 10.0
_REPORT_PERIOD_S = 10.0
# A batch takes a few hundred bytes, so a quiet station must not have one for each record.
_SEAL_PERIOD_S = 600.0
_ARCHIVE_PERIOD_S = 600.0
_HEARTBEAT_S = 1.0


class Worker(LocalConnection):
    def __init__(self, settings: WorkerSettings) -> None:
        super().__init__(RemoteStore(settings.db, settings.store))
        self.centre = Client[RunningCentre](settings.centre)
        self.fleet = Fleet(settings.config.fleet)
        self._lock = threading.Lock()
        self._rules: tuple[RuleTexts | None, Pack, ScheduledRun] | None = None
        self._stack = ExitStack()
        self._stack.enter_context(closing(self.store))
        self._stack.enter_context(closing(self.centre))
        self._schedule(settings.config)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._stack.close()

    def on_stop(self, work: Callable[[], None]) -> None:
        self._stack.callback(work)

    @property
    def pack(self) -> Pack:
        return self._rules_in_force()[1]

    @property
    def history_run(self) -> ScheduledRun:
        return self._rules_in_force()[2]

    def running_rules(self) -> RuleTexts:
        return self._rules_in_force()[0] or {}

    def book(self) -> Book:
        return self.centre.call(RunningCentre.book)

    def refresh_derived(self) -> None:
        self._hurry(self._upkeep)

    def ingest(
        self, request: ImportRequest, abandoned: threading.Event, progress: Progress | None = None
    ) -> Summary:
        try:
            summary = run_import(request, self.store, abandoned, progress)[1]
        except PsdkError as error:
            log.info("An import is not stored: %s", error)
            raise
        self.centre.call(RunningCentre.check_config)
        self.refresh_derived()
        return summary

    def answer(self, name: str, fields: bytes, hung_up: threading.Event) -> tuple[bytes, str]:
        """Answers a command's message."""
        message = decode(name, fields)
        if isinstance(message, ImportFiles):
            return encode(self.ingest(message.request, hung_up))
        assert isinstance(message, Request)
        return encode(self.ask(message))

    def _rules_in_force(self) -> tuple[RuleTexts | None, Pack, ScheduledRun]:
        """The main process is asked each time, so that no answer goes by rules it has replaced."""
        with self._lock:
            texts = self.centre.call(RunningCentre.rule_texts)
            if self._rules is None or self._rules[0] != texts:
                pack = super().pack if texts is None else pack_of(texts)
                self._rules = texts, pack, ScheduledRun(self.store, pack, "all")
            return self._rules

    def _schedule(self, config: Config) -> None:
        store, stopping = self.store, self.stopping
        self._upkeep = Job("Upkeep", _HISTORY_PERIOD_S, self._keep_up)
        jobs = [self._upkeep, Job("Sealing", _SEAL_PERIOD_S, store.seal)]
        tasks: list[DailyReports | Backups | ScheduledArchiving] = []

        def add(
            name: str, period_s: float, task: DailyReports | Backups | ScheduledArchiving
        ) -> None:
            tasks.append(task)
            jobs.append(Job(name, period_s, lambda: task.run(now())))

        def report() -> None:
            remarks = [task.trouble for task in tasks if task.trouble]
            self.centre.call(RunningCentre.note_worker, [job.state for job in jobs], remarks)

        if config.report:
            reports = DailyReports(config.report, store, lambda: self.pack, stopping)
            add("Reporting", _REPORT_PERIOD_S, reports)
        if config.backup:
            add("Backing up", _REPORT_PERIOD_S, Backups(config.backup, store, stopping))
        if config.archive:
            archiving = ScheduledArchiving(config.archive, store, lambda: self.pack, stopping)
            add("Archiving", _ARCHIVE_PERIOD_S, archiving)
        self._hurry = schedule(
            [*jobs, Job("The heartbeat", _HEARTBEAT_S, report)], stopping, self._stack
        )

    def _keep_up(self) -> None:
        for work in (snapshots.refresh(self.store), self.history_run.catch_up()):
            for _ in work:
                if self.stopping.is_set():
                    return
