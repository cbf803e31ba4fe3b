"""Values over time, worked out one window after another.

A *trace* is a frame of (key, time, value), sorted by key and time, with one row for each change.
A key has the value 0 before its first row. Within a window, a trace starts with the row that each
key carries in, which keeps its true time. Those last rows are all that a window hands to the next,
and that is why the result cannot depend on where history is cut.
"""

from collections.abc import Iterable, Mapping

import polars as pl

from psdk.records import NEVER

Memory = Mapping[str, pl.DataFrame]

TRACE = pl.Schema({"key": pl.UInt32, "time": pl.Int64, "value": pl.Int8})
EMPTY = TRACE.to_frame()

KEY, TIME, VALUE = pl.col("key"), pl.col("time"), pl.col("value")


def before(column: pl.Expr) -> pl.Expr:
    """The column in the same key's previous row, or null."""
    return pl.when(KEY.eq(KEY.shift())).then(column.shift())


def after(column: pl.Expr) -> pl.Expr:
    """The column in the same key's next row, or null."""
    return pl.when(KEY.eq(KEY.shift(-1))).then(column.shift(-1))


def by_key(rows: pl.DataFrame) -> pl.DataFrame:
    """Sorts by key, and keeps the order of each key's rows."""
    # Bare numbers sort faster than rows.
    both = KEY.cast(pl.UInt64) * 2**32 + pl.int_range(pl.len(), dtype=pl.UInt64)
    order = rows.select(both).to_series().rechunk().sort().cast(pl.UInt32, wrap_numerical=True)
    return rows.rechunk()[order]


def latest(trace: pl.DataFrame) -> pl.DataFrame:
    return trace.filter(KEY.ne_missing(KEY.shift(-1)))


class Window:
    """The times from `start` to `end`, both included, and what is remembered at their end."""

    def __init__(self, start: int, end: int, memory: Memory) -> None:
        self.start = start
        self.end = end
        self.memory = dict(memory)
        # The first moment after `end` at which something changes with no new record.
        self.due = NEVER
        # The same without the short timers inside conditions, which mostly change no finding.
        self.delay_ends = NEVER

    def expect(self, time: int) -> None:
        """Notes the end of a delay, unless that is over."""
        if time > self.end:
            self.delay_ends = min(self.delay_ends, time)
            self.due = min(self.due, time)

    def with_earlier(self, name: str, trace: pl.DataFrame) -> pl.DataFrame:
        """The trace, with the row before the one that each key carries in.

        It must be called in every window from the first on which it is needed.
        """
        trace = by_key(pl.concat([self.memory.get(name, trace.clear()), trace]))
        last_but_one = KEY.eq(KEY.shift(-1)) & KEY.ne_missing(KEY.shift(-2))
        self.memory[name] = trace.filter(last_but_one)
        return trace

    def sums(self, trace: pl.DataFrame, groups: Mapping[int, Iterable[int]]) -> pl.DataFrame:
        """For each group of keys, the sum of their values after each timestamp of the window."""
        pairs = [(key, group) for group, keys in groups.items() for key in keys]
        members = pl.DataFrame(pairs, {"key": pl.UInt32, "group": pl.UInt32}, orient="row")
        value = VALUE.cast(pl.Int64)
        steps = (
            trace.select(KEY, TIME.clip(self.start), step=value - before(value).fill_null(0))
            .join(members, on="key")
            .select(key="group", time=TIME, value="step")
        )
        opening = members.select(key=pl.col("group").unique()).with_columns(
            time=pl.lit(self.start, pl.Int64), value=pl.lit(0, pl.Int64)
        )
        return (
            pl.concat([opening, steps])
            .sort("key", "time")
            .with_columns(VALUE.cum_sum().over("key"))
            .filter(TIME.ne_missing(after(TIME)))
        )
