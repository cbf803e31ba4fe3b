"""Follows the trains that pass a signal from section to section, by the log alone.

A train occupies the next section before it clears this one, and clears the next one later. Another
train may do the same by chance, but not for most of the trains of a route.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import NamedTuple

from psdk.analysis.checking.claims import FEWEST, MOST_OF, spread
from psdk.analysis.checking.element_claims import clearings
from psdk.analysis.checking.recording import SECOND, Recording, Span

# Track relays are not all equally quick.
_SLACK_US = 3 * SECOND
# A train may be on track that is not logged for so long.
_UNSEEN_US = 120 * SECOND
# A signal returns to stop at most so long after the section that puts it back has dropped.
_REPLACED_US = 5 * SECOND
# Trains are followed for so many sections more than their route has.
_FURTHER = 6


class Occupation(NamedTuple):
    start: int
    end: int
    section: str


@dataclass
class Way:
    """The path that most of a group of trains took."""

    sections: list[str]
    # For each of those, how many of the trains were followed into it, and out of how many.
    counts: list[tuple[int, int]]
    # The signals that the trains put back, each with the index of the section beyond it.
    signals: dict[str, int] = field(default_factory=dict)
    # For any section, the largest share of the trains that may have run into it at one place.
    shares: dict[str, float] = field(default_factory=dict)
    # Trains went back from the last section.
    turned: bool = False


class Traffic:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._neighbours = recording.site.neighbourhood.neighbours
        self.occupations = {
            element.id: timeline.spans(False)
            for element in recording.site.element
            if element.kind == "section" and (timeline := recording.timeline(element.id, "clear"))
        }
        self._entries: dict[tuple[str, str], dict[Span, Occupation]] = {}

    @cached_property
    def _forward(self) -> list[Occupation]:
        return sorted(
            Occupation(*span, name) for name, own in self.occupations.items() for span in own
        )

    @cached_property
    def _backward(self) -> list[Occupation]:
        """The occupations with time reversed, in which a search finds where trains came from."""
        return sorted(map(_mirrored, self._forward))

    def first_after(self, section: str, time: int) -> Span | None:
        own = self.occupations.get(section, [])
        index = bisect_left(own, (time,))
        return own[index] if index < len(own) else None

    def entries(self, signal: str, state: str = "proceed") -> dict[Span, Occupation]:
        """The clearings that a train ended, each with the occupation that it began."""
        if (signal, state) not in self._entries:
            self._entries[signal, state] = dict(self._find_entries(signal, state))
        return self._entries[signal, state]

    def _find_entries(self, signal: str, state: str) -> Iterator[tuple[Span, Occupation]]:
        clear = clearings(self._recording, signal, state)
        sample, leads = spread(clear, 40), defaultdict(list)
        for _, end in sample:
            for near in _starting(self._forward, end - _REPLACED_US, end + SECOND // 2):
                leads[near.section].append(end - near.start)
        most = max(map(len, leads.values()), default=0)
        if most >= max(2, len(sample) / 2):
            usual = [name for name, found in leads.items() if len(found) >= MOST_OF * most]
            firsts = {max(usual, key=lambda name: median(leads[name]))}
        else:
            # It is put back behind the train, or by hand.
            routes = self._recording.site.table.routes.values()
            firsts = {
                route.sections[0] for route in routes if route.start == signal and route.sections
            }
        for start, end in clear:
            found = [
                Occupation(*span, name)
                for name in firsts
                if (span := self.first_after(name, start))
            ]
            if found and min(found).start <= end + SECOND // 2:
                yield (start, end), min(found)

    @cached_property
    def _passed(self) -> dict[Occupation, list[str]]:
        passed = defaultdict(list)
        for element in self._recording.site.element:
            for entry in self.entries(element.id).values() if element.kind == "signal" else ():
                passed[entry].append(element.id)
        return passed

    def onward(self, entries: Sequence[Occupation], described: Sequence[str]) -> Way:
        """The trains' path from the section in which they put their signal back."""
        return self._follow(self._forward, entries, described, forward=True)

    def behind(self, entries: Sequence[Occupation], described: Sequence[str]) -> list[str]:
        """The sections that the trains came by, in running order."""
        mirrored = [_mirrored(entry) for entry in entries]
        return self._follow(self._backward, mirrored, described, forward=False).sections[:0:-1]

    def _follow(
        self,
        everything: list[Occupation],
        entries: Sequence[Occupation],
        described: Sequence[str],
        *,
        forward: bool,
    ) -> Way:
        [(first, count)] = Counter(entry.section for entry in entries).most_common(1)
        trains = [entry for entry in entries if entry.section == first]
        way = Way([first], [(count, len(entries))])
        while len(way.sections) < len(described) + _FURTHER and len(trains) >= MOST_OF * FEWEST:
            options = _options(everything, trains, _SLACK_US, self._neighbours)
            needed = MOST_OF * len(trains)
            back = options.get(way.sections[-2], {}) if way.sections[1:] else {}
            way.turned = len(back) > len(trains) - needed
            options = {name: found for name, found in options.items() if name not in way.sections}
            if not way.signals:
                for name, found in options.items():
                    way.shares[name] = max(way.shares.get(name, 0), len(found) / len(trains))
            usual = {name: found for name, found in options.items() if len(found) >= needed}
            if not usual and forward and not way.signals:
                later = _options(everything, trains, _UNSEEN_US, self._neighbours)
                pending = (name for name in described if name not in way.sections)
                usual = {
                    name: later[name] for name in pending if len(later.get(name, ())) >= needed
                }
            chosen = _nearest(usual, described) if usual else None
            if forward:
                for signal in self._signals(options, usual[chosen] if chosen else {}, len(trains)):
                    way.signals.setdefault(signal, len(way.sections))
            if not chosen:
                break
            way.sections.append(chosen)
            way.counts.append((len(usual[chosen]), len(trains)))
            trains = list(usual[chosen].values())
        return way

    def _signals(
        self,
        options: dict[str, dict[Occupation, Occupation]],
        onward: dict[Occupation, Occupation],
        trains: int,
    ) -> list[str]:
        """The signals that most of the trains pass no later than they enter the next section."""
        votes = Counter(
            signal
            for found in options.values()
            for train, following in found.items()
            if following.start <= onward.get(train, following).start
            for signal in self._passed.get(following, ())
        )
        return [signal for signal, count in votes.most_common() if count > trains / 2]


