"""The faults that wait for an occasion, or do more than change what is read."""

from collections.abc import Callable
from functools import partial

from psdk.sim.settings import POSITIONS
from psdk.sim.train import Train
from psdk.sim.works import Undo, Works

_LOOK_MS = 100
_LATE_WARNING_MS, _WAITS_MS = 8000, 10_000
# Each throw takes this much more of the usual time, up to the limit.
_DRAG, _DRAG_LIMIT = 0.1, 1.35
_BOUNCE_MS = 300
_AUX_RELEASE_MS = 1000


def _nothing() -> None:
    pass


def _watch(works: Works, look: Callable[[], None]) -> Undo:
    """Look now, and again and again until the fault ends."""
    ended = False

    def again() -> None:
        if not ended:
            works.agenda.after(_LOOK_MS, again)
            look()

    def undo() -> None:
        nonlocal ended
        ended = True

    again()
    return undo


def _once(works: Works, attempt: Callable[[], Undo | None]) -> Undo:
    """Try until it happens, or the fault ends."""
    begun: Undo | None = None

    def look() -> None:
        nonlocal begun
        begun = begun or attempt()

    stop = _watch(works, look)

    def undo() -> None:
        stop()
        (begun or _nothing)()

    return undo


def _on_reaching(works: Works, element: str, state: str, action: Callable[[], None]) -> Undo:
    was = works.plant.actual[element]

    def look() -> None:
        nonlocal was
        before, was = was, works.plant.actual[element]
        if before != was == state:
            action()

    return _watch(works, look)


def section_closed(works: Works, section: str) -> Undo:
    works.signaller.closed.append(section)
    return partial(works.signaller.closed.remove, section)


def point_dragging(works: Works, point: str) -> Undo:
    pace = works.plant.pace

    def worsen() -> None:
        pace[point] = min(pace.get(point, 1) + _DRAG, _DRAG_LIMIT)

    stop = _on_reaching(works, point, "no_position", worsen)

    def undo() -> None:
        stop()
        pace[point] = 1

    return undo


def point_runs_away(works: Works, point: str) -> Undo:
    """A route that holds it throws it back once it is vacant."""

    def attempt() -> Undo | None:
        lie = works.plant.actual[point]
        if lie not in POSITIONS:
            return None
        works.plant.throw(point, POSITIONS[POSITIONS.index(lie) ^ 1])
        return _nothing

    return _once(works, attempt)


def sticks_at_proceed(works: Works, signal: str) -> Undo:
    def attempt() -> Undo | None:
        clear = works.plant.actual[signal] == "proceed"
        return works.plant.force(signal, None, "proceed") if clear else None

    return _once(works, attempt)


def signal_overrun(works: Works, signal: str) -> Undo:
    """No route is set from it. A train waits there, draws past it, and at the end sets back."""
    plant, signaller = works.plant, works.signaller

    def is_deserted(section: str, train: Train) -> bool:
        around = {section, *works.site.neighbourhood.neighbours[section]}
        others = (each for each in signaller.trains if each is not train)
        routes = (each.route for each in works.interlocking.settings.values())
        return all(around.isdisjoint(each.claims()) for each in others) and not any(
            section in each.sections for each in routes
        )

    def attempt() -> Undo | None:
        shown = plant.picture.states[signal]
        if shown.value != "stop" or works.agenda.now - (shown.since or 0) < _WAITS_MS:
            return None
        for train in signaller.trains:
            if (section := train.held_before(signal)) and is_deserted(section, train):
                plant.occupy(section, 1)
                return partial(plant.occupy, section, -1)
        return None

    signaller.withheld.append(signal)
    set_back = _once(works, attempt)

    def undo() -> None:
        signaller.withheld.remove(signal)
        set_back()

    return undo


def crossing_warns_late(works: Works, crossing: str) -> Undo:
    """The barriers work. The warning waits until a train is nearly there."""
    plant, section = works.plant, works.site.tracks.section_around(crossing)
    withheld: list[Undo] = []

    def look() -> None:
        trains = works.signaller.trains
        if section and any(each.due_ms(section) <= _LATE_WARNING_MS for each in trains):
            give()
        elif not withheld and plant.picture.value(crossing, "warning") == "false":
            withheld.append(plant.force(crossing, "warning", False))

    def give() -> None:
        if withheld:
            withheld.pop()()

    stop = _watch(works, look)

    def undo() -> None:
        stop()
        give()

    return undo


def button_stuck(works: Works, button: str) -> Undo:
    """It is pressed, which is counted, and does not come back."""
    works.plant.press(button)
    return works.plant.force(button, None, "pressed")


def counts_twice(works: Works, counter: str) -> Undo:
    def count() -> None:
        works.agenda.after(_BOUNCE_MS, works.plant.force(counter, None, "off_rest"))

    return _on_reaching(works, counter, "at_rest", partial(works.agenda.after, _BOUNCE_MS, count))


def route_false_lock(works: Works, route: str) -> Undo:
    """Its locking relay picks up, whatever else is set. It ends with an auxiliary release."""
    unlock = works.plant.force(route, None, "locked")
    button = next(each.aux_button for each in works.site.route if each.id == route)

    def undo() -> None:
        if route in works.interlocking.settings:
            unlock()
            return
        works.plant.press(button)
        works.agenda.after(_AUX_RELEASE_MS, unlock)
        works.agenda.after(2 * _AUX_RELEASE_MS, works.plant.force(route, "aux_release", True))

    return undo


def route_drops(works: Works, route: str) -> Undo:
    """It loses its locking before a movement has entered it."""

    def attempt() -> Undo | None:
        setting = works.interlocking.settings.get(route)
        if not setting or setting.stage != "locked" or setting.ending or setting.reached:
            return None
        works.interlocking.drop(setting)
        return _nothing

    return _once(works, attempt)
