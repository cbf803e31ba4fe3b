"""Remarks on a signal's aspect, where its route's conditions do not explain it."""

from collections.abc import Sequence
from datetime import datetime

from psdk.analysis.falls import SECOND
from psdk.analysis.going_back import WentBack
from psdk.model.interlocking.supervision import Condition
from psdk.model.site import aspects
from psdk.model.state.moment import Moment

# A signal obeys its conditions within this time, also if its own train puts it back late.
_OBEYS_S = 10
_CONTROLLED = ("main", "combined", "shunting")
_ENDINGS = {"train": "was used by a train", "cancelled": "was cancelled"}


def remarks_on(
    moment: Moment, signal: str, route: str, judged: Sequence[Condition], fall: WentBack | None
) -> list[str]:
    """The remarks about a signal. `judged` are the conditions of its likeliest route."""
    if route == signal and not judged:
        return [f"The site describes no route from {signal}."]
    state, broken = (
        moment.picture.state(signal),
        [condition for condition in judged if condition.is_broken],
    )
    if state == "proceed":
        lasting = [
            condition
            for condition in broken
            if moment.at - (condition.since or 0) >= _OBEYS_S * SECOND
        ]
        names = ", ".join(dict.fromkeys(condition.element for condition in lasting))
        warning = (
            f"{signal} shows proceed although conditions have been broken for over {_OBEYS_S} s "
            f"({names}). That may be a wrong-side failure: see psdk analyse."
        )
        return [warning] * bool(lasting)
    remarks = []
    if any(condition.role == "route" for condition in broken):
        is_called = moment.picture.state(route) == "appointed"
        remarks.append(
            f"{route} is called, but it is not set."
            if is_called
            else f"No route from {signal} is set. {route} is the nearest to being satisfied."
        )
    if state == "dark" and (lamp := _missing_lamp(moment, signal)):
        remarks.append(lamp)
    elif state in ("stop", "dark") and judged and all(condition.ok for condition in judged):
        reason = _spent(route, judged, fall) or _held_by(moment, signal, route, judged)
        remarks.append(f"All its logged conditions hold, but {reason}.")
    return remarks


def _relays(moment: Moment, element: str, name: str) -> str:
    return ", ".join(moment.wiring.site.inputs_of(element)[name].lines)


def _missing_lamp(moment: Moment, signal: str) -> str | None:
    picture, named = moment.picture, moment.wiring.site.tracks.elements[signal].aspects
    called = aspects.called(signal, named, picture)
    wanted = next(
        (
            (aspect.name, aspect.proved_input)
            for aspect in named
            if aspect.name == called and aspect.proved
        ),
        None,
    )
    if not wanted and picture.value(signal, "called") == "true":
        wanted = "proceed", "proceed"
    if not wanted:
        return None
    word, name = wanted
    return f"{signal} is called to {word}, but no lamp proves it ({_relays(moment, signal, name)})."


def _spent(route: str, judged: Sequence[Condition], fall: WentBack | None) -> str | None:
    """Words for a route that is set but already used: a signal clears once for each setting."""
    locked = next(
        (
            condition.since
            for condition in judged
            if condition.role == "route" and "locked" in condition.inputs
        ),
        None,
    )
    if not fall or fall["cause"] not in _ENDINGS or locked is None:
        return None
    if locked > datetime.fromisoformat(fall["time"]).timestamp() * SECOND:
        return None
    return f"{route} {_ENDINGS[fall['cause']]}, and has not been released since"


def _held_by(moment: Moment, signal: str, route: str, judged: Sequence[Condition]) -> str:
    picture = moment.picture
    down = [
        f"{words} ({_relays(moment, element, name)})"
        for element, name, words in (
            (route, "checked", "its route check is down"),
            (signal, "checked", "its route check is down"),
            (signal, "stick", "its stick is down"),
        )
        if picture.value(element, name) == "false"
    ]
    if down:
        return " and ".join(dict.fromkeys(down))
    is_controlled = moment.wiring.site.tracks.elements[signal].type in _CONTROLLED
    if is_controlled and all(condition.role != "route" for condition in judged):
        return "the log does not show whether a route is set"
    if picture.value(signal, "called") == "true":
        lamps = _relays(moment, signal, "proceed")
        return f"it is called to proceed, and its lamps do not follow ({lamps})"
    if picture.value(signal, "called") == "false":
        relays = _relays(moment, signal, "called")
        return (
            f"its control relay is down ({relays}): it has failed, or waits for what is not logged"
        )
    return "it is held by something that is not logged"
