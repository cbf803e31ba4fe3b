"""Adds staged files and site versions to the store, within the caller's transaction."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.records import BEGINNING, NEVER, UNKNOWN, Spool, StagedFile
from psdk.store.archive.retention import kept_from
from psdk.store.catalog import Source, load_sources
from psdk.store.overlap import PUBLISHED, mark_duplicates
from psdk.store.overlays import Overlays
from psdk.store.record_types.description import RecordType
from psdk.store.store import Write


def line_ids(write: Write, names: Iterable[str] | pl.Series) -> pl.Series:
    """The id of each name. A new name is given the next one."""
    if isinstance(names, pl.Series) and isinstance(names.dtype, pl.Enum):
        return line_ids(write, names.dtype.categories).gather(names.to_physical())
    names = pl.Series("name", names, pl.String)
    known = write.frame("SELECT name FROM lines ORDER BY id")["name"]
    distinct = names.unique(maintain_order=True)
    new = distinct.filter(~distinct.is_in(known.implode()))
    if len(new):
        write.keep("lines", new.to_frame().with_row_index("id", offset=len(known)))
        write.lines_changed = True
    ids = names.cast(pl.Enum(pl.concat([known, new]))).to_physical().cast(pl.UInt32)
    withdrawn = write.frame("FROM withdrawn_lines")
    if withdrawn.height and (back := withdrawn.filter(pl.col("id").is_in(ids.implode()))).height:
        write.using(back, "DELETE FROM withdrawn_lines WHERE id IN (FROM given)")
        write.lines_changed = True
    return ids


def add_site(write: Write, site: Site, text: str, effective_from: int | None, now: int) -> int:
    """Store a new version of the site, and give its number."""
    version: int = write.one("SELECT count(*) + 1 FROM sites")
    write.keep_row("sites", version, now, effective_from, text)
    line_ids(write, site.line_names())
    write.catalog_changed = True
    # Keys are handed out over all versions, so even a rebuild can renumber what is remembered.
    write.changed(BEGINNING, NEVER, live=True)
    return version


def add_codebook(write: Write, text: str, effective_from: int | None, now: int) -> int:
    """Store a new version of the codebook, and give its number."""
    version: int = write.one("SELECT count(*) + 1 FROM codebooks")
    write.keep_row("codebooks", version, now, effective_from, text)
    write.catalog_changed = True
    write.reported(BEGINNING, live=True)
    return version


def copies(write: Write, sha256: str | None, member: str | None) -> list[Source]:
    """The imports of these very bytes that have not been withdrawn."""
    same = [
        source
        for source in load_sources(write)
        if (source.sha256, source.member) == (sha256, member)
    ]
    withdrawn = Overlays(write).withdrawn if same else {}
    return [source for source in same if source.id not in withdrawn]


def spools_of(file: StagedFile) -> list[tuple[RecordType, Spool]]:
    """Each record type of which the file has rows, with those rows."""
    assert file.spools.keys() <= {record_type.name for record_type in PUBLISHED}
    spools = ((record_type, file.spool(record_type.name)) for record_type in PUBLISHED)
    return [(record_type, spool) for record_type, spool in spools if spool.rows]


def add_file(write: Write, file: StagedFile, now: int) -> Counter[str]:
    """Store a file, and give the number of its rows that are new, by record type."""
    sources = load_sources(write)
    for earlier in copies(write, file.sha256, file.member):
        if earlier.first_time is not None and earlier.first_time < kept_from(write):
            file.remarks.append("it was imported before, and its days that were deleted stay so")
            return Counter()
        # An old name table is to count again, and so is a row that could not be read then.
        if _has_every_row(write, earlier, file) and file.labels.is_empty():
            return Counter()
    source = Source(
        id=len(sources),
        live=False,
        name=file.name.partition("/")[0],
        format=file.format,
        added=now,
        sha256=file.sha256,
        timezone=file.timezone,
        disorder_us=file.disorder_us,
        member=file.member,
    )
    stamp = {"source": pl.lit(source.id, pl.UInt32)}
    edges: list[int] = []
    for record_type, spool in spools_of(file):
        for batch in spool.as_added():
            if record_type.has_lines:
                batch = batch.with_columns(line=line_ids(write, batch["line"]))
            if not batch["position"].is_sorted():
                batch = batch.sort("position")
            if not batch["time"].is_sorted():
                batch = batch.sort("time", maintain_order=True)
            write.keep(record_type.table, batch.select(pl.exclude("row"), **stamp, duplicate=False))
            edges += [batch["time"][0], batch["time"][-1]]
    for batch in file.rejected:
        write.keep("raw_rejected", batch.with_columns(**stamp))
    write.keep("raw_labels", file.labels.with_columns(**stamp))
    if not edges:
        write.save_source(source)
        return Counter()
    source = replace(source, first_time=min(edges), last_time=max(edges))
    write.save_source(source)
    duplicates = mark_duplicates(write, source)
    if not write.saved_sources[source.id].contained:
        write.changed(min(edges), max(edges), live=False)
        # It may open with a restart, which makes a gap of the time since the record before.
        earlier = write.unarchived.one("SELECT max(time) FROM records WHERE time < ?", min(edges))
        if earlier is not None:
            write.reported(earlier + 1, live=False)
    if min(edges) < kept_from(write):
        file.remarks.append(
            "it reaches into days that have been deleted. Its rows of those are not listed, and "
            "count only for the states with which the first day that is kept begins"
        )
    if against := _against_live(write, source, sources):
        file.remarks.append(
            f"{against:,} record(s) contradict what was recorded live. They are kept, but states "
            "and findings follow the live recording"
        )
    return Counter({name: spool.rows for name, spool in file.spools.items()}) - duplicates


def _has_every_row(write: Write, earlier: Source, file: StagedFile) -> bool:
    """Whether an earlier import of these bytes has all rows. Other records are refused."""
    shared, within = 0, write.during(earlier.first_time or BEGINNING, earlier.last_time or NEVER)
    for record_type, spool in spools_of(file):
        compared = ["time", *record_type.content_names]
        for batch in spool:
            stored = within.frame(
                f"""SELECT position, time, {record_type.content_sql} FROM {record_type.table}
                    WHERE source = ? AND position BETWEEN ? AND ?""",
                *(earlier.id, batch["position"].min(), batch["position"].max()),
            )
            if record_type.has_lines:
                names = write.frame("SELECT name FROM lines ORDER BY id")["name"]
                stored = stored.with_columns(line=names.gather(stored["line"]))
            both = batch.join(stored, on="position")
            if any(both[name].ne(both[f"{name}_right"]).any() for name in compared):
                raise _read_otherwise(earlier, file)
            shared += both.height
    # Read backwards, or as a wide table, every row has another position.
    if file.rows and not shared:
        raise _read_otherwise(earlier, file)
    return shared == file.rows


def _read_otherwise(earlier: Source, file: StagedFile) -> PsdkError:
    how, option = f"read as {earlier.format!r}; read with these options", "the options of then"
    if earlier.timezone and earlier.timezone != file.timezone:
        how = f"with its times read as {earlier.timezone}; read as {file.timezone or 'now'}"
        option = f"--timezone {earlier.timezone}"
    return PsdkError(
        f"{file.name}: is already in the store {how}, it gives other records, and would be there "
        f"twice. If the stored reading is right, leave the file out, or give {option}. If not, "
        f"first take it back with: psdk sources withdraw {earlier.id}"
    )


def _against_live(write: Write, file: Source, sources: Sequence[Source]) -> int:
    """How many of a file's records differ from the state that a live source vouched for."""
    live = [
        source
        for source in sources
        if source.live
        and source.first_time is not None
        and source.first_time <= (file.last_time or 0)
    ]
    until = max((source.complete_until or 0 for source in live), default=BEGINNING)
    if until < (file.first_time or 0):
        return 0
    count: int = write.during(BEGINNING, file.last_time or 0).one(
        """SELECT count(*) FROM (FROM records WHERE source = ? AND time <= ?) AS file
           ASOF JOIN (FROM records WHERE source IN ?) AS live
           ON file.line = live.line AND file.time >= live.time
           WHERE live.state NOT IN (file.state, ?)""",
        file.id,
        until,
        [source.id for source in live],
        UNKNOWN,
    )
    return count
