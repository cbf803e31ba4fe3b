"""The interface's racks, processors, concentrators and links, and the log that they keep."""

from collections import Counter
from collections.abc import Callable

from psdk.model.site.description import Site
from psdk.model.telegrams.codebook import Channel, Codebook
from psdk.records import INVALID
from psdk.sim.clock import Clock, SeededRandom
from psdk.sim.contacts import Contacts

# Time, unit, kind and text.
UnitEvent = tuple[int, str, str, str]

_DATA_EVERY_MS = 900_000


class Units:
    def __init__(
        self, site: Site, codebook: Codebook, clock: Clock, contacts: Contacts, rng: SeededRandom
    ) -> None:
        self._site, self._channels = site, codebook.channel
        self._clock, self._contacts, self._rng = clock, contacts, rng
        racks = [module.rack for module in site.module]
        racks += [channel.rack for channel in self._channels]
        self._racks = list(dict.fromkeys(filter(None, racks)))
        self._paired = [unit for channel in self._channels for unit in _units_of(channel)]
        members = [name for group in site.group for name in group.members]
        self.names = list(dict.fromkeys([*self._racks, *self._paired, *members]))
        self.events: list[UnitEvent] = []
        self.on_change: Callable[[], None] = lambda: None
        # The channel that is in use. It stays so until it fails.
        self.active: Channel | None = None
        self._failures: Counter[str] = Counter()
        self._states: dict[str, str] = {}
        self._cut_off: dict[str, list[Callable[[], None]]] = {}
        self._settle()

    def log(self, unit: str, kind: str, text: str) -> None:
        self.events.append((self._clock.now, unit, kind, text))

    def state(self, unit: str, state: str) -> None:
        if self._states.get(unit) != state:
            self._states[unit] = state
            self.log(unit, "state", state)

    def is_down(self, unit: str | None) -> bool:
        return self._states.get(unit or "") == "down"

    def fail(self, unit: str, why: str) -> Callable[[], None]:
        """Make a unit fail, and return the function that mends it."""

        def change(step: int, kind: str, text: str) -> None:
            self._failures[unit] += step
            self.log(unit, kind, text)
            self._settle()

        change(1, "error", why)
        return lambda: change(-1, "normal", "It answers again")

    def log_operating_data(self) -> None:
        for rack in self._racks:
            if not self.is_down(rack):
                heat, supply = self._rng.between(31, 36), self._rng.between(23.8, 24.3)
                self.log(rack, "data", f"Temperature {heat:.1f} C; supply {supply:.1f} V")
        self._clock.after(_DATA_EVERY_MS, self.log_operating_data)

    def _settle(self) -> None:
        down = set(+self._failures)
        for group in self._site.group:
            if sum(not self._failures[member] for member in group.members) < group.needs:
                down.update(group.serves)
        usable = [channel for channel in self._channels if down.isdisjoint(_units_of(channel))]
        if self.active not in usable:
            # As little as possible changes over.
            kept = set(_units_of(self.active))
            self.active = max(
                usable, key=lambda channel: len(kept & {*_units_of(channel)}), default=None
            )
        for unit in self.names:
            role = "active" if unit in _units_of(self.active) else "standby"
            self.state(unit, "down" if unit in down else role if unit in self._paired else "up")
        for rack in self._racks:
            if rack not in down:
                for undo in self._cut_off.pop(rack, ()):
                    undo()
            elif rack not in self._cut_off:
                lines = (
                    (line, module.channel or 0)
                    for module in self._site.module
                    if module.rack == rack
                    for line in module.lines
                )
                self._cut_off[rack] = [
                    self._contacts.distort(*pair, lambda _: INVALID) for pair in lines
                ]
        self.on_change()


def _units_of(channel: Channel | None) -> list[str]:
    return [unit for unit in (channel.rack, channel.link) if unit] if channel else []
