"""The faults that wait for a trigger, or that do more than change a reading."""

from collections.abc import Callable
from functools import partial

from psdk.sim.railway import Railway, Undo, undo_all
from psdk.sim.route_settings import POSITIONS
from psdk.sim.train import Train

_LOOK_MS = 100
_LATE_WARNING_MS, _WAITS_MS = 8000, 10_000
# Each throw takes this much more of the usual time, up to the limit.
_DRAG, _DRAG_LIMIT = 0.1, 1.35
_BOUNCE_MS = 300
_AUX_RELEASE_MS = 1000


def _nothing() -> None:
    pass


def _once(railway: Railway, attempt: Callable[[], Undo | None]) -> Undo:
    """Call `attempt` until it succeeds, or the fault ends."""
    begun: Undo | None = None

    def look() -> None:
        nonlocal begun
        begun = begun or attempt()

    stop = railway.clock.every(_LOOK_MS, look)
    return undo_all([stop, lambda: (begun or _nothing)()])


def _on_reaching(railway: Railway, element: str, state: str, action: Callable[[], None]) -> Undo:
    was = railway.equipment.actual[element]

    def look() -> None:
        nonlocal was
        before, was = was, railway.equipment.actual[element]
        if before != was == state:
            action()

    return railway.clock.every(_LOOK_MS, look)


def section_closed(railway: Railway, section: str) -> Undo:
    railway.signaller.closed.append(section)
    return partial(railway.signaller.closed.remove, section)


def point_dragging(railway: Railway, point: str) -> Undo:
    pace = railway.equipment.pace

    def worsen() -> None:
        pace[point] = min(pace.get(point, 1) + _DRAG, _DRAG_LIMIT)

    stop = _on_reaching(railway, point, "no_position", worsen)
    return undo_all([stop, lambda: pace.update({point: 1})])


def point_runs_away(railway: Railway, point: str) -> Undo:
    """A point throws by itself. A route that holds it throws it back once it is vacant."""

    def attempt() -> Undo | None:
        lie = railway.equipment.actual[point]
        if lie not in POSITIONS:
            return None
        railway.equipment.throw(point, POSITIONS[POSITIONS.index(lie) ^ 1])
        return _nothing

    return _once(railway, attempt)


def sticks_at_proceed(railway: Railway, signal: str) -> Undo:
    def attempt() -> Undo | None:
        clear = railway.equipment.actual[signal] == "proceed"
        return railway.equipment.force(signal, None, "proceed") if clear else None

    return _once(railway, attempt)


def signal_overrun(railway: Railway, signal: str) -> Undo:
    """A train gets no route from the signal, waits, draws past it, and at the end sets back."""
    equipment, signaller = railway.equipment, railway.signaller

    def is_deserted(section: str, train: Train) -> bool:
        around = {section, *railway.site.neighbourhood.neighbours[section]}
        others = (other for other in signaller.trains if other is not train)
        routes = (setting.route for setting in railway.interlocking.settings.values())
        return all(around.isdisjoint(other.claims()) for other in others) and not any(
            section in route.sections for route in routes
        )

    def attempt() -> Undo | None:
        shown = equipment.picture.states[signal]
        if shown.value != "stop" or railway.clock.now - (shown.since or 0) < _WAITS_MS:
            return None
        for train in signaller.trains:
            if (section := train.held_before(signal)) and is_deserted(section, train):
                equipment.occupy(section, 1)
                return partial(equipment.occupy, section, -1)
        return None

    signaller.withheld.append(signal)
    return undo_all([partial(signaller.withheld.remove, signal), _once(railway, attempt)])


def crossing_warns_late(railway: Railway, crossing: str) -> Undo:
    """The barriers work, but the warning waits until a train is nearly at the crossing."""
    equipment, section = railway.equipment, railway.site.tracks.section_around(crossing)
    withheld: list[Undo] = []

    def look() -> None:
        trains = railway.signaller.trains
        if section and any(train.due_ms(section) <= _LATE_WARNING_MS for train in trains):
            give()
        elif not withheld and equipment.picture.value(crossing, "warning") == "false":
            withheld.append(equipment.force(crossing, "warning", False))

    def give() -> None:
        if withheld:
            withheld.pop()()

    return undo_all([railway.clock.every(_LOOK_MS, look), give])


def button_stuck(railway: Railway, button: str) -> Undo:
    """A button is pressed, which is counted, and does not come back."""
    railway.equipment.press(button)
    return railway.equipment.force(button, None, "pressed")


def counts_twice(railway: Railway, counter: str) -> Undo:
    def count() -> None:
        railway.clock.after(_BOUNCE_MS, railway.equipment.force(counter, None, "off_rest"))

    return _on_reaching(
        railway, counter, "at_rest", partial(railway.clock.after, _BOUNCE_MS, count)
    )


def route_false_lock(railway: Railway, route: str) -> Undo:
    """A route's locking relay picks up, whatever else is set. An auxiliary release ends that."""
    unlock = railway.equipment.force(route, None, "locked")
    button = next(entry.aux_button for entry in railway.site.route if entry.id == route)

    def undo() -> None:
        if route in railway.interlocking.settings:
            unlock()
            return
        railway.equipment.press(button)
        railway.clock.after(_AUX_RELEASE_MS, unlock)
        railway.clock.after(
            2 * _AUX_RELEASE_MS, railway.equipment.force(route, "aux_release", True)
        )

    return undo


def route_drops(railway: Railway, route: str) -> Undo:
    """A route loses its locking before a movement has entered it."""

    def attempt() -> Undo | None:
        setting = railway.interlocking.settings.get(route)
        if not setting or setting.stage != "locked" or setting.ending or setting.reached:
            return None
        railway.interlocking.drop(setting)
        return _nothing

    return _once(railway, attempt)
