"""The element states that the interface's racks derive, from the lines that the recorder sees."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from psdk.model.site.description import Site
from psdk.model.site.mistakes import wired_inputs
from psdk.model.site.tables import Input, Module
from psdk.model.state.meaning import (
    DARK_PHASE,
    DISAGREES,
    FALSE,
    INFORMATION_NAMES,
    TRUE,
    element_state,
    reading,
)
from psdk.model.state.picture import Picture, Reading
from psdk.records import INVALID
from psdk.sim.clock import Clock
from psdk.sim.contacts import Record

_Key = tuple[str, str]


class Racks:
    def __init__(self, site: Site, clock: Clock, on_change: Callable[[], None]) -> None:
        self._settings, self._clock, self._on_change = site.site, clock, on_change
        self._kinds: dict[str, str] = {}
        self._readers: dict[str, list[tuple[_Key, Input]]] = defaultdict(list)
        for where, owner, kind, wired in wired_inputs(site):
            self._kinds[owner] = kind
            for line in wired.lines:
                self._readers[line].append(((owner, str(where[-1])), wired))
        self._flashing = {
            (element.id, name) for element in site.element for name in element.flashing
        }
        self._channels = {line: [INVALID] * 3 for line in site.line_names()}
        # What each contact or pair says, and since when.
        self._readings: dict[_Key, tuple[int, int]] = {}
        self._shown: dict[str, dict[str, int]] = defaultdict(dict)
        self._states: dict[str, Reading] = {}
        self._information: dict[_Key, Reading] = {}
        self.picture = Picture(self._states, self._information)

    def is_out(self, module: Module) -> bool:
        if channel := module.channel:
            return all(self._channels[line][channel - 1] == INVALID for line in module.lines)
        return all(self._voted(line) == INVALID for line in module.lines)

    def read(self, records: list[Record]) -> None:
        """Apply the records of the present instant."""
        for _, line, state, channel in records:
            for index in [channel - 1] if channel else range(3):
                self._channels[line][index] = state
        for _, line, _, _ in records:
            for key, wired in self._readers[line]:
                first, last = self._voted(wired.lines[0]), self._voted(wired.lines[-1])
                self._take(key, reading(wired.form, first, last))
        self._on_change()

    def _voted(self, line: str) -> int:
        one, two, three = self._channels[line]
        return one if one in (two, three) else two if two == three else INVALID

    def _take(self, key: _Key, value: int) -> None:
        now, phase = self._clock.now, self._settings.flash_phase_ms
        before, since = self._readings.get(key, (None, now))
        if value == before:
            return
        self._readings[key] = value, now
        if value == DISAGREES:
            self._unless_changed(key, self._settings.validity_timeout_ms, INVALID)
        elif key in self._flashing and (before, value) == (TRUE, FALSE) and now - since <= phase:
            self._show(key, FALSE, DARK_PHASE)
            self._unless_changed(key, phase, FALSE)
        else:
            self._show(key, value, value)

    def _unless_changed(self, key: _Key, delay_ms: int, value: int) -> None:
        def expire(was: tuple[int, int]) -> None:
            if self._readings[key] == was:
                self._show(key, value, value)
                self._on_change()

        self._clock.after(delay_ms, partial(expire, self._readings[key]))

    def _show(self, key: _Key, value: int, shown: int) -> None:
        (owner, name), now = key, self._clock.now
        self._information[key] = Reading(INFORMATION_NAMES[value], now)
        self._shown[owner][name] = shown
        self._states[owner] = Reading(element_state(self._kinds[owner], self._shown[owner]), now)
