"""Throws that take too long or too short, and those that grow slower."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.meaning import ELEMENT_STATES
from psdk.model.state.throws import THROWS, throws
from psdk.model.state.traces import KEY, TIME, VALUE

from ..language.blocks import Drift, Timing
from ..language.vitals import NO, YES

_TOOK, _USUAL, _MEASURED = pl.col("took"), pl.col("usual"), pl.col("measured")
_PARTS = {"key": pl.UInt32, "part": pl.UInt32, "nominal": pl.Int64, "end": pl.Int8}


class Stopwatch:
    def __init__(self, checks: Mapping[int, Timing | Drift]) -> None:
        # Checks with the same numbers are worked out together.
        alike: dict[Timing | Drift, list[tuple[int, int, int | None, int | None]]] = defaultdict(
            list
        )
        for key, check in checks.items():
            if isinstance(check, Timing):
                numbers: Timing | Drift = replace(check, element=0, usual_us=None)
                alike[numbers].append((check.element, key, check.usual_us, None))
            else:
                numbers = replace(check, element=0, end="")
                alike[numbers].append((check.element, key, None, ELEMENT_STATES.index(check.end)))
        self._alike = {
            each: pl.DataFrame(rows, _PARTS, orient="row") for each, rows in alike.items()
        }
        timed = [key for key, check in checks.items() if isinstance(check, Timing)]
        self._timed = pl.DataFrame({"key": timed}, {"key": pl.UInt32})
        self._kept_throws = max((max(each.throws, each.enough) for each in alike), default=0)
        self._kept_us = max(
            (each.period_us for each in alike if isinstance(each, Drift)), default=0
        )

    def proposals(self, seen: Seen) -> Iterator[pl.DataFrame]:
        window = seen.window
        if self._timed.height:
            # A throw that arrived at the very end of the last window is over now.
            yield self._timed.with_columns(time=pl.lit(window.start, pl.Int64), value=NO)
        new = throws(seen) if self._alike else THROWS.to_frame()
        if new.is_empty():
            return
        known = window.memory.get("throws", THROWS.to_frame())
        moved = KEY.is_in(new["key"].unique().implode())
        rows = pl.concat([known.filter(moved), new]).sort("key", maintain_order=True)
        among_latest = pl.int_range(pl.len()).reverse().over("key", "value").lt(self._kept_throws)
        oldest_needed = TIME.filter(among_latest).min().over("key", "value") - self._kept_us
        kept = rows.filter(among_latest | TIME.gt(oldest_needed))
        window.memory["throws"] = pl.concat([known.filter(~moved), kept], rechunk=True)
        rows = rows.with_columns(took=TIME - pl.col("began"))
        for numbers, parts in self._alike.items():
            mine = rows.join(parts, on="key", maintain_order="left").sort(
                "part", maintain_order=True
            )
            found = _timed(numbers, mine) if isinstance(numbers, Timing) else _drift(numbers, mine)
            yield found.filter(pl.col("arrived").ge(window.start)).select(
                pl.col("part").alias("key"),
                TIME,
                VALUE.cast(pl.Int8),
                "began",
                pl.col("measured", "usual").round().cast(pl.Int64),
            )


def _timed(check: Timing, rows: pl.DataFrame) -> pl.DataFrame:
    enough = _TOOK.cum_count().ge(check.enough)
    median = pl.when(enough).then(_TOOK.rolling_median(check.throws, min_samples=1))
    limit = _USUAL * check.factor
    odd = rows.with_columns(
        usual=pl.coalesce("nominal", median.shift().over("part")), measured=_TOOK, arrived=TIME
    ).filter(_TOOK.gt(limit) if check.slower else _TOOK.lt(limit))
    both = [odd.with_columns(value=YES), odd.with_columns(TIME + 1, value=NO)]
    return pl.concat(both).sort("part", "time")


def _drift(check: Drift, rows: pl.DataFrame) -> pl.DataFrame:
    """The period ends with the last throw before the latest ones."""
    usual = _TOOK.rolling_median_by("time", f"{max(check.period_us, 1)}i", min_samples=check.enough)
    return (
        rows.filter(VALUE.eq(pl.col("end")))
        .with_columns(
            measured=_TOOK.rolling_median(check.throws).over("part"),
            usual=usual.shift(check.throws).over("part"),
            began=pl.col("began").shift(check.throws - 1).over("part"),
            arrived=TIME,
        )
        .drop_nulls("usual")
        .with_columns(value=pl.when(_MEASURED.ge(_USUAL * check.factor)).then(YES).otherwise(NO))
    )
