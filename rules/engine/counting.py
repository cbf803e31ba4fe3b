"""So many events within a time, and the total time of a condition."""

from collections.abc import Iterable

import polars as pl

from psdk.model.state.traces import KEY, TIME, VALUE, Window, after, before
from psdk.records import NEVER

from ..language.blocks import Crowd
from ..language.vitals import NO, YES, truth

BEGAN = pl.col("began")
_CROWDS = {"key": pl.UInt32} | dict.fromkeys(
    ("times", "span", "quiet", "shortest", "longest"), pl.Int64
)
_SPAN, _QUIET, _LONGEST = pl.col("span"), pl.col("quiet"), pl.col("longest")


def crowds_frame(crowds: Iterable[tuple[int, Crowd]]) -> pl.DataFrame:
    rows = [(key, c.times, c.span_us, c.quiet_us, c.shortest_us, c.longest_us) for key, c in crowds]
    return pl.DataFrame(rows, _CROWDS, orient="row")


def pulses(window: Window, trace: pl.DataFrame, crowds: pl.DataFrame) -> pl.DataFrame:
    """What counts in a trace of truths, from NO to YES and back, timed when it is known to."""
    begins = VALUE.eq(YES) & before(VALUE).eq(NO)
    rows = trace.with_columns(ended=pl.when(after(VALUE).eq(NO)).then(after(TIME))).filter(begins)
    width = pl.col("ended") - TIME
    return (
        rows.join(crowds, on="key", maintain_order="left")
        .filter(_LONGEST.is_null() | width.is_between("shortest", "longest"))
        .select(KEY, time=pl.when(_LONGEST.is_null()).then(TIME).otherwise("ended"), began=TIME)
        .filter(TIME.ge(window.start))
    )


def crowded(
    window: Window, name: str, events: pl.DataFrame, crowds: pl.DataFrame, soundness: pl.DataFrame
) -> pl.DataFrame | None:
    """Proposals for the keys that have ever had too many events, if there are any.

    `events` have a key, a time, and when they began. `soundness` says when a key has evidence.
    """
    recent = window.memory.get(f"{name}/recent", events.clear())
    if events.is_empty() and recent.is_empty() and f"{name}/busy" not in window.memory:
        return None
    events = (
        pl.concat([recent, events])
        .sort("key", maintain_order=True)
        .join(crowds, on="key", maintain_order="left")
    )
    matters = TIME.gt(window.end - _SPAN - _QUIET - _LONGEST.fill_null(0))
    window.memory[f"{name}/recent"] = events.filter(matters).select(KEY, TIME, BEGAN)

    earlier = pl.int_range(pl.len()) - (pl.col("times") - 1)
    row = earlier.clip(lower_bound=0)
    first = pl.when(earlier.ge(0) & KEY.eq(KEY.gather(row))).then(BEGAN.gather(row))
    full = (
        events.with_columns(first=first)
        .filter((BEGAN - pl.col("first")).lt(_SPAN))
        .select(
            KEY,
            TIME,
            value=1,
            began="first",
            expires=pl.max_horizontal(pl.col("first") + _SPAN, TIME + _QUIET, TIME + 1),
        )
    )
    if full.is_empty() and f"{name}/busy" not in window.memory:
        return None
    expiries = full.filter(after(TIME).fill_null(NEVER) > pl.col("expires"))
    busy = window.settle(
        f"{name}/busy",
        full.drop("expires"),
        expiries.select(KEY, time="expires", value=0, began=BEGAN),
    )
    return (
        pl.concat([busy, soundness.join(busy, on="key", how="semi")], how="diagonal")
        .sort("key", "time")
        .with_columns(pl.col("value", "began", "sound").forward_fill().over("key"))
        .filter(pl.col("sound").is_not_null())
        .select(KEY, TIME, truth(VALUE.eq(1), pl.col("sound")), BEGAN)
    )


def accumulated(window: Window, trace: pl.DataFrame, limits: pl.DataFrame) -> pl.DataFrame:
    """YES once a key has been so for its `limit` in all, since it was last NO."""
    blank = {"key": pl.UInt32, "carried": pl.Int64, "carried_began": pl.Int64}
    carried = window.memory.get("accumulated", pl.DataFrame(schema=blank))
    first_row = KEY.ne_missing(KEY.shift())
    anew = first_row | VALUE.eq(NO)
    took = pl.when(VALUE.eq(YES)).then(after(TIME) - TIME).fill_null(0)
    brought = pl.when(first_row & VALUE.ne(NO)).then("carried").fill_null(0)
    so_far = took.cum_sum() - took
    begins = pl.when(first_row & VALUE.ne(NO)).then("carried_began")
    rows = (
        trace.join(carried, on="key", how="left", maintain_order="left")
        .join(limits, on="key", maintain_order="left")
        .with_columns(
            total=so_far - pl.when(anew).then(so_far - brought).forward_fill(),
            begins=pl.coalesce(begins, pl.when(VALUE.eq(YES)).then(TIME)),
            run=anew.cum_sum(),
        )
        .with_columns(
            due=TIME + (pl.col("limit") - pl.col("total")).clip(lower_bound=0),
            until=after(TIME).fill_null(NEVER),
        )
    )
    reached = VALUE.eq(YES) & pl.col("until").gt(pl.col("due"))
    last = pl.col("until").eq(NEVER)
    # Only the runs that reach their limit, or are still going on, say anything.
    runs = rows.filter(reached | last)["run"]
    rows = rows.filter(pl.col("run").is_in(pl.concat([runs, runs + 1]).implode()) | first_row)
    rows = rows.with_columns(began=pl.col("begins").min().over("run"))
    window.memory["accumulated"] = rows.filter(last).select(
        KEY, carried="total", carried_began=BEGAN
    )
    ends = trace.filter(VALUE.eq(NO)).group_by("key").first().with_columns(began=TIME)
    proposals = rows.filter(reached | VALUE.eq(NO)).select(
        KEY, time=pl.when(VALUE.eq(YES)).then("due").otherwise(TIME), value=VALUE, began=BEGAN
    )
    return pl.concat([ends, proposals]).sort("key", "time")
