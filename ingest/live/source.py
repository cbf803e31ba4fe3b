"""The two sides of a live source of lines: its table in the centre file, and the running source."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol, Self

import polars as pl

from psdk.model.document import Name, Table, Where

from .health import SourceHealth


class LineSource(Protocol):
    health: SourceHealth
    # Why the source is silent, while it is.
    trouble: str | None

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def report(self) -> tuple[pl.DataFrame, int, int | None]:
        """The records not yet stored, the time they are complete until, and the last answer's.

        Records that have the source's own time also have ours, as `received`.
        """

    def stored(self, until: int) -> None:
        """Note that the last report is in the store."""


class SourceTable(Table):
    """A [[source]] of the centre file. Each subclass has a `kind` and its `lines`."""

    id: Name
    kind: str

    @property
    def stored_format(self) -> str:
        return self.kind

    @property
    @abstractmethod
    def patience_us(self) -> int:
        """With no answer for this long, the source is silent."""

    @abstractmethod
    def places(self) -> Iterator[tuple[Where, str, str]]:
        """For each line: where the table names it, that in words, and the line."""

    @abstractmethod
    def opened(self, clock: Callable[[], int], opened: int) -> LineSource:
        """The source, not yet started, of a recording that was opened at that time."""

    def seen_from(self, folder: Path) -> Self:
        """The table with its paths taken as relative to a folder."""
        return self
