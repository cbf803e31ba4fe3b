"""How the pages show a signal with named aspects.

At a change of aspect its lamps overlap, or are all out, for some tenths of a second. The model
calls that invalid or dark. The pages keep that state, and mark it as `changing` while it is brief.
"""

from collections.abc import Iterable, Mapping
from heapq import heappop, heappush
from typing import Any

from psdk.model.state.moment import ElementState, Moment

CHANGE_US = 1_000_000
Shown = Mapping[str, Any]
Frame = tuple[int, dict[str, Shown]]


def _lamps_in_doubt(element: ElementState) -> bool:
    """An invalid line is a failure from its first moment."""
    unsound = element["state"] in ("dark", "invalid")
    return "aspect" in element and unsound and "invalid" not in element["information"].values()


def _changing_until(moment: Moment, name: str, element: ElementState) -> int | None:
    if not _lamps_in_doubt(element):
        return None
    until = (moment.picture.states[name].since or moment.at - CHANGE_US) + CHANGE_US
    return until if moment.at < until else None


def marked(moment: Moment, elements: Mapping[str, ElementState]) -> dict[str, Shown]:
    return {
        name: {**element, "changing": True} if _changing_until(moment, name, element) else element
        for name, element in elements.items()
    }


def marked_frames(
    opening: Moment,
    elements: Mapping[str, ElementState],
    frames: Iterable[tuple[int, Mapping[str, ElementState]]],
    end: int,
) -> list[Frame]:
    """The frames that follow the opening, and one more wherever a change has taken too long."""
    latest, found = dict(elements), list[Frame]()
    limits = {
        name: _changing_until(opening, name, element) or 0 for name, element in elements.items()
    }
    timers = sorted((until, name) for name, until in limits.items() if until)
    for time, news in [*frames, (end, {})]:
        frame: dict[str, Shown] = {}
        while timers and timers[0][0] <= time:
            until, name = heappop(timers)
            if limits[name] == until and until < time:
                found.append((until, {name: latest[name]}))
            elif limits[name] == until:
                frame[name] = latest[name]
        for name, element in news.items():
            if not _lamps_in_doubt(element):
                limits[name] = 0
            elif element["state"] != latest[name]["state"]:
                limits[name] = time + CHANGE_US
                heappush(timers, (limits[name], name))
            latest[name] = element
            frame[name] = {**element, "changing": True} if time < limits[name] else element
        if frame:
            found.append((time, frame))
    return found


def in_words(element: Shown) -> str:
    """A signal's aspect, with the one that is called if that is another."""
    if element.get("changing"):
        return "changing"
    shown, called = element.get("aspect") or element["state"], element.get("called")
    return f"{shown}, {called} called" if called not in (None, shown) else str(shown)
