"""Login sessions. They are kept on disk, so that a wall display outlasts a centre's restart."""

import hashlib
import logging
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal

from anyio import CapacityLimiter, to_thread
from pydantic import BaseModel, ValidationError

from .reach import Arrival
from .users import User, write_private

log = logging.getLogger("psdk")

IDLE_S = 12 * 3600
_RENEWED_AFTER_S = 600
_MOST_FOR_A_USER = 100


class _Session(BaseModel):
    # The user's, at the login.
    stamp: str
    used: float


class _File(BaseModel):
    format: Literal[1]
    # By the digests of their tokens, so that the file lets nobody in.
    sessions: dict[str, _Session]


def cookie_name(arrival: Arrival) -> str:
    """The cookie's name has the port: browsers share cookies between a machine's centres."""
    return "__Host-" * arrival.secure + "psdk" + (f"-{arrival.port}" if arrival.port else "")


def cookie(arrival: Arrival, token: str) -> str:
    """A Set-Cookie value; an empty token deletes the cookie. Lax lets a link in a mail work."""
    lasts_s = IDLE_S if token else 0
    rules = f"Max-Age={lasts_s}; Path=/; HttpOnly; SameSite=Lax" + "; Secure" * arrival.secure
    return f"{cookie_name(arrival)}={token}; {rules}"


class Sessions:
    def __init__(self, path: Path, clock: Callable[[], float] = time.time) -> None:
        self._path, self._clock = path, clock
        self._thread = CapacityLimiter(1)
        self._sessions: dict[str, _Session] = {}
        try:
            self._sessions = _File.model_validate_json(path.read_bytes()).sessions
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so everyone must log in again", path)

    async def begin(self, user: User) -> str:
        token = secrets.token_urlsafe(32)
        held = self._sessions.items()
        theirs = sorted((own.used, key) for key, own in held if own.stamp == user.stamp)
        for _, key in theirs[: 1 - _MOST_FOR_A_USER]:
            del self._sessions[key]
        self._sessions[_digest(token)] = _Session(stamp=user.stamp, used=self._clock())
        await self._save()
        return token

    def user(self, token: str, users: Mapping[str, User]) -> User | None:
        session = self._sessions.get(_digest(token))
        if session is None or self._clock() - session.used > IDLE_S:
            return None
        return next((user for user in users.values() if user.stamp == session.stamp), None)

    async def renew(self, token: str) -> bool:
        """Note that a good token is in use. Return whether its cookie should be sent again."""
        session = self._sessions[_digest(token)]
        if abs(self._clock() - session.used) < _RENEWED_AFTER_S:
            return False
        session.used = self._clock()
        await self._save()
        return True

    async def end(self, token: str) -> None:
        if self._sessions.pop(_digest(token), None):
            await self._save()

    async def _save(self) -> None:
        oldest = self._clock() - IDLE_S
        self._sessions = {key: held for key, held in self._sessions.items() if held.used >= oldest}
        text = _File(format=1, sessions=self._sessions).model_dump_json()
        await to_thread.run_sync(self._write, text, limiter=self._thread)

    def _write(self, text: str) -> None:
        """Save the sessions, but survive failure: a full disk is just when a login is needed."""
        try:
            write_private(self._path, text)
        except OSError as error:
            log.warning("Logins will not outlast a restart: %s: %s", self._path, error.strerror)
            # The old file may hold a session that has been ended since.
            with suppress(OSError):
                self._path.unlink()


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
