"""Reaches a store: directly, or through the centre that is running on it.

DuckDB locks its file against every other process. So a centre leaves a note beside the store,
with its port and a token, and answers the same questions over loopback.

`psdk state` is to start quickly, so the readers and the errands are only loaded when they are used.
"""

from __future__ import annotations

import hmac
import http.client
import json
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, cast

import polars as pl

from psdk.alarms.desk import Order, carry_out
from psdk.alarms.keeper import Keeper
from psdk.analysis.questions import LocalQuestions, Questions
from psdk.errors import CentreGoneError, PsdkError, StoreBusyError, StoreFailedError
from psdk.store import snapshots
from psdk.store.store import Store
from psdk.times import now

if TYPE_CHECKING:
    from psdk.evidence.errands import Errands
    from psdk.importing.imports import FilePreview, ImportRequest, Progress, Summary

ROUTE = "/_psdk/"
TOKEN_HEADER = "X-PSDK-Token"
# How long to wait for another command to finish with the store.
WAIT_S = 30.0
# In effect for ever. With no timeout, polars' signal handler keeps Ctrl+C from ending a wait.
_ANSWER_S = 7 * 86_400.0

_FRAME = "application/vnd.apache.arrow.file"
# Frames by name travel as one row, in which each is a list of structs.
_FRAMES = "application/x.psdk-frames"
_QUESTIONS = (
    "state",
    "why",
    "check_site",
    "events",
    "logged_events",
    "findings",
    "rule_troubles",
    "rule_health",
    "coverage",
    "gap_notices",
    "backtest",
    "analytics",
    "alarms",
    "journal",
    "alarm_figures",
    "early_end",
    "labels",
    "rejected",
    "telegrams",
    "units",
)


def _note_path(db: Path) -> Path:
    real = db.resolve()
    return real.with_name(f"{real.name}.centre")


