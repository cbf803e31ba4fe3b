"""The changes of the elements' states after a moment, as later moments would give them."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from psdk.model.interlocking.block import BlockAspect, block_signals, permitted
from psdk.model.interlocking.supervision import Supervisor
from psdk.model.state.derive import Traces, line_states
from psdk.model.state.meaning import ELEMENT_STATES, INFORMATION_NAMES
from psdk.model.state.moment import ElementState, Moment, appointments, described
from psdk.model.state.picture import Picture, Reading
from psdk.model.state.traces import TIME
from psdk.model.state.wiring import WiredElement
from psdk.records import INVALID, PASSIVE, UNKNOWN

K = TypeVar("K")
T = TypeVar("T")


class _ReadTracker(Mapping[K, Reading]):
    """A mapping that notes the keys that are read."""

    def __init__(self, readings: Mapping[K, Reading], read: set[Hashable]) -> None:
        self._readings, self._read = readings, read

    def __getitem__(self, name: K) -> Reading:
        self._read.add(name)
        return self._readings[name]

    def __iter__(self) -> Iterator[K]:
        return iter(self._readings)

    def __len__(self) -> int:
        return len(self._readings)


class Sequel:
    """Follows the elements from a moment on, for as long as its version of the site holds."""

    def __init__(self, opening: Moment) -> None:
        self._wiring = wiring = opening.wiring
        self._elements = {element.id: element for element in wiring.elements.values()}
        self._shown = opening.elements()
        self._wired = dict(opening.wired_states)
        self._states = dict(opening.picture.states)
        self._information = dict(opening.picture.information)
        self._lines = {
            key: (value, time)
            for key, time, value in line_states(opening.memory).select("key", TIME, "value").rows()
        }
        # The times at which a plug will have been out for long enough, if it stays out.
        self._timers: list[tuple[int, str]] = []
        self._flagged = {
            element.id
            for element in self._elements.values()
            if self._is_flagged(element, opening.at)
        }
        # Block aspects and locks are dear, so each is kept until something that it read changes.
        self._reads: dict[Hashable, set[Hashable]] = {}
        self._appointed: Mapping[str, Reading] = {}
        self._block: dict[str, BlockAspect] = {}
        self._locks: Mapping[str, dict[str, str]] = {}
        self._signals = list(block_signals(wiring.site.tracks))
        self._derive(set())

    @property
    def elements(self) -> dict[str, ElementState]:
        """The elements' states after the last change that has been given."""
        return dict(self._shown)

    def changes(self, traces: Traces) -> Iterator[tuple[int, dict[str, ElementState]]]:
        """The windows must come in order, and the first must start just after the moment."""
        steps: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for stage, trace in enumerate((traces.lines, traces.information, traces.elements)):
            news = trace.filter(TIME.ge(traces.window.start)).select(TIME, "key", "value")
            for time, key, value in news.rows():
                steps[time].append((stage, key, value))
        times = sorted(steps, reverse=True)
        while times or (self._timers and self._timers[0][0] <= traces.window.end):
            time = min(times[-1:] + [due for due, _ in self._timers[:1]])
            if changed := self._step(time, steps[times.pop()] if time in steps else []):
                yield time, changed

    def _step(self, time: int, rows: Iterable[tuple[int, int, int]]) -> dict[str, ElementState]:
        wiring, changed, touched = self._wiring, set[Hashable](), set[str]()
        for stage, key, value in rows:
            if stage == 0:
                self._lines[key] = value, time
                touched.update(served.id for served in wiring.elements_of_line.get(key, ()))
            elif stage == 1 and (wired := wiring.information.get(key)):
                self._information[wired.element, wired.name] = Reading(
                    INFORMATION_NAMES[value], time
                )
                changed.add((wired.element, wired.name))
                touched.add(wired.element)
            elif stage == 2 and (element := wiring.elements.get(key)) and element.information:
                self._wired[element.id] = Reading(ELEMENT_STATES[value], time)
                self._states[element.id] = self._wired[element.id]
                changed.add(element.id)
                touched.add(element.id)
        while self._timers and self._timers[0][0] <= time:
            touched.add(heapq.heappop(self._timers)[1])
        for name in touched:
            is_flagged = self._is_flagged(self._elements[name], time)
            (self._flagged.add if is_flagged else self._flagged.discard)(name)
        touched |= self._derive(changed) if changed else set()
        picture, news = Picture(self._states, self._information), {}
        for name in touched & self._elements.keys():
            state = described(
                wiring.site,
                self._elements[name],
                picture,
                name in self._flagged,
                self._block,
                self._locks,
            )
            if state != self._shown[name]:
                self._shown[name] = news[name] = state
        return news

    def _is_flagged(self, element: WiredElement, time: int) -> bool:
        lines = [self._lines.get(key, (UNKNOWN, time)) for key in element.lines]
        if element.shows_plug and lines and all(state == PASSIVE for state, _ in lines):
            due = max(since for _, since in lines) + self._wiring.timeout_us
            if due <= time:
                return True
            heapq.heappush(self._timers, (due, element.id))
        return any(state == INVALID for state, _ in lines)

    def _derive(self, changed: set[Hashable]) -> set[str]:
        """Gives the elements that may now look different."""
        site, touched = self._wiring.site, set[str]()

        def again(job: Hashable, work: Callable[[Picture], T], *, wired: bool = False) -> T | None:
            if job in self._reads and self._reads[job].isdisjoint(changed):
                return None
            self._reads[job] = read = set[Hashable]()
            states = self._wired if wired else self._states
            return work(Picture(_ReadTracker(states, read), _ReadTracker(self._information, read)))

        appointed = again("appointments", lambda now: appointments(site, now.states), wired=True)
        if appointed is not None:
            touched = {*appointed, *self._appointed}
            self._states |= {name: appointed.get(name, self._wired[name]) for name in touched}
            self._appointed, changed = appointed, changed | touched
        for signal in self._signals:
            if aspect := again((signal,), partial(permitted, site.tracks, signal=signal)):
                self._block[signal] = aspect
                touched.add(signal)
        if (
            site.route
            and (locks := again("locks", lambda now: Supervisor(site, now).locks())) is not None
        ):
            touched |= {*locks, *self._locks}
            self._locks = locks
        return touched
