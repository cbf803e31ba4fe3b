"""Moves closed days to the archive: when asked to, and on a running centre's schedule."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from threading import Event
from typing import Annotated, TypedDict, get_args

import polars as pl
from pydantic import Field

from psdk.analysis import rule_runs
from psdk.errors import ArchiveError, PsdkError
from psdk.model.document import InFolder
from psdk.records import BEGINNING, NEVER
from psdk.rules.language.pack import Pack
from psdk.store import checkpoints, snapshots
from psdk.store.archive import catalogue, moving
from psdk.store.archive.folder import DAY_US, Folder, date_of, entries
from psdk.store.archive.layout import LAYOUTS
from psdk.store.archive.reach import Settings, settings_of
from psdk.store.catalog import refuse_incident
from psdk.store.checkpoints import Checkpoint
from psdk.store.history import History
from psdk.store.store import Store, Write

log = logging.getLogger("psdk")


class Archiving(InFolder):
    # Besides today. A day moves when it has been over for this long.
    keep_days: Annotated[int, Field(ge=1, le=36_600)] = 90


class Moved(TypedDict):
    folder: str
    site: str
    # The first day that stays in the store.
    before: str
    files: int
    rows: int


def day_from(text: str, option: str) -> int:
    try:
        if re.fullmatch(r"(19|2\d)\d\d-\d\d-\d\d", text.strip()):
            return (date.fromisoformat(text.strip()) - date_of(0)).days * DAY_US
    except ValueError:
        pass
    raise PsdkError(f"expected {option} to be a UTC day such as 2026-03-02, found {text!r}")


def closed_before(before: str | None, keep_days: int | None, now: int) -> int | None:
    today = now // DAY_US * DAY_US
    if before is None:
        return None if keep_days is None else today - keep_days * DAY_US
    if (day := day_from(before, "--before")) > today:
        raise PsdkError(f"only days that are over can move: --before is at most {date_of(today)}")
    return day


@contextmanager
def locked(store: Store) -> Iterator[None]:
    """Hold the archive's lock, for writing or deleting its files."""
    with store.archive.lock:
        try:
            yield
        except OSError as error:
            where = error.filename or (store.archive.folder and store.archive.folder.root)
            raise ArchiveError(
                f"{where}: the archive cannot be written: {error.strerror}"
            ) from None


def run(
    store: Store, root: str | None, before: int | None, pack: Pack, stop: Event | None = None
) -> Moved:
    """Archive the closed days. `root` and `before` default to the last run's. Stopping is safe."""
    with locked(store):
        store.seal()
        settings, folder = _set_up(store, root, before)
        moved = Moved(
            folder=settings.folder,
            site=settings.site,
            before=str(date_of(settings.before)),
            files=0,
            rows=0,
        )
        with store.reading() as history:
            # What a deletion that was interrupted has left.
            if (kept_from := history.catalog.kept_from) > BEGINNING:
                folder.delete_before(kept_from)
            due = moving.due(history.session, kept_from, settings.before)
        _mark_edge(store, settings, pack)
        for day, table in due:
            if stop and stop.is_set():
                raise PsdkError("the centre is stopping; the next run goes on from here")
            # A day that late data has just changed is left to the next run.
            if (rows := moving.move(store, folder, table, day)) is not None:
                moved["files"] += 1
                moved["rows"] += rows
        describe(store, folder, settings.before)
    return moved


def describe(store: Store, folder: Folder, before: int) -> None:
    with store.reading() as history:
        catalogue.write(history, folder, before, store.path.stat().st_mode)


def _set_up(store: Store, root: str | None, before: int | None) -> tuple[Settings, Folder]:
    with store.reading() as history:
        refuse_incident(history.session)
        old = settings_of(history.session)
        if old is None and (root is None or before is None):
            raise PsdkError(
                f"{store.path}: has no archive yet; give --folder, and --before or --keep-days"
            )
        if not history.sources:
            raise PsdkError(f"{store.path}: nothing has been recorded yet")
        site = store.site_at(NEVER)
        new = old or Settings("", site.site.id if site else store.path.stem)
        new = replace(
            new,
            folder=new.folder if root is None else _usable(root),
            before=max(new.before, BEGINNING if before is None else before),
        )
        folder = store.archive.folder
        if folder is None or str(folder.root) != new.folder:
            folder = Folder(Path(new.folder), new.site)
        listed = entries(history.session, "NOT recalled")
        if old and old.folder != new.folder:
            _check_has_moved(folder, old, history)
        elif listed and not folder.catalogue.exists():
            # Else the next days would go into the empty folder on which a disk is to be mounted.
            folder.find(listed[-1])
        catalogue.check_is_ours(history.session, folder)
    folder.root.mkdir(parents=True, exist_ok=True)
    if not folder.catalogue.exists():
        # That claims the site's name in this folder.
        describe(store, folder, BEGINNING)
    if new != old:
        with store.importing() as write:
            new.save(write)
        with store.reading() as history:
            store.archive.load(history.session)
    return new, store.archive.folder or folder


