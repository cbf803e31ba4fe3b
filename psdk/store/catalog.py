"""The small tables that every query needs, held in memory: lines, sources and the site."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import polars as pl

from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.model.state.derive import Model
from psdk.model.telegrams.codebook import Codebook
from psdk.model.telegrams.codec import Codec
from psdk.records import BEGINNING
from psdk.store.archive.retention import kept_from
from psdk.store.overlays import Overlays
from psdk.store.session import Session

INCIDENT_PERIOD = "incident period"
# These two settings count only while the store has no site.
DRAFT, ZONE = "learned site", "time zone"


@dataclass(frozen=True)
class Source:
    """A file that was imported, or a live source."""

    id: int
    live: bool
    name: str
    format: str
    added: int
    sha256: str | None = None
    timezone: str | None = None
    # A file's two times are as corrected, and None while it is withdrawn.
    first_time: int | None = None
    # Of a file, its last row; of a live source, its last answer.
    last_time: int | None = None
    disorder_us: int = 0
    # Another file has every row of this one.
    contained: bool = False
    # A live source will add no more records up to this time.
    complete_until: int | None = None
    # The lines that a live source vouches for. None once it has been closed in good order.
    open_lines: list[int] | None = None
    # Which part of the file it is, if that is an archive.
    member: str | None = None

    @property
    def title(self) -> str:
        return self.name if self.member is None else f"{self.name}/{self.member}"

    @property
    def is_capture(self) -> bool:
        return self.format.startswith(("pcap", "capture"))

    @property
    def rank(self) -> tuple[bool, int, int, str, str]:
        """The source's place within one timestamp, whatever the order of importing.

        A recording that was cut within a timestamp joins up, because the earlier piece ends first.
        """
        span = (0, 0) if self.live else (self.last_time or 0, self.first_time or 0)
        return (self.live, *span, self.title, self.sha256 or "")

    def save(self, session: Session) -> None:
        """Insert or update the source. The columns that identify it are chained, and stay."""
        if not session.one(
            """UPDATE sources SET first_time = ?, last_time = ?, contained = ?, complete_until = ?,
               open_lines = ? WHERE id = ?""",
            *(self.first_time, self.last_time, self.contained, self.complete_until),
            *(self.open_lines, self.id),
        ):
            session.keep_row("sources", *(getattr(self, field.name) for field in fields(self)))

    def save_progress(self, session: Session) -> None:
        """Update only the times, which change several times a second."""
        session.rows(
            "UPDATE sources SET first_time = ?, last_time = ?, complete_until = ? WHERE id = ?",
            self.first_time,
            self.last_time,
            self.complete_until,
            self.id,
        )


_COLUMNS = ", ".join(field.name for field in fields(Source))


def load_sources(session: Session) -> list[Source]:
    """A source's id is its index."""
    return [Source(*row) for row in session.rows(f"SELECT {_COLUMNS} FROM sources ORDER BY id")]


def ranks(sources: Sequence[Source]) -> pl.Expr:
    """The rank of each row's source, as a number."""
    order = [source.id for source in sorted(sources, key=lambda source: source.rank)]
    return pl.lit(pl.Series(order, dtype=pl.UInt32).arg_sort()).gather("source")


@dataclass(frozen=True)
class Version:
    """A version of the site, or of the codebook."""

    number: int
    since: int
    text: str

    def site(self) -> Site:
        return Site.stored(self.text)

    def codebook(self) -> Codebook:
        return Codebook.stored(self.text)


def versions_in_force(session: Session, table: str = "sites") -> list[Version]:
    """The versions in order of time. Each displaces those that begin no earlier than it."""
    versions: list[Version] = []
    stored = session.rows(f"SELECT version, effective_from, text FROM {table} ORDER BY version")
    for number, effective_from, text in stored:
        new = Version(number, BEGINNING if effective_from is None else effective_from, text)
        versions = [*(version for version in versions if version.since < new.since), new]
    return versions


def incident_period(session: Session) -> tuple[int, int] | None:
    if text := session.setting(INCIDENT_PERIOD):
        start, end = json.loads(text)
        return start, end
    return None


def refuse_incident(session: Session) -> None:
    """Refuse to change an incident's store, whose opening cannot be worked out again."""
    if incident_period(session):
        raise PsdkError(
            "this store was made from an incident file, so its record cannot be changed or added to"
        )


@lru_cache(2)
def _model(versions: tuple[Version, ...], lines: tuple[str, ...]) -> Model:
    """The model, cached because `psdk.open` reopens its store every second."""
    ids = {name: index for index, name in enumerate(lines)}
    return Model([(version.since, version.site()) for version in versions], ids)


class Catalog:
    """The lines and the site. It is replaced, never changed, so a reader can keep its own."""

    def __init__(self, session: Session) -> None:
        # A line's id is its index.
        self.line_names = session.frame("SELECT name FROM lines ORDER BY id")["name"]
        self._withdrawn_lines = session.frame("FROM withdrawn_lines")["id"]
        self.overlays = Overlays(session)
        # The store of an incident knows only this period, and how it opened.
        self.period = incident_period(session)
        self.kept_from = kept_from(session)
        self._versions = versions_in_force(session)
        # The text of the site that was learned from the log, while that stands in for one.
        self.draft = None if self._versions else session.setting(DRAFT) or None
        self._zone = None if self._versions else session.setting(ZONE)
        if self.draft:
            self._versions = [Version(0, BEGINNING, self.draft)]
        self._codebook_versions = versions_in_force(session, "codebooks")

    def shown(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Rows with a line's `name`, less those of lines that only withdrawn files have."""
        if self._withdrawn_lines.is_empty():
            return lines
        gone = self.line_names.gather(self._withdrawn_lines)
        return lines.filter(~pl.col("name").is_in(gone.implode()))

    @cached_property
    def by_name(self) -> tuple[list[str], pl.Series]:
        """The lines that are shown, in the order of their names, and their ids."""
        lines = self.shown(self.line_names.to_frame("name").with_row_index("id")).sort("name")
        return lines["name"].to_list(), lines["id"]

    @cached_property
    def names(self) -> list[str]:
        return self.line_names.to_list()

    @cached_property
    def line_ids(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def model(self) -> Model:
        return _model(tuple(self._versions), tuple(self.names) if self._versions else ())

    @cached_property
    def codebooks(self) -> list[tuple[int, Codec]]:
        """Each codebook's codec, with the time from which it holds."""
        return [(version.since, Codec(version.codebook())) for version in self._codebook_versions]

    @property
    def has_site(self) -> bool:
        return bool(self._versions)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self._zone) if self._zone else self.model.wirings[-1].zone

    @property
    def learned_lines(self) -> Collection[int]:
        """The ids of the lines whose meaning nobody has confirmed."""
        return self.model.wirings[-1].elements_of_line if self.draft else ()
