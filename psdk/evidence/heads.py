"""Heads of the chain, as people keep them away from the store."""

import os
import re
from pathlib import Path
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError
from psdk.model.document import read_text
from psdk.times import now, to_text

_HEAD = re.compile(r"\b(\d{1,10}):([0-9a-fA-F]{64})\b")
# One that has lost a digit must not be passed over, as if it had been checked.
_NEARLY = re.compile(r"[0-9a-fA-F]{24}")
_EXPECTED = "expected a batch's number, a colon and 64 hexadecimal digits, as psdk verify prints"


def given(typed: str) -> list[tuple[int, str]]:
    """A head, or a file with any number of them among other words."""
    if found := _HEAD.fullmatch(typed.strip()):
        return [(int(found[1]), found[2].lower())]
    if not os.path.exists(typed):
        raise PsdkError(f"{typed!r} is neither a file nor a head; {_EXPECTED}")
    text = read_text(Path(typed))
    for number, line in enumerate(text.splitlines(), 1):
        if _NEARLY.search(_HEAD.sub("", line)):
            raise PsdkError(f"{typed}, line {number}: is not a whole head; {_EXPECTED}")
    if heads := [(int(batch), digest.lower()) for batch, digest in _HEAD.findall(text)]:
        return heads
    raise PsdkError(f"{typed}: has no head; {_EXPECTED}")


def save(path: Path, head: str) -> None:
    """Append a head to a file. Earlier ones stay, as each narrows down when a change was made."""
    try:
        old = path.read_bytes() if path.is_file() and path.stat().st_size < 2**26 else None
        if path.is_file() and (old is None or b"\0" in old or (old and not given(str(path)))):
            raise PsdkError(f"{path}: is not a UTF-8 file of heads, so the head is not added to it")
        with path.open("ab") as file:
            start = "\n" if old and not old.endswith(b"\n") else ""
            file.write(f"{start}{head} {to_text(now(), ZoneInfo('UTC'))}\n".encode())
    except OSError as error:
        raise PsdkError(f"{path}: cannot be written: {error.strerror}") from None
