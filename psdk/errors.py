"""The exceptions that all of PSDK shares."""

import os
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from errno import EDQUOT, EFBIG, ENOSPC


class PsdkError(Exception):
    """Something was refused or failed. The message says where and why."""


class StoreBusyError(PsdkError):
    """Another process holds the store."""


class StoreFailedError(PsdkError):
    """The store could not be written or read, through no fault of the request."""

    @property
    def no_room(self) -> bool:
        return any(os.strerror(code) in str(self) for code in (ENOSPC, EDQUOT, EFBIG))


class ArchiveError(StoreFailedError):
    """A file of the archive is missing or altered, or cannot be written."""


class OutOfTurnError(PsdkError):
    """A pushed batch does not follow on from the stored batches."""


class CentreGoneError(PsdkError):
    """The centre that held the store does not answer."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A "did you mean" hint to append to a message about an unknown name, or an empty string."""
    by_lower = {word.lower(): word for word in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""


def check_known(what: str, name: str, known: Sequence[str], if_none: str = "") -> None:
    """Refuse a name that is not among the `known`, with the nearest one or a short list."""
    if name not in known:
        listed = f"; expected one of {', '.join(known)}" if len(known) <= 30 else ""
        hint = (nearest(name, known) or listed) if known else if_none
        raise PsdkError(f"{name!r} is not {what}{hint}")
