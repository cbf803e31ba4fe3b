"""A centre's main process: it holds the store, records, runs the live rules and drives the panel.

All other work is done by the worker process, which calls the public methods here: see `worker`.
"""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Self, TypedDict

import polars as pl

from psdk.alarms import actions
from psdk.alarms.book import Book
from psdk.analysis import rule_files
from psdk.analysis.questions import ActOnAlarms
from psdk.analysis.requests import RuleTexts
from psdk.analysis.rule_runs import ScheduledRun, engine_for
from psdk.importing.imports import ImportRequest
from psdk.rules.rulebook import Folder, tuning_warnings
from psdk.service import channel, store_server
from psdk.service.access import take_store
from psdk.service.alarming import Alarming, last_sign_of_life
from psdk.service.config import Config
from psdk.service.connection import Ping
from psdk.service.endpoint import Endpoint, decode, encode
from psdk.service.jobs import Job, JobState, schedule
from psdk.service.own_log import OwnLog, disk_troubles
from psdk.service.recording import Recording
from psdk.service.worker_state import WorkerSettings, WorkerState
from psdk.store import checkpoints
from psdk.store.catalog import Catalog
from psdk.times import now

log = logging.getLogger("psdk")

_RECORD_PERIOD_S = 0.25
_RELOAD_PERIOD_S = 1.0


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


