"""Adds staged files and site versions to the store, within the caller's transaction."""

from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from psdk.model.site import Site
from psdk.records import BEGINNING, NEVER, StagedFile
from psdk.store.catalog import Source, load_sources
from psdk.store.overlap import mark_duplicates
from psdk.store.store import Write


def line_ids(write: Write, names: Iterable[str] | pl.Series) -> pl.Series:
    """The id of each name. A new name is given the next one."""
    names = pl.Series("name", names, pl.String)
    known = write.frame("SELECT name FROM lines ORDER BY id")["name"]
    distinct = names.unique(maintain_order=True)
    new = distinct.filter(~distinct.is_in(known.implode()))
    if len(new):
        write.append("lines", new.to_frame().with_row_index("id", offset=len(known)))
        write.catalog_changed = True
    return names.cast(pl.Enum(pl.concat([known, new]))).to_physical().cast(pl.UInt32)


def add_site(
    write: Write, site: Site, text: str, effective_from: int | None, now: int
) -> int | None:
    """Store a new version of the site and give its number, or None if it is not new."""
    newest = write.rows(
        "SELECT version, effective_from, text FROM sites ORDER BY version DESC LIMIT 1"
    )
    version, since, stored_text = newest[0] if newest else (0, None, None)
    if text == stored_text and effective_from in (None, since):
        return None
    write.rows("INSERT INTO sites VALUES (?, ?, ?, ?)", version + 1, now, effective_from, text)
    line_ids(write, site.line_names())
    write.catalog_changed = True
    # Keys are handed out over all versions, so even a rebuild can renumber what is remembered.
    write.changed(BEGINNING, NEVER, live=True)
    return int(version + 1)


def add_file(write: Write, file: StagedFile, now: int) -> int:
    """Store a file, and give the number of its records that are new."""
    sources = load_sources(write)
    # An old name table that is given again is to count again.
    if file.labels.is_empty() and any(
        (each.sha256, each.timezone, each.format) == (file.sha256, file.timezone, file.format)
        for each in sources
    ):
        return 0
    source = Source(
        id=len(sources),
        live=False,
        name=file.name,
        format=file.format,
        added=now,
        sha256=file.sha256,
        timezone=file.timezone,
        disorder_us=file.disorder_us,
    )
    stamp = {"source": pl.lit(source.id, pl.UInt32)}
    edges: list[int] = []
    for table, spool in (("records", file.records), ("logged_events", file.logged_events)):
        for batch in spool:
            if table == "records":
                batch = batch.with_columns(line=line_ids(write, batch["line"]))
            if not batch["position"].is_sorted():
                batch = batch.sort("position")
            batch = batch.sort("time", maintain_order=True)
            write.append(table, batch.select(pl.exclude("row"), **stamp, duplicate=False))
            edges += [batch["time"][0], batch["time"][-1]]
    for batch in file.rejected:
        write.append("rejected", batch.with_columns(**stamp))
    write.append("labels", file.labels.with_columns(**stamp))
    if not edges:
        write.save_source(source)
        return 0
    source = replace(source, first_time=min(edges), last_time=max(edges))
    write.save_source(source)
    duplicates = mark_duplicates(write, source)
    if not write.saved_sources[source.id].contained:
        write.changed(min(edges), max(edges), live=False)
    return max(0, file.records.rows - duplicates)
