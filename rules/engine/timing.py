"""Throws that take too long or too short, and those that grow slower."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from psdk.model.state.changes import Changes
from psdk.model.state.meaning import ELEMENT_STATES
from psdk.model.state.throws import ENDS, THROWS, thrown, throws
from psdk.model.state.traces import KEY, TIME, VALUE, by_key

from ..language.blocks import Drift, Timing
from .episodes import Identity

_TOOK, _USUAL, _MEASURED = pl.col("took"), pl.col("usual"), pl.col("measured")
_PARTS = {"key": pl.UInt32, "part": pl.UInt32, "nominal": pl.Int64, "end": pl.Int8}


class Verdict(NamedTuple):
    """The verdict on a throw that has arrived. Of a drift, only its changes are given."""

    identity: Identity
    time: int
    is_odd: bool
    began: int
    measured_us: int
    usual_us: int


class Stopwatch:
    """Judges throws by their medians, in frames. It has no work in a window in which none ends."""

    def __init__(self, checks: Mapping[Identity, Timing | Drift]) -> None:
        self._identities = list(checks)
        # A rule's checks with the same numbers are worked out together.
        self._alike: dict[str, dict[Timing | Drift, list[tuple[int | None, ...]]]] = {}
        for part, ((rule, _, _), check) in enumerate(checks.items()):
            alike = self._alike.setdefault(rule, defaultdict(list))
            if isinstance(check, Timing):
                row = check.element, part, check.usual_us, None
                alike[replace(check, element=0, usual_us=None)].append(row)
            else:
                end = ELEMENT_STATES.index(check.end)
                alike[replace(check, element=0, end="")].append((check.element, part, None, end))
        self.rules = list(self._alike)
        self._kept_throws = max((max(own.throws, own.enough) for own in checks.values()), default=0)
        self._kept_us = max(
            (check.period_us for check in checks.values() if isinstance(check, Drift)), default=0
        )

    def throws(self, changes: Changes) -> pl.DataFrame | None:
        """The remembered and the new throws of the elements that have a new one."""
        window, moved = changes.window, {*changes.moved("elements")} & {*thrown(changes.wiring)}
        arrived = [
            key
            for key in moved
            if any(state in ENDS for _, state in changes.within("elements", key))
        ]
        if not arrived or not self.rules:
            return None
        new = throws(changes.states(arrived), window.start)
        known = window.memory.get("throws", THROWS.to_frame())
        has_new = KEY.is_in(arrived)
        rows = by_key(pl.concat([known.filter(has_new), new]))
        among_latest = pl.int_range(pl.len()).reverse().over("key", "value").lt(self._kept_throws)
        oldest_needed = TIME.filter(among_latest).min().over("key", "value") - self._kept_us
        kept = rows.filter(among_latest | TIME.gt(oldest_needed))
        window.memory["throws"] = pl.concat([known.filter(~has_new), kept], rechunk=True)
        return rows.with_columns(took=TIME - pl.col("began"))

    def verdicts(self, rule: str, throws: pl.DataFrame, start: int) -> Iterator[Verdict]:
        """The verdicts on the throws from `start` on, in order for each part."""
        for numbers, parts in self._alike[rule].items():
            own = pl.DataFrame(parts, _PARTS, orient="row")
            rows = own.join(throws, on="key", maintain_order="left_right")
            if isinstance(numbers, Timing):
                found = _timed(numbers, rows).filter(TIME.ge(start))
            else:
                is_change = pl.struct("part", "is_odd").rle_id().is_first_distinct()
                found = _drift(numbers, rows).filter(TIME.ge(start)).filter(is_change)
            times = pl.col("measured", "usual").round().cast(pl.Int64)
            for part, *rest in found.select("part", TIME, "is_odd", "began", times).iter_rows():
                yield Verdict(self._identities[part], *rest)


def _timed(check: Timing, rows: pl.DataFrame) -> pl.DataFrame:
    enough = _TOOK.cum_count().ge(check.enough)
    median = pl.when(enough).then(_TOOK.rolling_median(check.throws, min_samples=1))
    limit = _USUAL * check.factor
    return rows.with_columns(
        usual=pl.coalesce("nominal", median.shift().over("part")), measured=_TOOK, is_odd=True
    ).filter(_TOOK.gt(limit) if check.slower else _TOOK.lt(limit))


def _drift(check: Drift, rows: pl.DataFrame) -> pl.DataFrame:
    """The period ends with the last throw before the latest ones."""
    usual = _TOOK.rolling_median_by("time", f"{max(check.period_us, 1)}i", min_samples=check.enough)
    return (
        rows.filter(VALUE.eq(pl.col("end")))
        .with_columns(
            measured=_TOOK.rolling_median(check.throws).over("part"),
            usual=usual.shift(check.throws).over("part"),
            began=pl.col("began").shift(check.throws - 1).over("part"),
        )
        .drop_nulls("usual")
        .with_columns(is_odd=_MEASURED.ge(_USUAL * check.factor).fill_null(False))
    )
