"""Finds when a signal last returned to stop, or to a lower aspect."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from psdk.analysis.excerpt import Excerpt
from psdk.model.site.aspects import meaning
from psdk.model.site.tables import Element
from psdk.model.state.meaning import KINDS
from psdk.model.state.moment import Moment
from psdk.model.state.picture import Picture
from psdk.store.history import History

SECOND = 1_000_000
# What puts a signal back does so within this time.
LEAD_US = 5 * SECOND
# So much is read before and after a change of aspect. What follows shows if it was a train.
_BEFORE_US, _AFTER_US = 120 * SECOND, 200 * SECOND
_MOST_EXCERPTS = 12
# Lamp relays are both down for less than a second as aspects change, and contacts bounce for less.
_STEADY_US, _BOUNCE_US = SECOND, 100_000
_STATES = ("stop", "shunt", "call_on", "proceed")


class AspectScale:
    """A signal's aspects as levels, with 0 for stop. A signal that is dark is at 0 too."""

    def __init__(self, signal: Element) -> None:
        self.signal = signal.id
        reds = meaning(signal.aspects, "stop")
        self._aspects = [
            aspect for aspect in signal.aspects if aspect not in reds and aspect.shown_input
        ]
        if "proceed" in signal.flashing:
            # Only the signal's state knows a flashing lamp from one that goes out.
            self._aspects = []
        stop = reds[0].name if reds else "stop"
        self.names = [stop, *([aspect.name for aspect in self._aspects] or _STATES[1:])]
        own = [
            name for aspect in signal.aspects for name in (aspect.called_input, aspect.proved_input)
        ]
        self.inputs = [
            name for name in ("called", *own, *KINDS["signal"].deciding) if name in signal.wired
        ]

    def called(self, picture: Picture) -> int | None:
        """The highest level that the signal's control relays allow. None if those are not wired."""
        if not self._aspects:
            top = len(self.names) - 1
            idle = 0 if picture.state(self.signal) not in _STATES[1:-1] else None
            return {"true": top, "false": idle}.get(picture.value(self.signal, "called") or "")
        values = [picture.value(self.signal, aspect.called_input) for aspect in self._aspects]
        highest = max((n for n, value in enumerate(values, 1) if value == "true"), default=0)
        down = (n for n, value in enumerate(values) if n >= highest and value == "false")
        return next(down, len(values)) if any(values) else None

    def level(self, picture: Picture) -> int | None:
        """The lower of the called and the shown level. None while that is not known."""
        if self._aspects:
            values = [
                picture.value(self.signal, aspect.shown_input or "") for aspect in self._aspects
            ]
            if "unknown" in values or "invalid" in values:
                return None
            shown = max((n for n, value in enumerate(values, 1) if value == "true"), default=0)
        elif (state := picture.state(self.signal)) in (*_STATES, "dark"):
            shown = 0 if state == "dark" else _STATES.index(state)
        else:
            return None
        called = self.called(picture)
        return shown if called is None else min(shown, called)


class Stay(NamedTuple):
    """A time for which a signal kept one level."""

    start: int
    end: int
    level: int | None
    excerpt: Excerpt


class Fall(NamedTuple):
    before: Stay
    after: Stay
    # Between the two, its level was not known for a while.
    unseen: bool


def last_fall(history: History, moment: Moment, scale: AspectScale) -> Fall | None:
    """The signal's last fall up to the moment, under the site that holds then."""
    after, unseen = None, False
    for stay in _stays(history, moment, scale):
        if stay.level is None:
            unseen = True
        elif after and after.level is not None and stay.level > after.level:
            return Fall(stay, after, unseen) if stay.end <= moment.at or unseen else None
        else:
            after, unseen = stay, False
    return None


def _stays(history: History, moment: Moment, scale: AspectScale) -> Iterator[Stay]:
    """The signal's stays, newest first. Only the minutes around changes of aspect are read."""
    wiring, signal = moment.wiring, scale.signal
    readings = (moment.picture.information[signal, name] for name in scale.inputs)
    changed = max(
        (reading.since for reading in readings if reading.since is not None), default=None
    )
    later = (
        version.since for version in history.catalog.model.wirings if version.since > moment.at
    )
    known_until = min(later, default=moment.at + _AFTER_US) - 1
    earliest, until = max(wiring.since, history.known_from), moment.at
    for _ in range(_MOST_EXCERPTS):
        if changed is None or changed <= earliest:
            return
        start = max(changed - _BEFORE_US, earliest)
        excerpt = Excerpt(history, wiring, start, min(changed + _AFTER_US, known_until))
        times = excerpt.times(signal, scale.inputs)
        # A change at the very start would lack its causes, and is left to the next excerpt.
        opens = start + LEAD_US if start > earliest else start
        changed = max((time for time in times if time < opens), default=None)
        first = start - 1 if changed is None else changed
        if any(gap.start < start for gap in excerpt.gaps):
            first = max((time for time in times if time < start), default=first)
        stays = _steady(excerpt, scale, [first, *(time for time in times if time > first)])
        # The moment may fall between one aspect and the next.
        past = sum(stay.start <= until for stay in stays)
        past += 0 < past < len(stays) and stays[past - 1].end <= until == moment.at
        yield from reversed(stays[:past])
        until = opens


def _steady(excerpt: Excerpt, scale: AspectScale, times: list[int]) -> list[Stay]:
    stays: list[Stay] = []
    for start, end in pairwise([*times, excerpt.end + _STEADY_US]):
        level = scale.level(excerpt.picture(start))
        if stays and stays[-1].level == level:
            start = stays.pop().start
        stays.append(Stay(start, end, level, excerpt))

    def counts(stay: Stay) -> bool:
        last = excerpt.picture(stay.end - 1)
        at_stop = stay.level == 0 and last.value(scale.signal, "stop") == "true"
        meant = at_stop or (stay.level is not None and scale.called(last) == stay.level)
        return stay.end - stay.start >= (_BOUNCE_US if meant else _STEADY_US)

    steady: list[Stay] = []
    counted = list(filter(counts, stays))
    for stay, following in zip_longest(counted, counted[1:]):
        # A signal's relays drop one after another, so it passes lower aspects on its way to stop.
        levels = (
            (steady[-1].level, stay.level, following.level) if steady and following else (None,)
        )
        if stay.end - stay.start < _STEADY_US and _descend(levels):
            continue
        joins = steady and steady[-1].level == stay.level
        steady.append(stay._replace(start=steady.pop().start) if joins else stay)
    return steady


def _descend(levels: Sequence[int | None]) -> bool:
    known = [level for level in levels if level is not None]
    return len(known) == len(levels) and all(high > low for high, low in pairwise(known))
