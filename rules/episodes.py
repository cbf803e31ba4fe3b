"""From the truth of a rule's parts to their episodes."""

from collections.abc import Sequence

import polars as pl

from psdk.model.derive import Seen
from psdk.model.traces import KEY, TIME, VALUE, after, lasting, latest
from psdk.records import NEVER, SEVERITIES

from .conditions import NO, YES
from .pack import Rule

_PARTS: dict[str, pl.DataType] = {
    "key": pl.UInt32(),
    "rule": pl.String(),
    "subject": pl.String(),
    "detail": pl.String(),
    "lines": pl.List(pl.UInt32),
    "channel": pl.Int8(),
    "masked": pl.Boolean(),
    "gravity": pl.Int8(),
}
# An open episode ends NEVER. One whose delay is still running is also raised NEVER.
EPISODES = pl.Schema(
    _PARTS | dict.fromkeys(("start", "raised", "end"), pl.Int64()) | {"caused_by": pl.String()}
)
START, RAISED, END = pl.col("start"), pl.col("raised"), pl.col("end")


def episodes_of(
    rule: Rule, seen: Seen, names: Sequence[str], still_open: pl.DataFrame
) -> pl.DataFrame:
    """The episodes that reach into the window, given those that were open before it."""
    window, block = seen.window, rule.block
    truth = window.settle(f"{rule.id}/truth", _proposals(rule, seen, names))
    if not truth["value"].eq(YES).any() and not still_open.height:
        return EPISODES.to_frame()

    raised = window.settle(
        f"{rule.id}/raised",
        truth.filter(VALUE.eq(NO)),
        lasting(truth, block.delay_us(seen.wiring), VALUE.eq(YES)),
    )
    spans = raised.select(
        KEY, VALUE, start="began", raised=TIME, end=after(TIME).fill_null(NEVER)
    ).filter(VALUE.eq(YES))
    waiting = (
        latest(truth)
        .filter(VALUE.eq(YES))
        .join(spans.filter(END.eq(NEVER)), on="key", how="anti")
        .select(KEY, VALUE, start="began", raised=NEVER, end=NEVER)
    )
    new = pl.concat([spans.filter(RAISED.ge(window.start)), waiting])
    parts = _parts(rule, seen, names, new["key"].unique())
    carried = still_open.drop("end").join(spans.select(KEY, RAISED, END), on=["key", "raised"])
    described = new.join(parts, on="key").with_columns(caused_by=pl.lit(None, pl.String))
    return pl.concat([carried.select(*EPISODES), described.select(*EPISODES)])


def _proposals(rule: Rule, seen: Seen, names: Sequence[str]) -> pl.DataFrame:
    window = seen.window
    proposals = rule.block.proposals(seen, rule.id).cast({"key": pl.UInt32, "value": pl.Int8})
    known = window.memory.get(f"{rule.id}/truth")
    if known is None or window.start != seen.wiring.since:
        return proposals
    # A rebuild ends the episodes of what it takes away.
    gone = known.filter(~KEY.is_in(_parts(rule, seen, names, known["key"])["key"].implode()))
    return pl.concat([proposals, gone.with_columns(value=pl.lit(NO, pl.Int8))])


def _parts(rule: Rule, seen: Seen, names: Sequence[str], keys: pl.Series) -> pl.DataFrame:
    rows = []
    for key in keys:
        if part := rule.block.part(seen.wiring, names, key):
            verdict = rule.masked if part.masked and rule.masked else rule
            described = (part.subject, part.detail, list(part.lines), part.channel, part.masked)
            rows.append((key, rule.id, *described, SEVERITIES.index(verdict.severity)))
    return pl.DataFrame(rows, _PARTS, orient="row")
