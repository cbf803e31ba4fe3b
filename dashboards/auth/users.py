"""The users who may log in to a centre.

Users belong to the deployment and not to the railway's record, so they are kept in a file beside
the store, and never travel in a copy of it.
"""

import codecs
import fcntl
import hashlib
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, get_args

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import BaseModel, ConfigDict, ValidationError

from psdk.errors import PsdkError, nearest

Role = Literal["viewer", "operator", "maintainer"]
# Each may do all that the one before it may.
ROLES: tuple[Role, ...] = get_args(Role)
LONGEST_NAME = 64
_SHORTEST_PASSWORD, _LONGEST_PASSWORD = 8, 256
_FORMAT = 1
# No colon, which HTTP Basic cannot carry. No space, so nobody is "the panel" in the journal.
_NAME = re.compile(rf"\w[\w.@-]{{0,{LONGEST_NAME - 1}}}")
# Argon2id in one lane: a login must leave the other cores to the rules.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class User(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    role: Role
    password_hash: str

    @property
    def stamp(self) -> str:
        """A digest that changes with anything about the user, and so ends earlier logins."""
        return hashlib.sha256(f"{self.name} {self.role} {self.password_hash}".encode()).hexdigest()


class _Version(BaseModel):
    format: int


class _File(_Version):
    model_config = ConfigDict(extra="forbid")

    users: list[User]


def key_of(name: str) -> str:
    """Normalise a user's name: a tablet's keyboard adds capitals and spaces by itself."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def knows_password(user: User | None, password: str) -> bool:
    """Check a password, taking as long for a user who does not exist."""
    if user is None:
        _HASHER.hash(_normalised(password))
        return False
    try:
        return _HASHER.verify(user.password_hash, _normalised(password))
    except (VerificationError, InvalidHashError, UnicodeError):
        return False


def _normalised(password: str) -> bytes:
    """Normalise a password: keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def _hashed(password: str) -> str:
    if not _SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD:
        raise PsdkError(
            f"a password has {_SHORTEST_PASSWORD} to {_LONGEST_PASSWORD} characters, "
            f"and this one has {len(password):,}"
        )
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in password):
        raise PsdkError("the password has a character that cannot be typed on the login page")
    return _HASHER.hash(_normalised(password))


def write_private(path: Path, text: str) -> None:
    """Replace a file atomically with one that only its owner can read."""
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}.")
    try:
        with open(handle, "w", encoding="utf-8") as file:
            if os.geteuid() == 0:
                # After `sudo psdk user add`, the centre's own account must still read it.
                owner = next(filter(Path.exists, (path.with_suffix(""), path, path.parent)))
                os.fchown(handle, owner.stat().st_uid, owner.stat().st_gid)
            file.write(text)
            file.flush()
            os.fsync(handle)
        os.replace(draft, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)


class Users:
    """The users of one store."""

    def __init__(self, db: Path) -> None:
        real = db.resolve()
        if real.is_dir():
            raise PsdkError(f"{db}: is a folder; expected a store")
        self.path = real.with_name(f"{real.name}.users")
        self._last: tuple[bytes, dict[str, User]] | None = None

    def read(self) -> dict[str, User]:
        """The current users, by `key_of` their names. Cheap enough to call for every request."""
        try:
            text = self.path.read_bytes()
        except OSError as error:
            if isinstance(error, FileNotFoundError) and not self.path.is_symlink():
                return {}
            raise PsdkError(f"{self.path}: cannot be read: {error.strerror}") from None
        if self._last is None or self._last[0] != text:
            self._last = text, self._parsed(text.removeprefix(codecs.BOM_UTF8))
        return self._last[1]

    def check_new(self, name: str) -> None:
        if not _NAME.fullmatch(unicodedata.normalize("NFC", name)):
            raise PsdkError(
                f"{name!r} cannot be a user's name: expected up to {LONGEST_NAME} letters, "
                "digits and . _ - @, with no space"
            )
        if known := self.read().get(key_of(name)):
            raise PsdkError(
                f"there is a user {known.name!r} already; to change a role, remove the user first"
            )

    def find(self, name: str) -> User:
        users = self.read()
        if key_of(name) not in users:
            hint = nearest(name, (user.name for user in users.values()))
            raise PsdkError(f"{self.path}: there is no user {name!r}{hint}")
        return users[key_of(name)]

    def add(self, name: str, role: Role, password: str) -> None:
        with self._changing() as users:
            self.check_new(name)
            name = unicodedata.normalize("NFC", name)
            users[key_of(name)] = User(name=name, role=role, password_hash=_hashed(password))

    def set_password(self, name: str, password: str) -> None:
        with self._changing() as users:
            changed = {"password_hash": _hashed(password)}
            users[key_of(name)] = self.find(name).model_copy(update=changed)

    def remove(self, name: str) -> None:
        with self._changing() as users:
            del users[key_of(self.find(name).name)]

    def _parsed(self, text: bytes) -> dict[str, User]:
        try:
            if (found := _Version.model_validate_json(text).format) != _FORMAT:
                raise PsdkError(f"{self.path}: has format {found}, and this PSDK reads {_FORMAT}")
            listed = _File.model_validate_json(text).users
        except ValidationError as error:
            first = error.errors()[0]
            why = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
        else:
            users = {key_of(user.name): user for user in listed}
            if len(users) == len(listed):
                return users
            why = "two users have the same name"
        raise PsdkError(
            f"{self.path}: is damaged ({why}); restore it, or delete it and add the users again"
        )

    @contextmanager
    def _changing(self) -> Iterator[dict[str, User]]:
        """Yield the users to change, then save. It locks the folder, as the file is replaced."""
        try:
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                users = dict(self.read())
                yield users
                file = _File(format=_FORMAT, users=[users[key] for key in sorted(users)])
                write_private(self.path, file.model_dump_json(indent=2) + "\n")
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise PsdkError(f"{self.path}: cannot be written: {error.strerror}") from None