class RunningCentre:
    # The commands' messages that are answered here, so that they wait for no worker.
    URGENT_MESSAGES = (Ping.__name__, ActOnAlarms.__name__)

    def __init__(
        self, db: Path, config: Config, request: ImportRequest, rules: Path | None = None
    ) -> None:
        self._config, self._rules = config, Folder(rules)
        self._rule_texts = None if rules is None else self._rules.texts
        self._stopping = threading.Event()
        self._warnings: list[str] = []
        self._checked: tuple[object, object] = None, None
        self.endpoint, self.worker = Endpoint(db), WorkerState()
        with ExitStack() as stack:
            is_new = not db.exists()
            self.store, summary = take_store(db, request, stack)
            if is_new:
                log.info("There was no store at %s, so a new one has been made", db)
            self._rules.fall_back_on(rule_files.of_incident(self.store))
            for remark in summary["remarks"]:
                log.info("%s", remark)
            self.check_config()
            self._start(stack)
            stack.callback(self.endpoint.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._stack.close()

    @contextmanager
    def serving_worker(self) -> Iterator[WorkerSettings]:
        """Takes the calls of one worker, and gives the settings to start it with."""
        self.worker.note_start()
        config = Config.model_construct(
            **{key: getattr(self._config, key) for key in ("report", "backup", "archive", "fleet")}
        )
        with (
            store_server.serving(self.store) as store,
            channel.serving(lambda: nullcontext(self)) as centre,
        ):
            yield WorkerSettings(self.store.path, config, store, centre, self.alarming.has_sources)

    def note_worker(self, jobs: Sequence[JobState], remarks: Sequence[str]) -> None:
        self.worker.note_report(jobs, remarks)

    def forward_to(self, address: channel.Address, script_hashes: Sequence[str]) -> None:
        self.worker.script_hashes, self.worker.address = script_hashes, address
        self.worker.started.set()

    def act(self, action: actions.AlarmAction) -> str:
        rules, alarms = list(self._rules.pack.rules), self.alarming.alarms
        return actions.carry_out(action, alarms, self.store, rules, self.recording.clock)

    def answer(self, name: str, fields: bytes) -> tuple[bytes, str]:
        """Answers one of the `URGENT_MESSAGES`."""
        message = decode(name, fields)
        if isinstance(message, ActOnAlarms):
            return encode(self.act(message.action))
        return encode(self.store.zone.key)

    def rule_texts(self) -> RuleTexts | None:
        """The user's rule files that are in force. None if the centre has no folder of them."""
        return self._rule_texts

    def book(self) -> Book:
        return self.alarming.alarms.copy()

    def journal_edition(self) -> int:
        return self.alarming.alarms.saved_entries

    def live_standing(self) -> tuple[str, int, pl.DataFrame] | None:
        """The live run's rules, its watermark and its open findings. None with no live source."""
        run = self.alarming.run
        return (run.rules, *run.standing()) if self.alarming.has_sources else None

    def live_findings(self, ended_after: int) -> pl.DataFrame:
        return self.alarming.run.ended_findings(ended_after)

    def sources(self) -> pl.DataFrame:
        return self.recording.listing()

    def alive(self) -> bool:
        return not any(job.stuck for job in self._vital_jobs)

    def jobs(self) -> list[JobState]:
        return [*(job.state for job in self._jobs), *self.worker.jobs]

    def status(self) -> Status:
        troubles = self.recording.troubles()
        troubles += [text for part in self._own_troubles().values() for text in part]
        if not self.alarming.caught_up and not self.alive():
            troubles.append("The rules are catching up with what has been recorded")
        book = self.book()
        named = sorted(
            ((alarm.rule, alarm.subject, alarm.severity), alarm) for alarm in book.alarms.values()
        )
        return Status(
            relays=book.relays(),
            alarms=[name for name, alarm in named if alarm.shown],
            over=[name for name, alarm in named if alarm.sounds and not alarm.active],
            troubles=[*troubles, *self.worker.remarks, *self._warnings],
            alive=self.alive(),
            watching=self.alarming.has_sources,
        )

    def panel(self) -> dict[str, Any]:
        """The lamps, horns and troubles that every page shows at its top."""
        status, driver, site = self.status(), self.alarming.driver, self.store.site_at(now())
        return {
            **status,
            "alarms": len(status["alarms"]),
            "over": len(status["over"]),
            "device": "none" if driver is None else "lost" if driver.trouble else "answers",
            "site": site and (site.site.name or site.site.id),
            "incident": self.store.incident_period,
            "zone": self.store.zone.key,
        }

    def check_config(self) -> None:
        """Warns of misfits. A site can be imported, or a rebuild come into force, at any time."""
        site, pack, known = self.store.site_at(now()), self._rules.pack, self._warnings
        if self._checked[0] is site and self._checked[1] is pack:
            return
        self._warnings = [
            *self._config.warnings(site),
            *(tuning_warnings(site, pack) if site else ()),
        ]
        self._checked = site, pack
        for warning in self._warnings:
            if warning not in known:
                log.warning("%s", warning)

    def _start(self, stack: ExitStack) -> None:
        config, store, pack = self._config, self.store, self._rules.pack
        last_alive = last_sign_of_life(store)
        self.recording = recording = Recording(store, config, stack)
        healths = recording.healths()
        self._own_log = OwnLog(store, healths, recording.clock()) if healths else None
        with store.writing() as write:
            checkpoints.drop_others(write, pack.fingerprint)
        self._vital_jobs = [
            Job("Recording", _RECORD_PERIOD_S, self._record),
            Job("The rule run", config.rule_period_ms / 1000, lambda: self.alarming.raise_alarms()),
        ]
        self.alarming = Alarming(store, config, recording, pack, self.alive, self._stopping, stack)
        self.alarming.note_start(last_alive)
        if self.alarming.has_sources:
            store.prepare = self._warm_up
            store.favour_live_work()
        self._note_rules()
        self._jobs = [*self._vital_jobs, Job("Reloading the rules", _RELOAD_PERIOD_S, self._reload)]
        schedule(self._jobs, self._stopping, stack)

    def _warm_up(self, catalog: Catalog) -> None:
        """A new site needs a new engine. A relay would be late if the rule run had to build it."""
        # The rule run meets the same failure, and reports it.
        with suppress(Exception):
            engine_for(catalog, self._rules.pack, "live").warm_up(now())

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
                *(f"{job.name} failed: {job.failure}" for job in self.jobs() if job.failure),
                *(f"{job.name} is behind" for job in behind if alarming.caught_up),
            ],
            "rules": [*filter(None, [self._rules.trouble]), *failing],
            "panel": [f"The alarm panel at {unreachable}"] if unreachable else [],
            "messages": [sender.trouble for sender in alarming.messengers if sender.trouble],
            "worker": self.worker.troubles(),
        }

    def _reload(self) -> None:
        """The old rules drive the panel until the new ones have caught up with them."""
        self.check_config()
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
        self.alarming.run, self._rules.pack, self._rule_texts = run, pack, self._rules.texts
        self._note_rules()
        log.info("The rules have been reloaded: %d are yours", len(pack.origins))
        self.check_config()

    def _note_rules(self) -> None:
        """A centre that only shows what is stored has no rules in force."""
        if self.alarming.has_sources:
            rule_files.note(self.store, self._rules.texts)
