"""The record types that everyone shares. Every time is in microseconds since 1970, UTC."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import polars as pl

_Piece = TypeVar("_Piece")

# These codes are stored. UNKNOWN is 0, so that a line with no record needs no row anywhere.
UNKNOWN, PASSIVE, ACTIVE, INVALID = range(4)
STATE_NAMES = ("UNKNOWN", "PASSIVE", "ACTIVE", "INVALID")

# Before and after every time, with room to add a delay.
BEGINNING = -(2**62)
NEVER = 2**62

# Channel 0 means that the record names none. Within one timestamp, position gives the order.
RECORDS = pl.Schema(
    {
        "time": pl.Int64,
        "line": pl.String,
        "channel": pl.Int8,
        "state": pl.Int8,
        "position": pl.Int64,
    }
)
# What a source reports besides line states, such as a train description's step.
LOGGED_EVENTS = pl.Schema(
    {
        "time": pl.Int64,
        "unit": pl.String,
        "kind": pl.String,
        "text": pl.String,
        "position": pl.Int64,
    }
)
# The kinds of a unit's logged events. The text of a `state` event is one of the states.
UNIT_EVENT_KINDS = ("normal", "error", "data", "restart", "state", "overflow")
UNIT_STATES = ("up", "active", "standby", "down", "unknown")
# The TCP segments of XOT connections. An end is an address with a port. `size` is how many octets
# were sent, of which `data` has those that were captured. The position is the frame's number.
SEGMENTS = pl.Schema(
    {
        "time": pl.Int64,
        "sender": pl.String,
        "receiver": pl.String,
        "seq": pl.UInt32,
        "ack": pl.UInt32,
        "flags": pl.UInt8,
        "size": pl.UInt32,
        "data": pl.Binary,
        "position": pl.Int64,
    }
)
# What the segments say. `settled` is the time of the segment with which that became sure, or NEVER
# if later segments may yet change it. With `turn` and `number`, it gives the order within a time.
TELEGRAMS = pl.Schema(
    {
        "time": pl.Int64,
        "sender": pl.String,
        "receiver": pl.String,
        "kind": pl.String,
        "text": pl.String,
        "payload": pl.Binary,
        "qualified": pl.Boolean,
        "turn": pl.Int16,
        "settled": pl.Int64,
        "number": pl.Int64,
    }
)
# Telegrams in the model's terms, as rules judge them.
EXCHANGES = pl.Schema(
    {
        "time": pl.Int64(),
        # Its two ends, the same both ways.
        "connection": pl.String(),
        "sender": pl.String(),
        "receiver": pl.String(),
        "channel": pl.String(),
        # Also `silence`: from here to the next row, the capture is not known to have run.
        "kind": pl.String(),
        # Undecodable, out of sequence, or with a wrong checksum. A gap is none of these.
        "corrupt": pl.Boolean(),
        # The call is over, and nothing sent on it can be acknowledged any more.
        "ends_call": pl.Boolean(),
        # From here on, only for a message that the codebook can read.
        "type": pl.String(),
        "role": pl.String(),
        "object": pl.String(),
        # Of a status: the model's states for which it is right. Empty for a value with no word.
        "states": pl.List(pl.String),
        # Keys. A message is acknowledged by the next one the other way whose receipt it awaits.
        "awaits": pl.List(pl.String),
        "receipt": pl.String(),
    }
)
# Telegrams that are further apart do not show that the capture ran between them.
SILENCE_US = 60_000_000
REJECTED = pl.Schema({"row": pl.Int64, "reason": pl.String, "text": pl.String})
LABELS = pl.Schema({"line": pl.String, "label": pl.String})
FINDINGS = pl.Schema(
    {
        "rule": pl.String(),
        "severity": pl.String(),
        "subject": pl.String(),
        "start": pl.Int64(),
        "raised": pl.Int64(),
        "end": pl.Int64(),
        "caused_by": pl.String(),
        "message": pl.String(),
        "advice": pl.String(),
        # The records of these lines prove it, from this time on.
        "lines": pl.List(pl.UInt32),
        "proof_from": pl.Int64(),
    }
)
NEWEST_FIRST = "the newest row is first, so the file is read backwards"
SEVERITIES = ("note", "fault", "malfunction")


def frame_of(rows: Sequence[tuple[object, ...]], schema: pl.Schema) -> pl.DataFrame:
    """A frame of rows, made by columns, which polars takes several times faster."""
    columns = list(zip(*rows, strict=True)) or [()] * len(schema)
    return pl.DataFrame(dict(zip(schema, columns, strict=True)), schema)


@dataclass(frozen=True)
class Receipt:
    """A live source's progress and rejected rows, stored in one transaction with its records."""

    rejected: pl.DataFrame = field(default_factory=REJECTED.to_frame)
    # Where a followed log goes on from.
    bookmark: str | None = None
    # Of a pushed batch: its stream, its number, and a digest of its records.
    batch: tuple[str, int, int] | None = None


