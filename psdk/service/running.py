"""A running centre: records its sources, runs the rules on a schedule, and drives the panel."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self, TypedDict

from psdk.alarms import actions
from psdk.alarms.book import Book
from psdk.analysis import rule_files
from psdk.analysis.questions import ActOnAlarms
from psdk.analysis.requests import LocalConnection, Request
from psdk.analysis.rule_runs import ScheduledRun, engine_for
from psdk.errors import PsdkError
from psdk.evidence.archiving import ScheduledArchiving
from psdk.evidence.backups import Backups
from psdk.fleet.fleet import Fleet
from psdk.importing.imports import (
    FilePreview,
    ImportRequest,
    Progress,
    Summary,
    preview,
    run_import,
)
from psdk.reports.daily import DailyReports
from psdk.rules.language.pack import Pack
from psdk.rules.rulebook import Folder, Texts, tuning_warnings
from psdk.service.access import ImportFiles, take_store
from psdk.service.alarming import Alarming, last_sign_of_life
from psdk.service.config import Config
from psdk.service.connection import Ping
from psdk.service.crew import Crew
from psdk.service.endpoint import Endpoint, decode, encode
from psdk.service.jobs import Job, schedule
from psdk.service.own_log import OwnLog, disk_troubles
from psdk.service.recording import Recording
from psdk.store import checkpoints, snapshots
from psdk.store.catalog import Catalog
from psdk.times import now

log = logging.getLogger("psdk")

_RECORD_PERIOD_S = 0.25
_HISTORY_PERIOD_S = 10.0
_RELOAD_PERIOD_S = 1.0
_REPORT_PERIOD_S = 10.0
# A batch takes a few hundred bytes, so a quiet station must not have one for each record.
_SEAL_PERIOD_S = 600.0
_ARCHIVE_PERIOD_S = 600.0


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


class _CentreConnection(LocalConnection):
    def __init__(self, centre: "RunningCentre") -> None:
        super().__init__(centre.store)
        self._centre, self.stopping = centre, centre._stopping

    @property
    def pack(self) -> Pack:
        return self._centre._rules.pack

    def running_rules(self) -> Texts:
        return self._centre._rules.texts

    def book(self) -> Book:
        return self._centre.alarming.alarms.copy()

    def refresh_derived(self) -> None:
        self._centre._hurry(self._centre._upkeep)


class RunningCentre:
    def __init__(
        self, db: Path, config: Config, delivery: ImportRequest, rules: Path | None = None
    ) -> None:
        self._config = config
        self.fleet = Fleet(config.fleet)
        self._rules = Folder(rules)
        self._stopping = threading.Event()
        with ExitStack() as stack:
            is_new = not db.exists()
            self.store, summary = take_store(db, delivery, stack)
            if is_new:
                log.info("There was no store at %s, so a new one has been made", db)
            self._rules.fall_back_on(rule_files.of_incident(self.store))
            for remark in summary["remarks"]:
                log.info("%s", remark)
            self._warnings: list[str] = []
            self._check_config()
            self.connection = _CentreConnection(self)
            self.endpoint = Endpoint(db)
            self._start(stack)
            stack.callback(self.endpoint.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._stack.close()

    def ingest(
        self, delivery: ImportRequest, abandoned: threading.Event, progress: Progress | None = None
    ) -> Summary:
        try:
            summary = run_import(delivery, self.store, abandoned, progress)[1]
        except PsdkError as error:
            log.info("An import is not stored: %s", error)
            raise
        self._check_config()
        self._hurry(self._upkeep)
        return summary

    def preview(
        self, delivery: ImportRequest, progress: Progress | None = None
    ) -> list[FilePreview]:
        return preview(delivery, self.store, progress)

    def act(self, action: actions.AlarmAction) -> str:
        rules = list(self._rules.pack.rules)
        return actions.carry_out(
            action, self.alarming.alarms, self.store, rules, self.recording.clock
        )

    def answer(self, name: str, fields: bytes, hung_up: threading.Event) -> tuple[bytes, str]:
        match decode(name, fields):
            case Ping():
                return encode(self.store.zone.key)
            case ActOnAlarms(action):
                return encode(self.act(action))
            case ImportFiles(request):
                return encode(self.ingest(request, hung_up))
            case request:
                assert isinstance(request, Request)
                return encode(self.connection.ask(request))

    def on_stop(self, work: Callable[[], None]) -> None:
        """It is done before anything of the centre's own is stopped."""
        self._stack.callback(work)

    def status(self) -> Status:
        troubles = self.recording.troubles()
        troubles += [each for part in self._own_troubles().values() for each in part]
        if not self.alarming.caught_up and not self.alive():
            troubles.append("The rules are catching up with what has been recorded")
        if self._reports and self._reports.trouble:
            troubles.append(self._reports.trouble)
        if self._backups and self._backups.trouble:
            troubles.append(self._backups.trouble)
        if self._archiving and self._archiving.trouble:
            troubles.append(self._archiving.trouble)
        book = self.alarming.alarms.copy()
        named = sorted(book.alarms.values(), key=lambda each: (each.rule, each.subject))
        return Status(
            relays=book.relays(),
            alarms=[(each.rule, each.subject, each.severity) for each in named if each.shown],
            over=[(x.rule, x.subject, x.severity) for x in named if x.sounds and not x.active],
            troubles=troubles + self._warnings,
            alive=self.alive(),
            watching=self.alarming.has_sources,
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

    def alive(self) -> bool:
        return not any(job.stuck for job in self._vital_jobs)

    def _start(self, stack: ExitStack) -> None:
        config, store, pack = self._config, self.store, self._rules.pack
        last_alive = last_sign_of_life(store)
        self.recording = recording = Recording(store, config, stack)
        healths = recording.healths()
        self._own_log = OwnLog(store, healths, recording.clock()) if healths else None
        with store.writing() as write:
            checkpoints.drop_others(write, pack.fingerprint)
        self.history_run = ScheduledRun(store, pack, "all")
        # The rule run waits for a recording that is under way.
        recorder = Crew("recording")
        stack.callback(recorder.close)
        self._vital_jobs = [
            Job("Recording", _RECORD_PERIOD_S, lambda: recorder.submit(self._record).result()),
            Job("The rule run", config.rule_period_ms / 1000, lambda: self.alarming.raise_alarms()),
        ]
        self.alarming = Alarming(store, config, recording, pack, self.alive, self._stopping, stack)
        self.alarming.note_start(last_alive)
        if self.alarming.has_sources:
            store.prepare = self._warm_up
        self._note_rules()
        self._upkeep = Job("Upkeep", _HISTORY_PERIOD_S, self._keep_up)
        self.jobs = [
            *self._vital_jobs,
            Job("Sealing", _SEAL_PERIOD_S, store.seal),
            self._upkeep,
            Job("Reloading the rules", _RELOAD_PERIOD_S, self._reload),
        ]
        self._reports: DailyReports | None = None
        if config.report:
            self._reports = reports = DailyReports(
                config.report, store, lambda: self._rules.pack, self._stopping
            )
            self.jobs.append(Job("Reporting", _REPORT_PERIOD_S, lambda: reports.run(now())))
        self._backups: Backups | None = None
        if config.backup:
            self._backups = backups = Backups(config.backup, store, self._stopping)
            self.jobs.append(Job("Backing up", _REPORT_PERIOD_S, lambda: backups.run(now())))
        self._archiving: ScheduledArchiving | None = None
        if config.archive:
            self._archiving = archiving = ScheduledArchiving(
                config.archive, store, lambda: self._rules.pack, self._stopping
            )
            self.jobs.append(Job("Archiving", _ARCHIVE_PERIOD_S, lambda: archiving.run(now())))
        self._hurry = schedule(self.jobs, self._stopping, stack)

    def _warm_up(self, catalog: Catalog) -> None:
        """New lines need a new engine. A relay would be late if the rule run had to build it."""
        # The rule run meets the same failure, and reports it.
        with suppress(Exception):
            engine_for(catalog, self._rules.pack).warm_up(now())

    def _record(self) -> None:
        """The rule run records too, but may be busy for long."""
        self.recording.record(unless_within_s=_RECORD_PERIOD_S)
        if self._own_log:
            self._own_log.note(self.recording.clock(), self._own_troubles())

    def _own_troubles(self) -> dict[str, list[str]]:
        alarming = self.alarming
        failing = [f"Rule {name} fails: {why}" for name, why in alarming.run.failing().items()]
        unreachable = alarming.driver.trouble if alarming.driver else None
        behind = (job for job in self._vital_jobs if job.stuck and not job.failure)
        return {
            "disk": disk_troubles(self.store, self._config.disk_low_mib),
            "backlog": [
                *(f"{job.name} failed: {job.failure}" for job in self.jobs if job.failure),
                *(f"{job.name} is behind" for job in behind if alarming.caught_up),
            ],
            "rules": [*filter(None, [self._rules.trouble]), *failing],
            "panel": [f"The alarm panel at {unreachable}"] if unreachable else [],
            "messages": [each.trouble for each in alarming.messengers if each.trouble],
        }

    def _reload(self) -> None:
        """The old rules drive the panel until the new ones have caught up with them."""
        known, pack = self._rules.trouble, self._rules.changed()
        if self._rules.trouble not in (None, known):
            log.warning("%s", self._rules.trouble)
        if pack is None:
            return
        run = ScheduledRun(self.store, pack, "live")
        if any(self._stopping.is_set() for _ in self.alarming.catch_up(run)):
            return
        ended = run.ended_findings(self.alarming.alarms.horizon)
        with self.alarming.alarms.changing() as book:
            book.pass_over(ended)
        self.history_run = ScheduledRun(self.store, pack, "all")
        self.alarming.run, self._rules.pack = run, pack
        self._note_rules()
        log.info("The rules have been reloaded: %d are yours", len(pack.origins))
        self._check_config()

    def _note_rules(self) -> None:
        """A centre that only shows what is stored has no rules in force."""
        if self.alarming.has_sources:
            rule_files.note(self.store, self._rules.texts)

    def _keep_up(self) -> None:
        self._check_config()
        for work in (snapshots.refresh(self.store), self.history_run.catch_up()):
            for _ in work:
                if self._stopping.is_set():
                    return
