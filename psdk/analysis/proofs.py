"""Lists the evidence for a finding: line records, units' events and telegrams."""

import polars as pl

from psdk.analysis import telegrams
from psdk.rules.language.reports import tag
from psdk.store import listings, proof
from psdk.store.history import History

# Of more than twice this many, the first and the last are given.
_AT_EACH_END = 100


def records(
    history: History, lines: list[int], since: int, raised: int, end: int | None
) -> pl.DataFrame:
    """A finding's evidence. For a unit or a telegram, `line` is its name and `state` its text."""
    tags = {line for line in lines if line >= 2**31}
    found = [listings.EVENTS.to_frame()]
    if real := [line for line in lines if line not in tags]:
        found.append(proof.records(history, real, since, raised, end))
    periods = (
        [(since, raised), (end, end)] if end is not None and end > raised else [(since, raised)]
    )
    for first, last in periods if tags else ():
        events = listings.logged_events(history, first, last)
        found.append(_about(events, tags, pl.col("unit"), pl.format("{}: {}", "kind", "text")))
        for rows in telegrams.listing(history, first, last, {}):
            rows = rows.filter(~telegrams.FLOW_CONTROL)
            found.append(_about(rows, tags, pl.coalesce("object", "channel"), pl.col("text")))
    rows = pl.concat(found, how="diagonal").sort("time", maintain_order=True)
    if rows.height > 2 * _AT_EACH_END:
        return pl.concat([rows.head(_AT_EACH_END), rows.tail(_AT_EACH_END)])
    return rows


def _about(rows: pl.DataFrame, tags: set[int], name: pl.Expr, text: pl.Expr) -> pl.DataFrame:
    rows = rows.select("time", line=name, state=text)
    named = [name for name in rows["line"].unique() if tag(name) in tags]
    return rows.filter(pl.col("line").is_in(pl.Series(named, dtype=pl.String).implode()))