def read_ahead(pieces: Iterator[_Piece]) -> Iterator[_Piece]:
    """Yield the pieces, fetching the next on another core while the caller works."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = reader.submit(next, pieces, None)
            yield piece


class Spool:
    """Batches of rows that wait on disk, so that a file of any size fits in memory."""

    def __init__(self, folder: Path) -> None:
        self.rows = 0
        # For batches that came newest first: each row's position once they are turned round.
        self.turned: pl.Expr | None = None
        # Is told what share of the batches has been taken.
        self.watcher: Callable[[float], None] = lambda _: None
        self._folder = folder
        self._parts: list[Path] = []

    def add(self, batch: pl.DataFrame) -> None:
        if batch.height:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._parts.append(self._folder / f"{len(self._parts)}.arrow")
            # Numbers alone are smaller than the log that they come from.
            has_text = pl.String in batch.dtypes or pl.Binary in batch.dtypes
            batch.rechunk().write_ipc(
                self._parts[-1], compression="lz4" if has_text else "uncompressed"
            )
            self.rows += batch.height

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """The batches, oldest first."""
        return (batch.cast({pl.selectors.enum(): pl.String}) for batch in self.as_added())

    def as_added(self) -> Iterator[pl.DataFrame]:
        """The batches with their text still as an Enum, if it was one, which is quicker."""
        parts = self._parts if self.turned is None else self._parts[::-1]
        for index, batch in enumerate(read_ahead(pl.read_ipc(part.read_bytes()) for part in parts)):
            self.watcher(index / len(self._parts))
            yield batch if self.turned is None else batch.with_columns(position=self.turned)


@dataclass
class StagedCapture:
    segments: Spool
    # Of connections that showed too little to tell whether they are XOT.
    doubtful: Spool
    frames: int = 0
    # How many frames hold each thing other than TCP, and TCP that is not XOT, by its port.
    others: Counter[str] = field(default_factory=Counter)
    other_ports: Counter[int] = field(default_factory=Counter)


@dataclass
class StagedFile:
    """A file that has been read and checked, and is ready to be published."""

    name: str
    # Holds the spools.
    folder: Path
    format: str = ""
    # Of the file as the user gave it. A part of an archive has a name such as logs.zip/monday.csv.
    sha256: str = ""
    # The zone in which times with no offset were read; None if there were none.
    timezone: str | None = None
    # How far the format's times may step back from one row to the next.
    disorder_us: int = 0
    # How it was read: a label and its words, for each thing that was worked out or given.
    how: list[tuple[str, str]] = field(default_factory=list)
    labels: pl.DataFrame = field(default_factory=LABELS.to_frame)
    remarks: list[str] = field(default_factory=list)
    capture: StagedCapture | None = None
    # By the name of their record type.
    spools: dict[str, Spool] = field(default_factory=dict)
    # The record types that are a by-product of the format, and are left out of an import's totals.
    uncounted: tuple[str, ...] = ()

    def spool(self, record_type: str) -> Spool:
        return self.spools.setdefault(record_type, Spool(self.folder / record_type))

    @property
    def records(self) -> Spool:
        return self.spool("records")

    @cached_property
    def rejected(self) -> Spool:
        return Spool(self.folder / "rejected")

    @property
    def rows(self) -> int:
        return sum(spool.rows for spool in self.spools.values())

    @property
    def member(self) -> str | None:
        return self.name.partition("/")[2] or None

    def read_backwards(self, position: pl.Expr) -> None:
        for spool in self.spools.values():
            spool.turned = position
        self.remarks.append(NEWEST_FIRST)

    def first_rejected(self, count: int) -> pl.DataFrame:
        firsts = (batch.select(*REJECTED).bottom_k(count, by="row") for batch in self.rejected)
        return pl.concat([REJECTED.to_frame(), *firsts]).sort("row").head(count)
