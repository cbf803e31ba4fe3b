"""Measures the time that each point and derailer takes to reach each end, and its trend."""

import polars as pl

from psdk.analysis.analytics.recording import Recording
from psdk.analysis.analytics.scope import Scope
from psdk.model.state.derive import Traces
from psdk.model.state.meaning import ELEMENT_STATES, KINDS
from psdk.model.state.throws import shows_throws, thrown, throws
from psdk.model.state.traces import KEY, TIME, VALUE
from psdk.model.state.wiring import Wiring

# The trend compares the median of the latest days with that of the look-back before them.
RECENT_DAYS = 7
ENOUGH_THROWS = 5
NOTABLE_CHANGE = 0.1

_MS, _COUNT = pl.col("ms"), pl.col("count")
_END = {"key": pl.UInt32, "value": pl.Int8}
_MOVABLE = ("point", "derailer")


class Throws:
    """Counts the throws of each duration in milliseconds, without keeping the throws."""

    def __init__(self, scope: Scope, recording: Recording) -> None:
        self._scope, self._recording = scope, recording
        counted = {"ms": pl.Int64, "count": pl.Int64}
        parts = {"in_period": pl.Boolean, "recent": pl.Boolean}
        self._counts = pl.DataFrame(schema=_END | parts | counted)
        self._today = pl.DataFrame(schema=_END | {"day": pl.Date, "ms": pl.Int64})
        self._days: list[pl.DataFrame] = []

    def add(self, traces: Traces) -> None:
        scope, began = self._scope, pl.col("began")
        keys = [key for key, element in traces.wiring.elements.items() if element.kind in _MOVABLE]
        if traces.window.end < scope.look_back or not keys:
            return
        states = traces.elements.filter(KEY.is_in(thrown(traces.wiring)))
        new = (
            throws(traces.window.with_earlier("earlier", states), traces.window.start)
            .filter(KEY.is_in(keys), began.ge(scope.look_back))
            .filter(self._recording.observed(traces, began - 1, TIME).eq(TIME - began + 1))
            .select(
                KEY,
                VALUE,
                in_period=TIME.ge(scope.start),
                recent=TIME.ge(scope.start_of_last(RECENT_DAYS)),
                ms=(TIME - began + 500) // 1000,
                count=pl.lit(1, pl.Int64),
                day=scope.day_of(TIME),
            )
        )
        self._counts = (
            pl.concat([self._counts, new.drop("day")])
            .group_by(pl.exclude("count"))
            .agg(_COUNT.sum())
        )
        rows = pl.concat([self._today, new.select(self._today.columns)])
        over = pl.col("day").lt(pl.col("day").max())
        self._days.append(_by_day(rows.filter(over)))
        self._today = rows.filter(~over)

    def by_day(self, wiring: Wiring) -> pl.DataFrame:
        days = pl.concat([*self._days, _by_day(self._today)]).sort("day")
        return (
            _ends(wiring)
            .drop("nominal_s")
            .join(days, on=list(_END), maintain_order="left_right")
            .select(pl.exclude(*_END, "position"), "position")
        )

    def summary(self, wiring: Wiring) -> pl.DataFrame:
        """One row for each end of each point, with the points that have slowed most first."""
        in_period, recent = pl.col("in_period"), pl.col("recent")
        figures = (
            self._counts.sort("ms")
            .group_by(*_END)
            .agg(
                throws=_COUNT.filter(in_period).sum(),
                median_s=_median(in_period),
                longest_s=(_MS.filter(in_period).max() / 1000).round(3),
                earlier_throws=_COUNT.filter(~recent).sum(),
                earlier_median_s=_median(~recent),
                recent_throws=_COUNT.filter(recent).sum(),
                recent_median_s=_median(recent),
            )
        )
        earlier, change = pl.col("earlier_median_s"), pl.col("change")
        notable = pl.when(change.abs().ge(NOTABLE_CHANGE)).then(change)
        enough = pl.min_horizontal("earlier_throws", "recent_throws").ge(ENOUGH_THROWS)
        return (
            _ends(wiring)
            .join(figures, on=list(_END), how="left", maintain_order="left")
            .drop(*_END)
            .with_columns(pl.col("^.*throws$").fill_null(0))
            .with_columns(
                change=pl.when(enough & earlier.gt(0))
                .then(pl.col("recent_median_s") / earlier - 1)
                .round(4)
            )
            .with_columns(
                trend=pl.when(change.ge(NOTABLE_CHANGE))
                .then(pl.lit("slower"))
                .when(change.le(-NOTABLE_CHANGE))
                .then(pl.lit("faster"))
                .when(change.is_not_null())
                .then(pl.lit("steady"))
            )
            .sort(
                notable.max().over("point"), descending=True, nulls_last=True, maintain_order=True
            )
            .select(pl.exclude("position"), "position")
        )


def _median(chosen: pl.Expr) -> pl.Expr:
    """The median in seconds of sorted durations, each weighted by its count."""
    ms, count = _MS.filter(chosen), _COUNT.filter(chosen)
    twice_passed, total = count.cum_sum() * 2, count.sum()
    middle = ms.filter(twice_passed >= total).first() + ms.filter(twice_passed > total).first()
    return (middle / 2000).round(4)


def _by_day(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by(*_END, "day").agg(
        throws=pl.len(),
        median_s=(_MS.median() / 1000).round(4),
        longest_s=(_MS.max() / 1000).round(3),
    )


def _ends(wiring: Wiring) -> pl.DataFrame:
    nominal_ms = {element.id: element.throw_time_ms for element in wiring.site.element}
    rows = [
        (
            key,
            ELEMENT_STATES.index(end),
            element.id,
            end,
            (ms := nominal_ms[element.id]) and ms / 1000,
        )
        for key, element in wiring.elements.items()
        if element.kind in _MOVABLE and shows_throws(element)
        for end in KINDS[element.kind].deciding
    ]
    named = {"point": pl.String, "to": pl.String, "nominal_s": pl.Float64}
    words = [wiring.site.position_word(point, end) for _, _, point, end, _ in rows]
    ends = pl.DataFrame(rows, _END | named, orient="row")
    return ends.with_columns(position=pl.Series(words, dtype=pl.String))
