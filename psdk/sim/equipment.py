"""The field equipment, as it is and as the interlocking sees it. It makes no safety checks."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from psdk.model.site.description import Site
from psdk.model.state.meaning import KINDS
from psdk.model.state.picture import Picture, Reading
from psdk.sim.clock import Clock, SeededRandom
from psdk.sim.contacts import Contacts

_THROW_MS = 4000
_WARNING_MS, _BARRIER_MS = 14_000, 8000
_PRESS_MS, _LET_GO_MS, _COUNT_MS = 900, 100, 400
_FLASH_MS = 500
_AT_START = {
    "section": "clear",
    "point": "left",
    "derailer": "on",
    "signal": "stop",
    "crossing": "open",
    "key_lock": "locked",
    "block": "up",
}
_SOUND_AT_START = ("main_filament", "at_rest")


class Equipment:
    def __init__(self, site: Site, clock: Clock, contacts: Contacts, rng: SeededRandom) -> None:
        self._site, self._clock, self._contacts, self._rng = site, clock, contacts, rng
        self._kinds: dict[str, str] = {element.id: element.kind for element in site.element}
        self._kinds |= dict.fromkeys(site.table.routes, "route")
        self._kinds |= {auto.id: "through_working" for auto in site.through_working}
        self.on_change: list[Callable[[], None]] = []
        # The truth. Faults come between it and the picture.
        self.actual: dict[str, str] = {}
        self._flags: dict[tuple[str, str], bool] = {}
        self._forced: dict[str, list[tuple[str | None, str | bool]]] = defaultdict(list)
        self._states: dict[str, Reading] = {}
        self._information: dict[tuple[str, str], Reading] = {}
        self.picture = Picture(self._states, self._information)
        self.state = self.picture.state
        # The factor by which a fault changes a point's throw time.
        self.pace: dict[str, float] = {}
        # The routes whose locking relay is up, rightly or not.
        self.locked_routes: set[str] = set()
        self.vehicles: Counter[str] = Counter()
        self._busy: set[str] = set()
        self._flashes: Counter[str] = Counter()

        asked = [route.needs for route in site.table.routes.values()]
        asked += [auto.needs for auto in site.through_working]
        switches = {name: state for needs in asked for name, state in needs.items()}
        for name, kind in self._kinds.items():
            state = _AT_START.get(kind, KINDS[kind].states[-1])
            if kind == "point":
                state = site.tracks.elements[name].normal or state
            elif kind == "indication":
                state = switches.get(name, state)
            self._flags |= {(name, flag): flag in _SOUND_AT_START for flag in KINDS[kind].other}
            self.show(name, state)

    def show(self, element: str, state: str) -> None:
        if self.actual.get(element) != state:
            self.actual[element] = state
            self._refresh(element)
            if self._kinds[element] == "signal":
                self._flashes[element] += 1
                if state in self._site.tracks.elements[element].flashing:
                    self._flash(element, self._flashes[element], lit=True)

    def flag(self, element: str, name: str, value: bool) -> None:
        if self._flags[element, name] != value:
            self._flags[element, name] = value
            self._refresh(element)

    def force(self, element: str, name: str | None, value: str | bool) -> Callable[[], None]:
        """Force one information, or with no name the whole state. Return the undo function."""
        self._forced[element].append((name, value))
        self._refresh(element)

        def undo() -> None:
            self._forced[element].remove((name, value))
            self._refresh(element)

        return undo

    def occupy(self, section: str, vehicles: int) -> None:
        if section:
            self.vehicles[section] += vehicles
            self.show(section, "occupied" if self.vehicles[section] else "clear")

    def throw(self, point: str, position: str) -> None:
        if point not in self._busy and self.actual[point] != position:
            nominal = self._site.tracks.elements[point].throw_time_ms or _THROW_MS
            took = nominal * self._rng.between(0.95, 1.05) * self.pace.get(point, 1)
            self.show(point, "no_position")
            self._move(point, took, position)

    def work_crossing(self, crossing: str, *, closed: bool) -> None:
        """Move a crossing one step toward being closed and locked, or open."""
        state = self.actual[crossing]
        if crossing in self._busy:
            return
        if state == "moving":
            self._move(crossing, _BARRIER_MS, "closed" if closed else "open")
        elif state == "closed":
            self.flag(crossing, "locked", closed)
            if not closed:
                self._move(crossing, 500, "moving")
        else:
            self.flag(crossing, "warning", closed)
            if closed:
                self._move(crossing, _WARNING_MS, "moving")

    def press(self, button: str | None) -> None:
        """Press a button, and count it once. Requests while it is down share the same press."""
        if button and button not in self._busy and self.state(button) != "pressed":
            self._busy.add(button)
            self._clock.after(_PRESS_MS + _LET_GO_MS, partial(self._busy.remove, button))
            self._pulse(button, "pressed", "released", _PRESS_MS)
            for element in self._site.element:
                if element.kind == "counter" and element.button == button:
                    self._clock.after(
                        100, partial(self._pulse, element.id, "off_rest", "at_rest", _COUNT_MS)
                    )

    def _pulse(self, element: str, state: str, rest: str, length_ms: int) -> None:
        self.show(element, state)
        self._clock.after(length_ms, partial(self.show, element, rest))

    def _move(self, element: str, delay_ms: float, state: str) -> None:
        def arrive() -> None:
            self._busy.remove(element)
            self.show(element, state)

        self._busy.add(element)
        self._clock.after(delay_ms, arrive)

    def _flash(self, signal: str, turn: int, *, lit: bool) -> None:
        if self._flashes[signal] == turn:
            aspect = self.actual[signal]
            self._contacts.set(signal, aspect, lit and self.state(signal) == aspect)
            self._clock.after(_FLASH_MS, partial(self._flash, signal, turn, lit=not lit))

    def _refresh(self, element: str) -> None:
        kind, forced = KINDS[self._kinds[element]], dict(self._forced.get(element, ()))
        state = str(forced.pop(None, self.actual[element]))
        lit = {state}
        if self._kinds[element] == "route" and state != "free":
            lit = set(kind.deciding[kind.deciding.index(state) :])
        elif state == "call_on":
            lit.add("stop")
        values = {name: name in lit for name in kind.deciding}
        values |= {name: self._flags[element, name] for name in kind.other}
        now = self._clock.now
        for name, true in values.items():
            value = bool(forced.get(name, true))
            word = "true" if value else "false"
            if self.picture.value(element, name) != word:
                self._information[element, name] = Reading(word, now)
                self._contacts.set(element, name, value)
        if self.state(element) != state:
            self._states[element] = Reading(state, now)
            if self._kinds[element] == "route":
                self.locked_routes.discard(element)
                if state == "locked":
                    self.locked_routes.add(element)
        for listener in self.on_change:
            listener()
