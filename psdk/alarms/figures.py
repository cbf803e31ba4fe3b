"""How well the alarm system serves those who must answer it, by the measures of ISA-18.2."""

import polars as pl

from psdk.alarms.book import Book

_SLOT_US = 600_000_000
# A flood begins with more than this many in a slot, and lasts until one has fewer than the other.
FLOOD, _EBB = 10, 5
_CHATTER_TIMES, _CHATTER_US = 3, 60_000_000
_STANDING_US = 86_400_000_000
_TIME, _ALARMS = pl.col("time"), pl.col("alarms")
_WHICH = ("rule", "subject")


def figures(journal: pl.DataFrame, book: Book, now: int) -> dict[str, pl.DataFrame]:
    """Only alarms that were announced count. Slots with none are left out of the rate."""
    raised = journal.filter(action="raised").sort("time")
    rate = raised.group_by(start=_TIME // _SLOT_US * _SLOT_US).agg(alarms=pl.len()).sort("start")
    start = pl.col("start")
    floods = (
        rate.filter(_ALARMS >= _EBB)
        .with_columns(run=start.diff().ne_missing(_SLOT_US).cum_sum())
        .filter((_ALARMS > FLOOD).cum_sum().over("run") > 0)
        .group_by("run", maintain_order=True)
        .agg(start.min(), end=start.max() + _SLOT_US, alarms=_ALARMS.sum(), peak=_ALARMS.max())
        .drop("run")
    )
    counted = raised.group_by(_WHICH).agg(
        alarms=pl.len(),
        bursts=((_TIME - _TIME.shift(_CHATTER_TIMES - 1)) <= _CHATTER_US).sum(),
    )
    counted = counted.sort("alarms", *_WHICH, descending=[True, False, False])
    standing = [
        (
            alarm.rule,
            alarm.subject,
            alarm.severity,
            alarm.raised,
            (now - alarm.raised) / 3.6e9,
            book.state(alarm),
        )
        for alarm in book.alarms.values()
        if alarm.active and not alarm.caused_by and now - alarm.raised > _STANDING_US
    ]
    columns = dict.fromkeys((*_WHICH, "severity"), pl.String()) | {"raised": pl.Int64()}
    return {
        "rate": rate,
        "floods": floods,
        "most_frequent": counted.head(10).select(
            *_WHICH, _ALARMS, share=(_ALARMS / max(1, raised.height)).round(3)
        ),
        "chattering": counted.filter(pl.col("bursts") > 0).select(*_WHICH, _ALARMS, "bursts"),
        "standing": pl.DataFrame(
            standing, columns | {"hours": pl.Float64(), "state": pl.String()}, orient="row"
        )
        .with_columns(pl.col("hours").round(1))
        .sort("raised"),
    }
