"""Values over time, worked out one window after another.

A *trace* is a frame of (key, time, value), sorted by key and time, with one row for each change.
A key has the value 0 before its first row. Within a window, a trace starts with the row that each
key carries in, which keeps its true time. Those last rows are all that a window hands to the next,
and that is why the result cannot depend on where history is cut.
"""

from collections.abc import Mapping, Sequence

import polars as pl

from psdk.records import NEVER

Memory = Mapping[str, pl.DataFrame]

TRACE = pl.Schema({"key": pl.UInt32, "time": pl.Int64, "value": pl.Int8})
MEMBERS = pl.Schema({"key": pl.UInt32, "group": pl.UInt32, "weight": pl.Int64})
EMPTY = TRACE.to_frame()
# Below this many rows, the fixed cost of a step outweighs any saving that it brings.
FEW = 20_000

KEY, TIME, VALUE = pl.col("key"), pl.col("time"), pl.col("value")


def before(column: pl.Expr) -> pl.Expr:
    """The column in the same key's previous row, or null."""
    return pl.when(KEY.eq(KEY.shift())).then(column.shift())


def after(column: pl.Expr) -> pl.Expr:
    """The column in the same key's next row, or null."""
    return pl.when(KEY.eq(KEY.shift(-1))).then(column.shift(-1))


def look_up(table: Sequence[int], index: pl.Expr, kind: type[pl.DataType] = pl.Int8) -> pl.Expr:
    return pl.lit(pl.Series(table, dtype=kind)).gather(index)


def _packed(rows: pl.DataFrame, keys: int, first: int, last: int) -> pl.Expr | None:
    """Key and time as one number that sorts as they do, if they fit and it is worth it."""
    span = last - first + 1
    if rows.height < FEW or keys * span >= 2**63:
        return None
    return KEY.cast(pl.Int64) * span + (TIME - first)


def in_order(rows: pl.DataFrame) -> pl.DataFrame:
    """By key and time. Rows that are equal in both come in any order."""
    if rows.height >= FEW:
        keys, first, last = rows.select(KEY.max(), first=TIME.min(), last=TIME.max()).row(0)
        # One column sorts three times as fast as two.
        if (both := _packed(rows, keys + 1, first, last)) is not None:
            return rows.sort(both)
    return rows.sort("key", "time")


def _by_key(rows: pl.DataFrame) -> pl.DataFrame:
    """Each key's rows keep their order."""
    if rows.height < FEW:
        return rows.sort("key", maintain_order=True)
    # Bare numbers sort faster than rows.
    both = KEY.cast(pl.UInt64) * 2**32 + pl.int_range(pl.len(), dtype=pl.UInt64)
    order = rows.select(both).to_series().rechunk().sort().cast(pl.UInt32, wrap_numerical=True)
    return rows.rechunk()[order]


def latest_at(trace: pl.DataFrame, times: Sequence[int]) -> list[pl.DataFrame]:
    """For each of some rising times, each key's last row up to it."""
    first, beyond = pl.col("first"), pl.col("beyond")
    rows = (
        trace.with_columns(first=pl.Series(times, dtype=pl.Int64).search_sorted(trace["time"]))
        .with_columns(beyond=after(first).fill_null(len(times)))
        .filter(first < beyond)
    )
    return [rows.filter(first <= n, beyond > n).select(trace.columns) for n in range(len(times))]


def running_sums(steps: pl.DataFrame) -> pl.DataFrame:
    """Each key's total after each of its timestamps."""
    total = VALUE.cast(pl.Int64).cum_sum()
    others = pl.when(KEY.ne_missing(KEY.shift())).then(total - VALUE).forward_fill()
    return (
        in_order(steps)
        .with_columns(value=total - others)
        .filter(TIME.ne_missing(TIME.shift(-1)) | KEY.ne_missing(KEY.shift(-1)))
    )


def changes(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(VALUE.ne_missing(VALUE.shift()) | KEY.ne_missing(KEY.shift()))


def latest(trace: pl.DataFrame) -> pl.DataFrame:
    return trace.filter(KEY.ne_missing(KEY.shift(-1)))


def lasting(trace: pl.DataFrame, delay_us: int | pl.Expr, when: pl.Expr) -> pl.DataFrame:
    """The chosen rows that still hold after the delay, moved to that moment."""
    outlasts = after(TIME).fill_null(NEVER) > TIME + delay_us
    return trace.filter(when & outlasts).with_columns(TIME + delay_us)


class Window:
    """The times from `start` to `end`, both included, and what is remembered from before."""

    def __init__(self, start: int, end: int, memory: Memory) -> None:
        self.start = start
        self.end = end
        # As each trace is settled, its entry moves on from before `start` to `end`.
        self.memory = dict(memory)
        self.traces: dict[str, pl.DataFrame] = {}
        # The first moment after `end` at which something changes with no new record.
        self.due = NEVER
        # The same without the short timers inside conditions, which mostly change no finding.
        self.delay_ends = NEVER

    def expect(self, times: pl.Series) -> None:
        pending = times.filter(times > self.end)
        if len(pending):
            self.delay_ends = min(self.delay_ends, pending.sort()[0])
            self.due = min(self.due, self.delay_ends)

    def settle(self, name: str, *proposals: pl.DataFrame) -> pl.DataFrame:
        """Turn proposed values into the trace `name`. Of one key and time, the last one counts.

        A single frame must have each key's rows in order. Further columns are carried along.
        """
        return self.keep(name, self.settled(self.memory.get(name), *proposals))

    def keep(self, name: str, trace: pl.DataFrame) -> pl.DataFrame:
        """Make this the trace `name`, whose last rows are carried into the next window."""
        self.traces[name], self.memory[name] = trace, latest(trace)
        return trace

    def settled(self, carried: pl.DataFrame | None, *proposals: pl.DataFrame) -> pl.DataFrame:
        """As `settle`, for a caller that keeps the last rows itself."""
        rows = pl.concat([each.cast({"key": pl.UInt32, "value": pl.Int8}) for each in proposals])
        if len(proposals) > 1:
            rows = rows.sort("key", "time", maintain_order=True)
        self.expect(rows["time"])
        rows = rows.filter(TIME.le(self.end)).with_columns(TIME.clip(lower_bound=self.start))
        return (
            _by_key(rows if carried is None else pl.concat([carried, rows]))
            .filter(TIME.ne_missing(after(TIME)))
            .filter(VALUE.ne(before(VALUE).fill_null(0)) | TIME.lt(self.start))
        )

    def with_earlier(self, name: str, trace: pl.DataFrame) -> pl.DataFrame:
        """The trace, with the row before the one that each key carries in."""
        earlier = self.memory.get(name, trace.clear())
        trace = pl.concat([earlier, trace]).sort("key", maintain_order=True)
        last_but_one = KEY.eq(KEY.shift(-1)) & KEY.ne_missing(KEY.shift(-2))
        self.memory[name] = trace.filter(last_but_one)
        return trace

    def sums(self, trace: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
        """For each group of keys, the weighted sum of their values: proposals keyed by group."""
        value = VALUE.cast(pl.Int64)
        steps = (
            trace.select(KEY, TIME.clip(self.start), step=value - before(value).fill_null(0))
            .join(members, on="key")
            .select(key="group", time=TIME, value=pl.col("step") * pl.col("weight"))
        )
        # A group whose members have no rows must still be proposed: the site may have changed.
        opening = members.select(key=pl.col("group").unique()).with_columns(
            time=pl.lit(self.start, pl.Int64), value=pl.lit(0, pl.Int64)
        )
        return running_sums(pl.concat([opening, steps]))
