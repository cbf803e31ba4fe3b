"""The exceptions that everyone shares."""

from collections.abc import Iterable
from difflib import get_close_matches


class PsdkError(Exception):
    """Something was refused or failed. The message says where and why."""


class StoreBusyError(PsdkError):
    """Another process holds the store."""


class CentreGoneError(PsdkError):
    """The centre that held the store does not answer."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint to append to a message about a name that is not known, or nothing."""
    by_lower = {each.lower(): each for each in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""