def _usable(root: str) -> str:
    path = os.path.abspath(root)
    if not path.isprintable() or "\\" in path:
        raise PsdkError(f"{path!r}: an archive's path must be printable, and have no backslash")
    return path


def _check_has_moved(folder: Folder, old: Settings, history: History) -> None:
    for entry in entries(history.session, "NOT recalled"):
        try:
            folder.find(entry)
        except ArchiveError:
            raise ArchiveError(
                f"{folder.root}: the store's archive is in {old.folder}. To have it here, first "
                f"copy all of it: {folder.path(entry.table, entry.day)} is missing, or differs"
            ) from None


def _mark_edge(store: Store, settings: Settings, pack: Pack) -> None:
    """Save a snapshot and checkpoints at the archive's end, so later questions need no file."""
    watch, rules = store.watch(), pack.fingerprint
    with store.reading() as history:
        session, edge = history.session, min(settings.before - 1, history.settled_until)
        if history.recorded_from is None or edge < history.recorded_from:
            return
        start, memory = history.snapshot(edge)
        stale = session.one("SELECT count(*) FROM snapshots WHERE stale AND time <= ?", edge)
        snapshot = {} if stale or start > edge else history.advance(memory, start, edge)
        # Only where a run has got further are the stored findings whole up to the edge.
        wanted = """SELECT max(time) > $3 AND count(*) FILTER (time = $3) = 0 FROM checkpoints
                    WHERE scope = $1 AND rules = $2"""
        memories = {
            scope: rule_runs.memory_at(history, pack, edge, scope)
            for scope in get_args(rule_runs.Scope)
            if session.one(wanted, scope, rules, edge)
        }
    if not (snapshot or memories):
        return
    with store.writing() as write:
        if min(watch.changed_from.values()) <= edge:
            return
        if settings.edge not in (None, edge):
            _drop_edge(write, settings.edge)
        if snapshot and not write.one("SELECT count(*) FROM snapshots WHERE time = ?", edge):
            snapshots.put(write, {edge: snapshot})
        for scope, remembered in memories.items():
            if write.one(wanted, scope, rules, edge):
                checkpoints.add(write, scope, rules, Checkpoint(edge, remembered), kept=True)
        replace(settings, edge=edge).save(write)


def _drop_edge(write: Write, edge: int | None) -> None:
    """Delete the last edge's snapshot: one a day would outweigh a quiet station's records."""
    write.rows("DELETE FROM checkpoints WHERE time = ? AND kept", edge)
    if write.one("SELECT count(*) FROM snapshots WHERE time = ? AND NOT stale", edge):
        write.rows("DELETE FROM snapshots WHERE time = ?", edge)
        write.rows("DELETE FROM snapshot_rows WHERE snapshot = ?", edge)


def listing(history: History) -> pl.DataFrame:
    settings = settings_of(history.session)
    folder = settings and Folder(Path(settings.folder), settings.site)
    rows = [
        (
            *(str(date_of(entry.day)), LAYOUTS[entry.table].folder, entry.rows, entry.bytes),
            *(str(folder.path(entry.table, entry.day)), entry.sha256),
        )
        for entry in entries(history.session, "NOT recalled")
        if folder
    ]
    schema = {"date": pl.String, "table": pl.String, "rows": pl.Int64, "bytes": pl.Int64}
    return pl.DataFrame(rows, schema | {"file": pl.String, "sha256": pl.String}, orient="row")


class ScheduledArchiving:
    """A centre's archiving. Each run moves all days that are due, so downtime drops none."""

    def __init__(
        self, settings: Archiving, store: Store, pack: Callable[[], Pack], stop: Event
    ) -> None:
        self._settings, self._store, self._pack, self._stop = settings, store, pack, stop
        self.trouble: str | None = None

    def run(self, now: int) -> None:
        with self._store.reading() as history:
            if not history.sources:
                return
        before = closed_before(None, self._settings.keep_days, now)
        try:
            moved = run(self._store, self._settings.folder, before, self._pack(), self._stop)
        except Exception as error:
            trouble = f"Closed days are not archived, and will be tried again: {error}"
            if trouble != self.trouble and not self._stop.is_set():
                log.error("%s", trouble, exc_info=not isinstance(error, PsdkError))
            self.trouble = trouble
            return
        self.trouble = None
        if moved["files"]:
            log.info("%s rows have moved to the archive in %s", moved["rows"], moved["folder"])
