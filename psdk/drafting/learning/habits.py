"""Describes each line's habits: what it follows, how long it stays up, and what it excludes."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from psdk.drafting.learning.log import Log, Trace
from psdk.drafting.learning.spans import SECOND

# The work grows with the square of the lines.
MOST_LINES = 1_000

_ENOUGH = 20
_NEARLY_ALL = 0.9
# So many of a line's operations, and of the log's moments, are looked at.
_OPERATIONS, _MOMENTS = 200, 2_000
_FOLLOWS_US = 10 * SECOND
# Two lines overlap for less than this as one takes over from the other.
_CHANGE_US = SECOND

# A line, and "picks" or "drops".
Motion = tuple[str, str]


def habits_of(log: Log) -> dict[str, str]:
    """A sentence with its evidence, for each line that has worked often enough."""
    traces = {line: log.of_line(line) for line in log.lines}
    traces = {line: trace for line, trace in traces.items() if len(trace.rises) >= _ENOUGH}
    if not 0 < len(traces) <= MOST_LINES:
        return {}
    changes = sorted(
        (time, (line, motion))
        for line, trace in traces.items()
        for motion, times in _motions(trace)
        for time in times
    )
    moments = [time + _CHANGE_US for time, _ in changes[:: len(changes) // _MOMENTS + 1]]
    up_at = {
        line: sum(1 << index for index, time in enumerate(moments) if time in trace.true)
        for line, trace in traces.items()
    }
    return {
        line: "; ".join(
            [
                *_follows(line, trace, changes),
                _stays(trace),
                *_excludes(line, traces, up_at, len(moments)),
            ]
        )
        for line, trace in traces.items()
    }


def _motions(trace: Trace) -> tuple[tuple[str, list[int]], ...]:
    return ("picks", trace.rises), ("drops", trace.falls)


def _follows(line: str, trace: Trace, changes: list[tuple[int, Motion]]) -> Iterator[str]:
    """Of the changes that nearly always come just before the line's own, the latest."""
    for motion, every in _motions(trace):
        times = every[:: len(every) // _OPERATIONS + 1]
        delays: dict[Motion, list[int]] = defaultdict(list)
        for time in times:
            first, last = (bisect_left(changes, (at,)) for at in (time - _FOLLOWS_US, time))
            for other, at in {other: at for at, other in changes[first:last]}.items():
                delays[other].append(time - at)
        usual = [
            (median(own), other, len(own))
            for other, own in delays.items()
            if len(own) >= _NEARLY_ALL * len(times) and other[0] != line
        ]
        if usual:
            delay, (leader, its_motion), count = min(usual)
            yield (
                f"{motion} {delay / SECOND:.2f} s after {leader!r} {its_motion}, "
                f"{count:,} of {len(times):,} times"
            )


def _stays(trace: Trace) -> str:
    """How long it is off rest. The rarest twentieth at either end is left out."""
    word, spans = ("down", trace.false) if trace.share > 0.5 else ("up", trace.true)
    lengths = sorted((end - start) / SECOND for start, end in spans)
    rare = len(lengths) // 20
    return (
        f"stays {word} for {lengths[rare]:,.1f} to {lengths[-1 - rare]:,.1f} s, "
        f"{len(lengths) - 2 * rare:,} of {len(lengths):,} times"
    )


def _excludes(
    line: str, traces: dict[str, Trace], up_at: dict[str, int], moments: int
) -> Iterator[str]:
    """The line that chance would most often have had up together with this one."""
    apart = [other for other in traces if not up_at[line] & up_at[other] and other != line]
    for other in sorted(apart, key=lambda other: -up_at[other].bit_count())[:1]:
        by_chance = up_at[line].bit_count() * up_at[other].bit_count() / moments
        together = (traces[line].true & traces[other].true).longer_than(_CHANGE_US)
        if by_chance >= _ENOUGH and not together:
            yield f"was never up with {other!r} in {len(traces[line].rises):,} operations"
