"""The stretches of time in which something holds."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import reduce
from statistics import fmean

SECOND = 1_000_000


class Spans:
    """Spans of time, sorted and apart. Each includes its start, and excludes its end."""

    def __init__(self, spans: Iterable[tuple[int, int]] = ()) -> None:
        self.starts: list[int] = []
        self.ends: list[int] = []
        for start, end in spans:
            if self.ends and start <= self.ends[-1]:
                self.ends[-1] = max(end, self.ends[-1])
            elif start < end:
                self.starts.append(start)
                self.ends.append(end)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self.starts, self.ends, strict=True)

    def __len__(self) -> int:
        return len(self.starts)

    def __contains__(self, time: int) -> bool:
        return self.around(time) is not None

    def __or__(self, other: "Spans") -> "Spans":
        return Spans(sorted([*self, *other]))

    def __and__(self, other: "Spans") -> "Spans":
        return Spans(
            (max(start, other.starts[index]), min(end, other.ends[index]))
            for start, end in self
            for index in range(bisect_right(other.ends, start), bisect_left(other.starts, end))
        )

    @property
    def total(self) -> int:
        return sum(self.ends) - sum(self.starts)

    def around(self, time: int) -> tuple[int, int] | None:
        index = bisect_right(self.starts, time) - 1
        if index >= 0 and time < self.ends[index]:
            return self.starts[index], self.ends[index]
        return None

    def longer_than(self, length: int) -> "Spans":
        return Spans((start, end) for start, end in self if end - start > length)

    def share_of(self, times: Iterable[int]) -> float:
        """The share of these moments that lie within the spans, from 0 to 1."""
        return fmean([time in self for time in times] or [0])


def first_between(times: list[int], start: int, end: int) -> int | None:
    """The first of these sorted times from `start` to `end`."""
    index = bisect_left(times, start)
    return times[index] if index < len(times) and times[index] <= end else None


def all_of(several: Iterable[Spans]) -> Spans:
    return reduce(Spans.__and__, several)


def any_of(several: Iterable[Spans]) -> Spans:
    return Spans(sorted(span for spans in several for span in spans))