class Door:
    """The centre's side."""

    def __init__(
        self,
        db: Path,
        questions: Questions,
        ingest: Callable[[ImportRequest, Event], Summary],
        order: Callable[[Order], str],
        zone: Callable[[], str],
    ) -> None:
        self._note = _note_path(db)
        self._ingest = ingest
        self._token = secrets.token_urlsafe(32)
        self._calls: dict[str, Callable[..., object]] = {
            "ping": lambda: None,
            "order": order,
            "zone": zone,
            **{name: getattr(questions, name) for name in _QUESTIONS},
        }

    def open(self, port: int, pages_url: str) -> None:
        """The token lets its holder import files with our rights, so only our user may read it."""
        self.close()
        with open(os.open(self._note, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as note:
            json.dump({"port": port, "token": self._token, "pages": pages_url}, note)

    def add(self, errands: Errands) -> None:
        self._calls |= {name: getattr(errands, name) for name in errands.NAMES}

    def close(self) -> None:
        self._note.unlink(missing_ok=True)

    def admits(self, name: str, token: str) -> bool:
        known = name == "ingest" or name in self._calls
        return hmac.compare_digest(token.encode(), self._token.encode()) and known

    def answer(self, name: str, request: bytes, hung_up: Event) -> tuple[bytes, str]:
        """The reply, and its media type. An import is given up if its caller hangs up."""
        arguments = json.loads(request)
        if name == "ingest":
            from psdk.importing.imports import ImportRequest

            result: object = self._ingest(ImportRequest(**arguments[0]), hung_up)
        else:
            result = self._calls[name](*arguments)
        if isinstance(result, pl.DataFrame):
            return result.write_ipc(None, compression="lz4").getvalue(), _FRAME
        if name == "analytics" and isinstance(result, dict):
            row = pl.DataFrame({key: each.to_struct().implode() for key, each in result.items()})
            return row.write_ipc(None, compression="lz4").getvalue(), _FRAMES
        return json.dumps(result).encode(), "application/json"


class _Caller:
    """The other side. It has the methods of `Questions`."""

    def __init__(self, db: Path) -> None:
        self._db = db
        try:
            note = json.loads(_note_path(db).read_text())
            self.port, self._token = int(note["port"]), str(note["token"])
            self.pages_url = str(note.get("pages"))
        except PermissionError:
            raise PsdkError(f"{db}: another user's centre is running on this store") from None
        except (OSError, ValueError, KeyError, TypeError):
            raise CentreGoneError(f"{db}: no centre is running on this store") from None
        self.call("ping", timeout_s=5)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments: self.call(name, *arguments)

    def close(self) -> None:
        pass

    def call(self, name: str, *arguments: object, timeout_s: float = _ANSWER_S) -> Any:
        # Unlike urllib, http.client takes no proxy from the environment.
        link = http.client.HTTPConnection("127.0.0.1", self.port, timeout=timeout_s)
        try:
            link.request("POST", ROUTE + name, json.dumps(arguments), {TOKEN_HEADER: self._token})
            reply = link.getresponse()
            body = reply.read()
        except (OSError, http.client.HTTPException):
            raise CentreGoneError(
                f"{self._db}: the centre on this store stopped answering"
            ) from None
        finally:
            link.close()
        if reply.status in (400, 503, 507):
            raise PsdkError(json.loads(body)["detail"])
        if reply.status != 200:
            raise CentreGoneError(f"{self._db}: the centre failed to answer; see its messages")
        if reply.getheader("Content-Type") == _FRAMES:
            return {each.name: each[0].struct.unnest() for each in pl.read_ipc(body)}
        return pl.read_ipc(body) if reply.getheader("Content-Type") == _FRAME else json.loads(body)


def _reach(db: Path, *, write: bool) -> Store | _Caller:
    deadline = time.monotonic() + WAIT_S
    while True:
        try:
            return Store(db, write=write)
        except StoreBusyError:
            try:
                return _Caller(db)
            except CentreGoneError:
                if time.monotonic() < deadline:
                    time.sleep(0.1)
                    continue
            raise


def ask(db: Path) -> Questions:
    reached = _reach(db, write=False)
    return LocalQuestions(reached) if isinstance(reached, Store) else reached


def errands(db: Path, *, write: bool = False) -> Errands:
    from psdk.evidence.errands import Errands

    if not db.exists():
        ask(db)
    reached = _reach(db, write=write)
    return Errands(reached) if isinstance(reached, Store) else cast(Errands, reached)


def _reach_to_write(db: Path, cleanup: ExitStack) -> Store | _Caller | Callable[[], Store]:
    """If there is no store yet, gives the means to make it."""

    def reach() -> Store | _Caller:
        return cleanup.enter_context(closing(_reach(db, write=True)))

    def make() -> Store:
        # Another command may have made it meanwhile.
        reached = reach()
        if isinstance(reached, _Caller):
            raise PsdkError(f"{db}: a centre has started on it meanwhile; give the command again")
        return reached

    return reach() if db.exists() else make


def rehearse(
    db: Path | None, delivery: ImportRequest, progress: Progress | None
) -> list[FilePreview]:
    """The store, if there is one, is only asked for its site's zone."""
    from psdk.importing.imports import preview

    if db is None or not db.exists():
        return preview(delivery, None, progress)
    with closing(_reach(db, write=False)) as reached:
        if isinstance(reached, Store):
            return preview(delivery, reached, progress)
        if delivery.site is None and delivery.timezone is None:
            delivery = replace(delivery, timezone=reached.call("zone"))
    return preview(delivery, None, progress)


def ingest(db: Path, delivery: ImportRequest, progress: Progress | None = None) -> Summary:
    from psdk.importing.imports import run_import

    with ExitStack() as cleanup:
        reached = _reach_to_write(db, cleanup)
        if isinstance(reached, _Caller):
            if progress:
                progress("Waiting for the running centre to import it", 0)
            return _ingest_through(reached, delivery, cleanup)
        store, summary = run_import(delivery, reached, progress=progress)
        try:
            list(snapshots.refresh(store))
        except StoreFailedError as error:
            summary["remarks"].append(
                f"All is imported, but questions are slow until the next import or centre has "
                f"room for the snapshots. {error}"
            )
        return summary


def order(db: Path, order: Order) -> str:
    if not db.exists():
        ask(db)
    with closing(_reach(db, write=True)) as reached:
        if isinstance(reached, _Caller):
            return str(reached.call("order", order))
        return carry_out(order, Keeper(reached), reached, None, now)


def _ingest_through(centre: _Caller, delivery: ImportRequest, cleanup: ExitStack) -> Summary:
    """The centre has another working directory, and cannot read our pipes."""
    copied: dict[str, str] = {}

    def for_centre(path: str) -> str:
        real = os.path.realpath(path)
        if os.path.isfile(real) or os.path.isdir(real) or not os.path.exists(path):
            return real
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="psdk-"))
        copy = os.path.join(folder, os.path.basename(path))
        with open(path, "rb") as pipe, open(copy, "wb") as file:
            shutil.copyfileobj(pipe, file)
        copied[copy] = path
        return copy

    files, site = list(map(for_centre, delivery.files)), delivery.site and for_centre(delivery.site)
    codebook = delivery.codebook and for_centre(delivery.codebook)
    delivery = replace(delivery, files=files, site=site, codebook=codebook)
    try:
        summary: Summary = centre.call("ingest", asdict(delivery))
    except PsdkError as error:
        message = str(error)
        for copy, path in copied.items():
            message = message.replace(copy, path)
        raise type(error)(message) from None
    return summary


def take_store(db: Path, delivery: ImportRequest, cleanup: ExitStack) -> tuple[Store, Summary]:
    """Open the store for a new centre, and import what it starts with."""
    from psdk.importing.imports import run_import

    reached = _reach_to_write(db, cleanup)
    if isinstance(reached, _Caller):
        raise PsdkError(f"{db}: a centre is already running on it, at {reached.pages_url}")
    return run_import(delivery, reached)
