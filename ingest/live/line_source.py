"""What a running centre asks of a live source of lines."""

from typing import Protocol

import polars as pl

from .health import SourceHealth


class LineSource(Protocol):
    health: SourceHealth
    # Why it is silent, while it is.
    trouble: str | None

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def report(self) -> tuple[pl.DataFrame, int, int | None]:
        """The records not yet stored, the time they are complete until, and the last answer's.

        Records that have the source's own time also have ours, as `received`.
        """

    def stored(self, until: int) -> None:
        """The last report is in the store."""
