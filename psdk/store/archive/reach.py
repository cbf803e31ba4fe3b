"""Lets any statement reach the rows that have moved to the archive.

A statement is written as if all rows were in the store. Before it runs, the names of the tables and
views that it reads are defined anew, with the files added. If it changes rows, their days are first
recalled into the store. So every statement is right as it stands: `Session.during` only spares it
the files that cannot matter, which is what keeps live work away from the archive.
"""

import json
import re
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

import duckdb

from psdk.errors import ArchiveError
from psdk.records import BEGINNING, NEVER
from psdk.store.archive.folder import DAY_US, Entry, Folder, entries
from psdk.store.archive.layout import LAYOUTS
from psdk.store.overlays import TIMED_VIEWS, Overlay, Overlays
from psdk.store.session import Session

_SETTING = "archive"
_NAMES = "|".join([*LAYOUTS, *TIMED_VIEWS])
_READ = re.compile(rf"(?<!INTO )(?<!AS )(?<!')\b({_NAMES})\b")
_CHANGED = re.compile(rf"\s*(?:UPDATE|DELETE FROM)\s+({'|'.join(LAYOUTS)})\b")
# The copies that stay in the store, for what a running centre asks about all time.
AT_HAND = {table: layout.copies.table for table, layout in LAYOUTS.items() if layout.copies}

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Settings:
    folder: str
    site: str
    # The days before this time are closed: their rows belong in the archive.
    before: int = BEGINNING
    # The time of the snapshot and the checkpoints that were made for the archive's end.
    edge: int | None = None

    def save(self, session: Session) -> None:
        session.put_setting(_SETTING, json.dumps(asdict(self)))


def settings_of(session: Session) -> Settings | None:
    text = session.unarchived.setting(_SETTING)
    return None if text is None else Settings(**json.loads(text))


class Archive:
    """A store's archive, if it has one. All its sessions share this."""

    def __init__(self) -> None:
        self.folder: Folder | None = None
        # Held while files are written or deleted.
        self.lock = threading.Lock()
        # Both only grow, and before the commit that needs it, so they hold for every session.
        self._last, self._shift_us = BEGINNING, 0

    def load(self, session: Session) -> None:
        if settings := settings_of(session):
            if not self.folder or str(self.folder.root) != settings.folder:
                self.folder = Folder(Path(settings.folder), settings.site)
            self.note_time(session.unarchived.one('SELECT max("last") FROM archived') or BEGINNING)
            self.note_shifts([overlay.shift for overlay in Overlays(session).corrections])

    def note_time(self, last: int) -> None:
        self._last = max(self._last, last)

    def note_shifts(self, shifts_us: list[int]) -> None:
        self._shift_us = max([self._shift_us, *shifts_us])

    @property
    def until(self) -> int | None:
        """No archived row counts for a later time. None if there is no archive."""
        return None if self.folder is None else self._last + self._shift_us

    def run(self, session: Session, sql: str, go: Callable[[str], _Answer]) -> _Answer:
        folder, until = self.folder, self.until
        if folder is None or until is None or session.period[0] > until:
            return go(sql)
        changed = _CHANGED.match(sql)
        if changed:
            _recall(session, folder, changed[1])
        names = set(_READ.findall(sql)) - {changed and changed[1]}
        if not names:
            return go(sql)
        overlays = Overlays(session.unarchived)
        tables = sorted({f"raw_{name}" if name in TIMED_VIEWS else name for name in names})
        if session.copies_only:
            return go(_with(sql, overlays, {table: f"FROM {AT_HAND[table]}" for table in tables}))
        needed = _within(session, tables, overlays.corrections)
        paths = {entry: folder.find(entry) for entry in needed}
        start, end = session.period
        queries = {}
        for table in {entry.table for entry in needed}:
            own = [entry for entry in needed if entry.table == table]
            period = max(start, own[0].day), min(end, own[-1].day + DAY_US)
            exact = LAYOUTS[table].is_evidence and not overlays.corrections
            queries[table] = LAYOUTS[table].read(
                [paths[entry] for entry in own], period if exact else None
            )
        try:
            answer = go(_with(sql, overlays, queries))
        except duckdb.Error:
            _check_unchanged(folder, paths)
            raise
        _check_unchanged(folder, paths)
        return answer


def _within(session: Session, tables: list[str], corrections: list[Overlay]) -> list[Entry]:
    """The files that may have rows of the session's period, as stamped or as corrected."""
    start, end = session.period
    periods = [(start, end)] + [
        (max(start - overlay.shift, overlay.period[0]), min(end - overlay.shift, overlay.period[1]))
        for overlay in corrections
    ]
    overlaps = " OR ".join(
        f'"last" >= {max(first, BEGINNING):d} AND "first" <= {min(last, NEVER):d}'
        for first, last in periods
        if first <= last
    )
    listed = ", ".join(f"'{table}'" for table in tables)
    return entries(session, f'"table" IN ({listed}) AND NOT recalled AND ({overlaps or "false"})')


def _with(sql: str, overlays: Overlays, queries: dict[str, str]) -> str:
    """The statement, with the rows of these queries ahead of those of their tables."""
    defined = {name: f"{rows} UNION ALL FROM main.{name}" for name, rows in queries.items()}
    defined |= {name: view for name, view in overlays.views().items() if f"raw_{name}" in queries}
    if not defined:
        return sql
    listed = ", ".join(f"{name} AS NOT MATERIALIZED ({query})" for name, query in defined.items())
    rest = sql.lstrip()
    return f"WITH {listed}, {rest[4:]}" if rest.startswith("WITH") else f"WITH {listed} {rest}"


def _check_unchanged(folder: Folder, paths: dict[Entry, str]) -> None:
    for entry, path in paths.items():
        if folder.find(entry) != path:
            raise ArchiveError(f"{path}: was replaced while it was being read; ask again")


def _recall(session: Session, folder: Folder, table: str) -> None:
    """Copy archived days back into the store to be changed. The next run writes them anew."""
    store = session.unarchived
    for entry in _within(session, [table], []):
        path = folder.find(entry)
        store.rows(f"INSERT INTO {table} {LAYOUTS[table].read([path])}")
        _check_unchanged(folder, {entry: path})
        store.rows(
            'UPDATE archived SET recalled = true WHERE "table" = ? AND day = ?', table, entry.day
        )
        if (copies := LAYOUTS[table].copies) and copies.daily:
            store.rows(f"DELETE FROM {copies.table} WHERE {on_day(entry.day)}")


def on_day(day: int) -> str:
    return f"time BETWEEN {day:d} AND {day + DAY_US - 1:d}"
