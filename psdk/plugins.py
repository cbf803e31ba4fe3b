"""The interface of file readers and live sources in other packages. It is public.

A package registers them as entry points in the groups `psdk.readers` and `psdk.sources`.
docs/develop/extending.md has a whole example.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple, Protocol

__all__ = ["Reader", "Record", "Rejected", "Source"]


class Record(NamedTuple):
    """One line's state from one time on. A plain tuple of the same values serves as well."""

    # With no zone, it is in the site's. A live source gives None for the time of arrival.
    time: datetime | None
    line: str
    # ACTIVE, PASSIVE, INVALID or UNKNOWN. True and False stand for the first two.
    state: str | bool
    # 1, 2 or 3, where the line is read on three logical channels.
    channel: int | None = None


class Rejected(NamedTuple):
    """A part of a file that a reader cannot read. It is counted, and kept aside."""

    reason: str
    text: str = ""


class Reader(Protocol):
    """A file format. A module with these two functions is a reader."""

    def recognises(self, head: bytes, /) -> bool:
        """Whether a file that starts with these bytes, at most 64 KiB, is in this format."""

    def read(self, file: BinaryIO, /) -> Iterable[Record | Rejected]:
        """The file's records, in the file's order. An exception refuses the whole import."""


class Source(Protocol):
    """A live source. A generator function is the simplest."""

    def __call__(self, settings: Mapping[str, Any], /) -> Iterable[Iterable[Record]]:
        """Yield a batch whenever asked: first every line's state, and then at least the changes.

        An empty batch says that nothing has changed. After an exception or a silence, the lines
        are UNKNOWN, and the source is called again.
        """