def _mirrored(occupation: Occupation) -> Occupation:
    return Occupation(-occupation.end, -occupation.start, occupation.section)


def _starting(everything: list[Occupation], first: int, last: int) -> list[Occupation]:
    return everything[bisect_left(everything, (first,)) : bisect_right(everything, (last + 1,))]


def _options(
    everything: list[Occupation],
    trains: Sequence[Occupation],
    unseen_us: int,
    neighbours: Mapping[str, Collection[str]],
) -> dict[str, dict[Occupation, Occupation]]:
    """For each section, the trains that may have run on into it, each with that occupation."""
    found: dict[str, dict[Occupation, Occupation]] = defaultdict(dict)
    for train in trains:
        meanwhile = _starting(everything, train.start, train.end + unseen_us)
        # Trains that the timetable has cross each other do so every time, so it is no chance.
        near = {train.section, *neighbours[train.section]}
        elsewhere = [occupation for occupation in meanwhile if occupation.section not in near]
        for following in meanwhile:
            if following.end < train.end - _SLACK_US or following.section == train.section:
                continue
            if following.section in near or not any(
                neighbouring.section in neighbours[following.section]
                and neighbouring.start < following.start <= neighbouring.end
                for neighbouring in elsewhere
            ):
                found[following.section].setdefault(train, following)
    return found


def _nearest(usual: dict[str, dict[Occupation, Occupation]], described: Collection[str]) -> str:
    """The nearest of the sections that a long train is in at once: entered and left first."""

    def lag(name: str) -> tuple[float, float]:
        pairs = usual[name].items()
        return median(new.start - old.start for old, new in pairs), median(
            new.end - old.end for old, new in pairs
        )

    def lies_before(name: str, other: str) -> bool:
        both = [
            (occupation, usual[other][train])
            for train, occupation in usual[name].items()
            if train in usual[other]
        ]
        between = sum(
            nearer.start <= further.start and nearer.end <= further.end + _SLACK_US
            for nearer, further in both
        )
        return between >= MOST_OF * len(both)

    ranked = sorted(usual, key=lag)
    expected = next((name for name in ranked if name in described), None)
    return next(
        name for name in ranked if not expected or name == expected or lies_before(name, expected)
    )
