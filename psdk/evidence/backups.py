"""Backups of a store: when asked for, and on a running centre's schedule."""

import logging
import re
import shutil
import time
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from threading import Event
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field

from psdk.errors import PsdkError, StoreFailedError
from psdk.model.document import InFolder
from psdk.store import audit, copying
from psdk.store.audit import Verdict
from psdk.store.store import Store
from psdk.times import to_datetime

log = logging.getLogger("psdk")

_STAMP = "%Y%m%dT%H%M%SZ"
# After a failure, the next try waits this many times as long as the failed one took.
_REST = 20


class Backup(InFolder):
    every_hours: Annotated[float, Field(ge=0.1, le=24 * 366)] = 24
    # With none, no backup is ever deleted.
    keep: Annotated[int, Field(ge=1)] | None = None


def name_at(store: Store, now: int) -> str:
    return f"{store.path.stem}-{to_datetime(now, ZoneInfo('UTC')):{_STAMP}}.duckdb"


def back_up(
    store: Store,
    out: Path,
    stop: Event | None = None,
    *,
    only_sound: bool = False,
    draft_name: str | None = None,
) -> Verdict:
    """Copy a store, and verify the copy. That of an altered store is kept, unless `only_sound`."""

    def go_on() -> None:
        if stop and stop.is_set():
            raise PsdkError(f"{out}: is not written, because the centre is stopping")

    with copying.new_store(out, draft_name) as draft:
        # On the store's own disk, finding that out by trying would stop the recording.
        size, free = store.path.stat().st_size, shutil.disk_usage(draft.parent).free
        if free < size:
            sizes = f"{size / 2**20:,.1f} MiB, and only {free / 2**20:,.1f} are free there"
            raise PsdkError(f"{out}: cannot be written: the store has {sizes}")
        with store.reading() as history:
            copying.copy(history.session, draft, go_on)
        # Nobody may read it who may not read the store, but a restored one must be writable.
        draft.chmod(store.path.stat().st_mode & 0o777 | 0o600)
        with closing(Store(draft, write=False)) as copy, copy.reading() as history:
            verdict = audit.verify(history, derived=False, archive=False)
        if only_sound and not verdict["ok"]:
            raise PsdkError(f"{store.path}: is not restored. {verdict['problems'][0]}")
    return verdict


def restore(backup: Path, db: Path) -> Verdict:
    with closing(Store(backup, write=False)) as store:
        return back_up(store, db, only_sound=True)


class Backups:
    """A centre's backups. Each run asks whether the newest is old, so downtime drops none."""

    def __init__(self, settings: Backup, store: Store, stop: Event) -> None:
        self._settings, self._store, self._stop = settings, store, stop
        self._folder = Path(settings.folder)
        self._name = re.compile(re.escape(store.path.stem) + r"-(\d{8}T\d{6}Z)\.duckdb")
        self._rests_until = 0.0
        self.trouble: str | None = None

    def run(self, now: int) -> None:
        began = time.monotonic()
        if began < self._rests_until:
            return
        try:
            made = self._made(now)
            if not made or now - max(made) >= self._settings.every_hours * 3600e6:
                self._make(now)
        except Exception as error:
            trouble = f"The backup is not made, and will be tried again: {error}"
            if trouble != self.trouble and not self._stop.is_set():
                log.error("%s", trouble, exc_info=not isinstance(error, PsdkError | OSError))
            self.trouble = trouble
            self._rests_until = time.monotonic() + _REST * (time.monotonic() - began)

    def _made(self, now: int) -> dict[int, Path]:
        """The backups by their times, but for any that a wrong clock has dated ahead."""
        self._folder.mkdir(parents=True, exist_ok=True)
        found = ((self._name.fullmatch(path.name), path) for path in self._folder.iterdir())
        made = {_micros(match[1]): path for match, path in found if match}
        return {at: path for at, path in made.items() if at <= now}

    def _make(self, now: int) -> None:
        out = self._folder / name_at(self._store, now)
        seal_if_possible(self._store)
        verdict = back_up(self._store, out, self._stop, draft_name=self._store.path.stem)
        log.info("The backup is in %s, and its head is %s", out, verdict["head"])
        self.trouble = None
        if not verdict["ok"]:
            # The older backups may be the only sound ones.
            self.trouble = f"The store fails psdk verify. {verdict['problems'][0]}"
            log.error("%s", self.trouble)
        elif keep := self._settings.keep:
            for _, path in sorted(self._made(now).items())[:-keep]:
                path.unlink()


def seal_if_possible(store: Store) -> None:
    """Seal a store unless its disk is full, which is when it most needs checking and copying."""
    if store.writable:
        with suppress(StoreFailedError):
            store.seal()


def _micros(stamp: str) -> int:
    return int(datetime.strptime(stamp, _STAMP).replace(tzinfo=UTC).timestamp()) * 1_000_000
