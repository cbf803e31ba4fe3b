"""Connects to a store: directly, or through the centre that is running on it.

DuckDB locks its file against every other process. So a centre leaves a note beside the store, with
its port and a token, and answers the same requests over loopback: see `endpoint`.
"""

import json
import time
from contextlib import closing
from pathlib import Path
from typing import Any, cast

import polars as pl

from psdk.analysis.requests import Connection, LocalConnection, Message, Reply, Request
from psdk.errors import CentreGoneError, PsdkError, StoreBusyError
from psdk.store.store import Store

ROUTE = "/_psdk/"
TOKEN_HEADER, VERSION_HEADER = "X-PSDK-Token", "X-PSDK-Version"
FRAME = "application/vnd.apache.arrow.file"
# Frames by name travel as one row, in which each is a list of structs.
FRAMES = "application/x.psdk-frames"
# How long to wait for another command to finish with the store.
WAIT_S = 30.0
# In effect for ever. With no timeout, polars' signal handler keeps Ctrl+C from ending a wait.
_ANSWER_S = 7 * 86_400.0


class Ping(Message[str]):
    """Gives the site's time zone."""


def note_path(db: Path) -> Path:
    real = db.resolve()
    return real.with_name(f"{real.name}.centre")


def own_version() -> str:
    from importlib.metadata import version

    return version("psdk")


def version_mismatch(db: Path, centre: str | None, command: str | None) -> PsdkError:
    """A version is None if it is from before versions were exchanged."""
    theirs, ours = (f"PSDK {name}" if name else "an older PSDK" for name in (centre, command))
    return PsdkError(
        f"{db}: the centre on this store runs {theirs}, and this command is {ours}; "
        "use the centre's own psdk command, or restart the centre with this one"
    )


class CentreConnection:
    """Sends messages to the centre that holds a store."""

    def __init__(self, db: Path) -> None:
        self._db, self._version = db, own_version()
        try:
            note = json.loads(note_path(db).read_text())
            self.port, self._token = int(note["port"]), str(note["token"])
            self.pages_url = str(note.get("pages"))
        except PermissionError:
            raise PsdkError(f"{db}: another user's centre is running on this store") from None
        except (OSError, ValueError, KeyError, TypeError):
            raise CentreGoneError(f"{db}: no centre is running on this store") from None
        if "version" not in note:
            # An older centre knows no typed message. Its own ping shows that the note is not stale.
            self._post("ping", "[]", timeout_s=5)
            raise version_mismatch(db, None, self._version)
        self.zone: str = self._post(Ping.__name__, "{}", timeout_s=5)

    def ask(self, request: Message[Reply]) -> Reply:
        return cast(Reply, self._post(type(request).__name__, json.dumps(request, default=vars)))

    def close(self) -> None:
        """Each message has a socket of its own, so nothing is open."""

    def _post(self, name: str, fields: str, timeout_s: float = _ANSWER_S) -> Any:
        # Unlike urllib, http.client takes no proxy from the environment. It is slow to import.
        import http.client

        headers = {TOKEN_HEADER: self._token, VERSION_HEADER: self._version}
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout_s)) as link:
                link.request("POST", ROUTE + name, fields, headers)
                reply = link.getresponse()
                body, media_type = reply.read(), reply.getheader("Content-Type")
        except (OSError, http.client.HTTPException):
            raise CentreGoneError(
                f"{self._db}: the centre on this store stopped answering"
            ) from None
        if reply.status in (400, 503, 507):
            raise PsdkError(json.loads(body)["detail"])
        if reply.status != 200:
            raise CentreGoneError(f"{self._db}: the centre failed to answer; see its messages")
        if media_type == FRAMES:
            return {column.name: column[0].struct.unnest() for column in pl.read_ipc(body)}
        return pl.read_ipc(body) if media_type == FRAME else json.loads(body)


def reach(db: Path, *, write: bool) -> Store | CentreConnection:
    deadline = time.monotonic() + WAIT_S
    while True:
        try:
            return Store(db, write=write)
        except StoreBusyError:
            try:
                return CentreConnection(db)
            except CentreGoneError:
                if time.monotonic() < deadline:
                    time.sleep(0.1)
                    continue
            raise


def connect(db: Path, *, write: bool = False) -> Connection:
    """Connects to a store that exists. Only an import or a centre makes one."""
    reached = reach(db, write=write and db.exists())
    return LocalConnection(reached) if isinstance(reached, Store) else reached


def ask(db: Path, request: Request[Reply]) -> Reply:
    """Connects for one request."""
    with closing(connect(db, write=request.writes)) as connection:
        return connection.ask(request)
