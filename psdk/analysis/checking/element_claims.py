"""Claims about how the inputs of one element go together."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

from psdk.analysis.checking.claims import Claim, spread, tally
from psdk.analysis.checking.recording import SECOND, Recording, Span, Timeline
from psdk.model.site.aspects import meaning
from psdk.model.site.tables import Element
from psdk.model.state.meaning import KINDS

# A signal's relays and lamps have settled if none of them changes for so long.
_STEADY_US = 3 * SECOND
# A point leaves its position at most so long after a call that is a pulse.
_CALL_US = 10 * SECOND
_CALLS = ("called_left", "called_right")
# What a signal's other inputs are while it is clear, and the words for the opposite.
_WHILE_CLEAR = {
    "locked": (True, "with its route not locked"),
    "checked": (True, "with its route not checked"),
    "stick": (True, "with its stick down"),
    "lit": (True, "with no lamp lit"),
    "timer": (False, "with its release timer run"),
    "aux_release": (False, "during an emergency release"),
}


class _Aspect(NamedTuple):
    name: str
    means: str
    # The names of its information.
    called: str
    proved: str


def of_element(recording: Recording, element: Element, most: int) -> Iterator[Claim]:
    if element.kind == "signal":
        yield from _of_aspects(recording, element, most)
        yield from _of_signal(recording, element.id, most)
    elif element.kind == "section":
        yield from _of_section(recording, element.id, most)
    elif element.kind == "button":
        yield from _of_button(recording, element.id)
    elif element.kind in ("point", "derailer", "crossing"):
        yield from _of_positions(recording, element, most)


def clearings(recording: Recording, signal: str, state: str = "proceed") -> list[Span]:
    """The times for which a signal was clear, over changes of aspect and between flashes."""
    timeline = recording.timeline(signal, state)
    flash_us = recording.site.site.flash_phase_ms * 1000
    return timeline.spans(True, max(flash_us, SECOND)) if timeline else []


def settled(clearing: Span) -> int:
    """A moment early in a clearing, by which all relays have followed."""
    start, end = clearing
    return start + min(SECOND, (end - start) // 2)


def throws(recording: Recording, element: Element) -> dict[str, list[Span]]:
    """For each position, the times from leaving the other one to being detected in it."""
    stays = sorted(
        (*span, side)
        for side in KINDS[element.kind].deciding
        if (timeline := recording.timeline(element.id, side))
        for span in timeline.spans(True)
    )
    found: dict[str, list[Span]] = {side: [] for side in KINDS[element.kind].deciding}
    for (_, left, old), (arrived, _, new) in pairwise(stays):
        if old != new and left <= arrived:
            found[new].append((left, arrived))
    return found


def _middle(span: Span) -> int:
    return (span[0] + span[1]) // 2


def _of_positions(recording: Recording, element: Element, most: int) -> Iterator[Claim]:
    name, sides = element.id, KINDS[element.kind].deciding
    word = {side: recording.site.position_word(name, side) for side in sides}
    moves = {side: spread(found, most) for side, found in throws(recording, element).items()}

    def claim(key: str, topic: str, counts: tuple[int, int], found: str, unit: str) -> Claim:
        suspects = recording.lines(name, *sides, key, *(_CALLS if key in _CALLS else ()))
        return Claim(
            name, ("inputs", key), f"{key} {topic}", *counts, f"{name!r} {found}", unit, suspects
        )

    for side, other in (sides, sides[::-1]):
        here, there = recording.timeline(name, side), recording.timeline(name, other)
        if here and there:
            stays = spread(here.spans(True), most)
            counts = tally(
                (there.at(settled(stay)) or there.at(_middle(stay)) for stay in stays), False
            )
            found = f"is detected {word[other]} as well"
            yield claim(side, "alone", counts, found, f"times that it is detected {word[side]}")
        unit = f"throws to {word[side]}"
        if call := recording.timeline(name, f"called_{side}"):
            counts = tally(
                (call.was(True, left - _CALL_US, arrived) for left, arrived in moves[side]), True
            )
            yield claim(f"called_{side}", "first", counts, f"is not called {word[side]}", unit)
        if call := recording.timeline(name, f"called_{other}"):
            counts = tally((call.at(_middle(move)) for move in moves[side]), False)
            yield claim(f"called_{other}", "against", counts, f"is called {word[other]}", unit)
    if element.kind != "crossing" and (lock := recording.timeline(name, "locked")):
        counts = tally(
            (lock.at(_middle(move)) for found in moves.values() for move in found), False
        )
        yield claim("locked", "moving", counts, "is locked while it moves", "throws")


def _of_section(recording: Recording, name: str, most: int) -> Iterator[Claim]:
    clear, lock = recording.timeline(name, "clear"), recording.timeline(name, "locked")
    if clear and lock:
        ends = (end for _, end in clear.spans(False))
        around = [(lock.at(end - SECOND), lock.at(end + 2 * SECOND)) for end in ends]
        counts = tally(spread([new for old, new in around if old != new], most), False)
        found = f"{name!r} becomes locked, and not free,"
        unit = "times that its lock changes behind a train"
        suspects = recording.lines(name, "clear", "locked")
        yield Claim(name, ("inputs", "locked"), "lock", *counts, found, unit, suspects)


def _of_button(recording: Recording, name: str) -> Iterator[Claim]:
    length = recording.end - recording.start
    if (pressed := recording.timeline(name, "pressed")) and length >= 3600 * SECOND:
        counts = tally((pressed.at(recording.start + length * n // 20) for n in range(20)), False)
        found, unit = f"{name!r} is pressed", "moments spread over the log"
        suspects = recording.lines(name, "pressed")
        yield Claim(name, ("inputs", "pressed"), "rest", *counts, found, unit, suspects)


def _of_signal(recording: Recording, name: str, most: int) -> Iterator[Claim]:
    clear = clearings(recording, name)
    for key, (expected, words) in _WHILE_CLEAR.items():
        if timeline := recording.timeline(name, key):
            counts = tally(
                (timeline.at(settled(clearing)) for clearing in spread(clear, most)), expected
            )
            suspects = recording.lines(name, key, "proceed")
            found = f"{name!r} shows proceed {words}"
            yield Claim(name, ("inputs", key), key, *counts, found, "clearings", suspects)
    if timeline := recording.timeline(name, "requested"):
        rests = [(old[1], new[0]) for old, new in pairwise(clear)]
        counts = tally((timeline.at(_middle(rest)) for rest in spread(rests, most)), False)
        found, unit = f"the button of {name!r} stays pressed", "times that it stands at stop"
        suspects = recording.lines(name, "requested", "proceed")
        yield Claim(name, ("inputs", "requested"), "requested", *counts, found, unit, suspects)


def _aspects(element: Element) -> list[_Aspect]:
    """A signal's aspects. If none is named, its states serve as aspects."""
    states = ("stop", "shunt", "call_on", "proceed")
    if not element.aspects:
        named = (state for state in states if state in element.inputs)
        return [
            _Aspect(state, state, "called" if state == "proceed" else "", state) for state in named
        ]
    means = {aspect.name: state for state in states for aspect in meaning(element.aspects, state)}
    return [
        _Aspect(aspect.name, means[aspect.name], aspect.called_input, aspect.proved_input)
        for aspect in element.aspects
    ]


