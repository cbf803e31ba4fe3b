"""Finds the times in which a logger did not record, by the burst of states with which it restarts.

Nothing is stored: a gap follows from the records around it, whatever files they came in.
"""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from psdk.model.state.derive import line_states
from psdk.model.state.traces import TIME
from psdk.records import ACTIVE, BEGINNING, PASSIVE, UNKNOWN
from psdk.store import listings
from psdk.store.history import CHUNK, History, spans

# The setting in which an incident's store has its gaps, since their restarts may lie beyond it.
INCIDENT_GAPS = "incident gaps"

# A pause of this length comes before a burst, and ends it. One is looked at for so long.
_PAUSE_US, _BURST_US = 3_000_000, 30_000_000
# A burst goes on for this long after its last repeat.
_TAIL_US = 500_000
# A burst has half of all lines, or so many. And at least so many of its records are repeats.
_MANY_LINES, _FEWEST_REPEATS = 32, 3
# It writes each line once, so few of its records are a line's second.
_MOST_AGAIN = 0.2
# If no state has changed, a shorter silence is no restart.
_SHORTEST_US = 10_000_000
_DAY_US = 86_400_000_000

_LINE, _STATE, _WAS, _RUN = pl.col("line"), pl.col("state"), pl.col("was"), pl.col("run")


class Gap(NamedTuple):
    # The last record before it, and the first of the restart.
    start: int
    end: int
    source: str
    # The lines that the restart wrote, and how many of them had changed meanwhile.
    lines: tuple[int, ...]
    changed: int


def between(history: History, start: int, end: int) -> list[Gap]:
    """The gaps that touch a period, in order."""
    if history.catalog.period:
        brought = json.loads(history.session.setting(INCIDENT_GAPS) or "[]")
        gaps = [Gap(a, b, source, tuple(lines), n) for a, b, source, lines, n in brought]
        return [gap for gap in gaps if gap.start <= end and gap.end >= start]
    # A TD message repeats the bits that it does not change.
    files = [
        source
        for source in history.sources
        if not source.live and not source.format.startswith("TD")
    ]
    last = max((source.last_time or BEGINNING for source in files), default=BEGINNING)
    first = history.recorded_from
    if first is None or start > last or end < first:
        return []
    start = max(start, first)
    end = last if end >= last else listings.neighbour(history, end, later=True) or last
    ids = [source.id for source in files]
    pieces = spans(history.session, start, end, CHUNK)
    return [gap for piece in pieces for gap in _ending_within(history, *piece, ids)]


def unknown_during(
    gaps: Sequence[Gap], records: pl.DataFrame, start: int, end: int
) -> pl.DataFrame:
    """A period's records, with each gap's lines UNKNOWN in it, so that it is no evidence."""
    rows = [
        (time, line, 0, UNKNOWN)
        for gap in gaps
        if (time := max(gap.start + 1, start)) < gap.end and time <= end
        for line in gap.lines
    ]
    if not rows:
        return records
    known = records.select("time", "line", "channel", "state")
    blanks = pl.DataFrame(rows, known.schema, orient="row")
    return pl.concat([known, blanks]).sort("time", maintain_order=True)


def _ending_within(history: History, start: int, end: int, files: list[int]) -> Iterator[Gap]:
    opens = (listings.neighbour(history, start, later=False) or start) - _PAUSE_US
    records = history.records(opens, end + _BURST_US)
    enough = max(_FEWEST_REPEATS, min(_MANY_LINES, len(history.catalog.line_names) // 2))
    by_line = records.group_by("line", "channel").agg(
        _STATE.first(), again=_STATE.eq(_STATE.shift()).sum()
    )
    if by_line["line"].n_unique() < enough:
        return
    opening = line_states(history.moment(opens - 1).memory)
    carried = _LINE.replace_strict(
        opening["key"], opening["value"], default=pl.lit(UNKNOWN, pl.Int8)
    )
    # Most logs repeat nothing, and that is quick to tell.
    if by_line.select((pl.col("again") + _STATE.eq(carried)).sum()).item() < _FEWEST_REPEATS:
        return
    rows = records.with_columns(
        was=_STATE.shift().over("line", "channel").fill_null(carried),
        silence=TIME.diff(),
    ).with_columns(
        repeats=_STATE.eq(_WAS) & _STATE.is_in([ACTIVE, PASSIVE]) & pl.col("source").is_in(files),
        run=pl.col("silence").ge(_PAUSE_US).fill_null(True).cum_sum(),
    )
    repeats = rows.filter("repeats")
    if repeats.height < _FEWEST_REPEATS:
        return
    began = TIME.first().over("run")
    bursts = (
        rows.filter(_RUN.is_in(repeats["run"].implode()))
        .filter(began + _BURST_US >= TIME)
        .filter(TIME.filter("repeats").max().over("run") + _TAIL_US >= TIME)
        .filter(
            pl.struct("line", "channel").is_first_distinct().mean().over("run") >= 1 - _MOST_AGAIN
        )
        .unique(["run", "line"], keep="first", maintain_order=True)
        .group_by("run", maintain_order=True)
        .agg(
            pl.col("time", "silence", "source").first(),
            _LINE,
            pl.col("repeats").sum(),
            changed=(_STATE.ne(_WAS) & _WAS.ne(UNKNOWN)).sum(),
        )
        .filter(TIME.is_between(start, end), pl.col("repeats") >= _FEWEST_REPEATS)
        .filter(_LINE.list.len() >= enough, pl.col("silence").is_not_null())
        .with_columns(previous=TIME - pl.col("silence"))
    )
    # Where the records before the silence have repeats too, this logger writes them all the time.
    times, previous = repeats["time"], bursts["previous"]
    habit = times.search_sorted(previous, "right") > times.search_sorted(previous - _PAUSE_US)
    for burst in bursts.filter(~habit).iter_rows(named=True):
        source = history.sources[burst["source"]]
        gap = Gap(
            burst["previous"], burst["time"], source.title, tuple(burst["line"]), burst["changed"]
        )
        if gap.changed or not _is_routine(history, gap, opens_file=source.first_time == gap.end):
            yield gap


def _is_routine(history: History, gap: Gap, *, opens_file: bool) -> bool:
    """Whether a burst that changed nothing is only an export's opening, or a timed refresh."""
    if gap.end - gap.start < (_DAY_US if opens_file else _SHORTEST_US):
        return True
    period = gap.end - 2 * _DAY_US - _BURST_US, gap.end + 2 * _DAY_US + _BURST_US
    others = history.session.during(*period).rows(
        """SELECT min(time) FROM records WHERE time BETWEEN ? AND ? GROUP BY time // ?
           HAVING count(DISTINCT line) >= ?""",
        *(*period, _BURST_US, 0.9 * len(gap.lines)),
    )
    away = [time - gap.end for (time,) in others if abs(time - gap.end) > _BURST_US]
    # A refresh is one of three that are evenly spaced: in their middle, or at either end.
    return any(
        abs(other - factor * step) <= _PAUSE_US
        for step in sorted(away, key=abs)[:4]
        for other in away
        for factor in (-1, 2)
    )
