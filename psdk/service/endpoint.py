"""The centre's side of `connection`: the note beside the store, and the messages' wire format."""

import hmac
import json
import os
import secrets
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import TypeAdapter, ValidationError

from psdk.analysis import questions
from psdk.analysis.requests import Message
from psdk.errors import PsdkError
from psdk.evidence import requests
from psdk.service import access, connection
from psdk.service.connection import FRAME, FRAMES, note_path, own_version, version_mismatch

_MESSAGES = {
    name: kind
    for module in (questions, requests, access, connection)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Message) and kind.__module__ == module.__name__
}


class Endpoint:
    def __init__(self, db: Path) -> None:
        self._db, self._note = db, note_path(db)
        self._token, self._version = secrets.token_urlsafe(32), own_version()

    def open(self, port: int, pages_url: str) -> None:
        """Writes the note. Its token lets the holder import files, so only our user may read it."""
        self.close()
        note = {"port": port, "token": self._token, "pages": pages_url, "version": self._version}
        with open(os.open(self._note, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(note, file)

    def close(self) -> None:
        self._note.unlink(missing_ok=True)

    def admits(self, token: str) -> bool:
        return hmac.compare_digest(token.encode(), self._token.encode())

    def check_version(self, version: str | None) -> None:
        if version != self._version:
            raise version_mismatch(self._db, self._version, version)


def decode(name: str, fields: bytes) -> Message[Any]:
    """Checks a message against its class. Two builds of one version may still differ."""
    why = "it knows no such message"
    if name in _MESSAGES:
        try:
            # Unlike pydantic's parser, this one takes a file name that is not valid Unicode.
            return _adapter(name).validate_python(json.loads(fields))
        except ValidationError as error:
            first = error.errors()[0]
            why = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    raise PsdkError(
        f"the centre does not understand {name} ({why}); it may run another build of PSDK"
    )


def encode(reply: object) -> tuple[bytes, str]:
    """Gives a reply's bytes and their media type."""
    if isinstance(reply, pl.DataFrame):
        return reply.write_ipc(None, compression="lz4").getvalue(), FRAME
    if isinstance(reply, dict) and isinstance(next(iter(reply.values()), None), pl.DataFrame):
        row = pl.DataFrame({name: table.to_struct().implode() for name, table in reply.items()})
        return encode(row)[0], FRAMES
    return json.dumps(reply).encode(), "application/json"


@cache
def _adapter(name: str) -> TypeAdapter[Message[Any]]:
    return TypeAdapter(_MESSAGES[name])