def _of_aspects(recording: Recording, element: Element, most: int) -> Iterator[Claim]:
    name, aspects = element.id, _aspects(element)
    calls = {
        aspect: timeline
        for aspect in aspects
        if (timeline := recording.timeline(name, aspect.called))
    }
    lamps = {
        aspect: timeline
        for aspect in aspects
        if (timeline := recording.timeline(name, aspect.proved))
    }
    wired = [
        key for aspect in aspects for key in (aspect.called, aspect.proved) if key in element.wired
    ]
    if len(wired) > len(calls) + len(lamps):
        # The log lacks one of its lines, so an aspect would be taken for another.
        return
    suspects = recording.lines(name, *wired)
    changes = sorted(
        {time for timeline in (*calls.values(), *lamps.values()) for time in timeline.times}
    )
    steady = [_middle(span) for span in pairwise(changes) if span[1] - span[0] >= _STEADY_US]
    # Runs of moments that follow each other, so that changes of aspect can be seen.
    runs = spread([steady[first : first + 10] for first in range(0, len(steady), 10)], most)
    moments = [time for run in runs for time in run]
    key = ("aspects",) if element.aspects else ("inputs", "proceed")

    def claim(topic: str, counts: tuple[int, int], found: str, unit: str) -> Claim:
        return Claim(name, key, topic, *counts, f"{name!r} {found}", unit, suspects)

    shown = {time: _highest(lamps, time) for time in moments}
    called = {time: _highest(calls, time) for time in moments}
    reds = [timeline for aspect, timeline in lamps.items() if aspect.means == "stop"]
    for aspect, lamp in lamps.items():
        lit, word = [time for time in moments if shown[time] == aspect], aspect.name
        if aspect in calls:
            counts = tally((lamp.at(time) for time in moments if called[time] == aspect), True)
            unit = f"times that {word} is called"
            yield claim(f"{word} proved", counts, f"does not prove {word}", unit)
            counts = tally((calls[aspect].at(time) for time in lit), True)
            unit = f"times that it proves {word}"
            yield claim(f"{word} called", counts, f"is not called to {word}", unit)
        if aspect.means == "proceed" and reds:
            counts = tally((reds[0].at(time) for time in lit), False)
            unit = f"times that it proves {word}"
            yield claim(f"{word} alone", counts, "has its stop lamp lit as well", unit)
    if not reds:
        return
    proceeding = [timeline for aspect, timeline in calls.items() if aspect.means == "proceed"]
    if proceeding:
        idle = [time for time in moments if all(call.at(time) is False for call in calls.values())]
        counts = tally((reds[0].at(time) for time in idle), True)
        yield claim("stop", counts, "has its stop lamp out", "times that nothing is called")
    steps = [pair for run in runs for pair in pairwise(run)]
    clears = [new for old, new in steps if reds[0].at(old) and reds[0].at(new) is False]
    if len(lamps) == len(aspects) > 1:
        counts = tally((shown[time] is not None for time in clears), True)
        yield claim("lamp", counts, "proves no aspect", "times that its stop lamp goes out")
    changed = Counter((shown[old], shown[new]) for old, new in steps)
    for low, high in combinations((aspect for aspect in lamps if aspect.means == "proceed"), 2):
        down, both = changed[high, low], changed[high, low] + changed[low, high]
        # A signal steps down only when the one ahead is put back, which is rare.
        if down < both / 2 or down >= len(clears) / 4:
            found = f"steps down from {high.name} to {low.name}"
            yield claim(found, (down, both), found, "changes between the two")


def _highest(timelines: dict[_Aspect, Timeline], time: int) -> _Aspect | None:
    true = [aspect for aspect, timeline in timelines.items() if timeline.at(time)]
    return true[-1] if true else None
