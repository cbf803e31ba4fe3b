"""The open line: block directions, block signals, and automatic through working."""

from collections import Counter
from contextlib import suppress
from functools import partial

from psdk.model.interlocking.block import aspect_of, block_signals
from psdk.model.interlocking.routes import Route
from psdk.model.interlocking.supervision import Supervisor
from psdk.model.site.description import Site
from psdk.model.site.tables import Run, ThroughWorking
from psdk.sim.clock import Clock
from psdk.sim.equipment import Equipment
from psdk.sim.interlocking import Interlocking
from psdk.sim.route_settings import RefusedError

_LINK_MS, _RELAY_MS = 600, 150


class OpenLine:
    def __init__(
        self, site: Site, clock: Clock, equipment: Equipment, interlocking: Interlocking
    ) -> None:
        self._site, self._layout, self._clock = site, site.tracks, clock
        self._equipment, self._interlocking = equipment, interlocking
        self._signals = [
            element
            for element in map(site.tracks.elements.__getitem__, block_signals(site.tracks))
            if element.inputs or element.type == "line_start"
        ]
        self._blocks = [element.id for element in site.element if element.kind == "block"]
        # The trains that a neighbour has offered, and that have not yet run in.
        self.announced: Counter[str] = Counter()
        # The line-start signals that a train is running up to, its route already released.
        self._expecting: set[str] = set()
        self._turning: set[str] = set()
        self._occupied_since: dict[tuple[str, int], int] = {}
        interlocking.on_cycle.append(self._cycle)
        interlocking.on_run_through.append(self._expect)

    def _expect(self, route: Route) -> None:
        if route.target in block_signals(self._layout):
            self._expecting.add(route.target)

    def working(self) -> list[ThroughWorking]:
        return [
            auto for auto in self._site.through_working if self._equipment.actual[auto.id] == "on"
        ]

    def switch_on(self, automatic: ThroughWorking) -> None:
        supervisor = Supervisor(self._site, self._equipment.picture)
        first = supervisor.through_working(automatic)[0]
        if first.ok is False:
            raise RefusedError(f"{first.element} is {first.found}")
        if self._turning or self._interlocking.settings or any(self.announced.values()):
            raise RefusedError("a train is being offered")
        self._equipment.show(automatic.id, "on")

    def runs(self, block: str, direction: str) -> bool:
        return block not in self._turning and self._equipment.state(block) == direction

    def turn(self, block: str, direction: str) -> None:
        """Turn a block line: the neighbour first, each relay on the way, and last the requester."""
        if self._equipment.actual[block] == direction:
            raise RefusedError(f"{block} is {direction} already")
        lines = [block]
        for automatic in self.working():
            if any(run.block == block for run in automatic.runs):
                lines = self._coupled(automatic, direction)
        for line in lines:
            needed = any(
                line in other.route.needs for other in self._interlocking.settings.values()
            )
            if needed or line in self._turning or not self._at_rest(line):
                raise RefusedError(f"{line} is not at rest")
        delay = 0
        for line in lines:
            chain = self._layout.elements[line].chain or [line]
            self._turning.add(line)
            self._equipment.flag(line, "requested", True)
            for relay in reversed(chain) if direction == "up" else chain:
                delay += _LINK_MS
                self._clock.after(delay, partial(self._equipment.show, relay, "changing"))
                self._clock.after(
                    delay + _RELAY_MS, partial(self._equipment.show, relay, direction)
                )
        self._clock.after(delay + _LINK_MS, partial(self._turned, lines))

    def _coupled(self, automatic: ThroughWorking, direction: str) -> list[str]:
        """The block lines that turn as one under through working, the far one first."""
        for run in automatic.runs:
            for route in map(self._site.table.routes.__getitem__, run.routes):
                clear = all(self._equipment.state(section) == "clear" for section in route.sections)
                if route.id in self._interlocking.settings or not clear:
                    raise RefusedError(f"{route.id} is in use")
        runs = sorted(automatic.runs, key=lambda run: run.direction == direction)
        return list(dict.fromkeys(run.block for run in runs))

    def _turned(self, lines: list[str]) -> None:
        for line in lines:
            self._turning.remove(line)
            self._equipment.flag(line, "requested", False)

    def _at_rest(self, block: str) -> bool:
        sections = self._layout.block_sections.get(block, ())
        leaving = (self._layout.guarded(signal)[0].block for signal in self._expecting)
        return (
            not self.announced[block]
            and all(self._equipment.state(section) == "clear" for section in sections)
            and block not in leaving
        )

    def _cycle(self) -> None:
        equipment = self._equipment
        self._expecting = set(filter(self._is_approached, self._expecting))
        locked = [
            other for other in self._interlocking.settings.values() if other.stage == "locked"
        ]
        targets = {other.route.target for other in locked if not other.ending} | self._expecting
        for signal in self._signals:
            aspect = aspect_of(self._layout, equipment.picture, signal.id)
            wanted = signal.type == "block" or signal.id in targets
            equipment.show(signal.id, aspect if wanted else "stop")
        for block in self._blocks:
            equipment.flag(block, "at_rest", self._at_rest(block))
        for automatic in self._site.through_working:
            on = equipment.actual[automatic.id] == "on"
            called = [
                on and self._is_called(automatic, number) for number in range(len(automatic.runs))
            ]
            for run, is_called in zip(automatic.runs, called, strict=True):
                if is_called:
                    self._set_through(run)
            unlocked = (other.stage != "locked" for other in self._interlocking.settings.values())
            equipment.flag(automatic.id, "setting", on and any(unlocked))

    def _is_approached(self, signal: str) -> bool:
        before = self._layout.stretch_before(signal)
        return bool(before) and self._equipment.vehicles[before[0].name] > 0

    def _is_called(self, automatic: ThroughWorking, number: int) -> bool:
        """Whether a train has approached for the delay, so that a power dip sets no routes."""
        run, key, now = automatic.runs[number], (automatic.id, number), self._clock.now
        occupied = any(self._equipment.state(section) != "clear" for section in run.approach)
        if not occupied or not self.runs(run.block, run.direction):
            self._occupied_since.pop(key, None)
            return False
        if key not in self._occupied_since:
            self._occupied_since[key] = now
            self._clock.after(automatic.delay_ms, self._interlocking.wake)
        return now - self._occupied_since[key] >= automatic.delay_ms

    def _set_through(self, run: Run) -> None:
        if any(name in self._interlocking.settings for name in run.routes):
            return
        with suppress(RefusedError):
            for route in map(self._site.table.routes.__getitem__, run.routes):
                for part in route.parts or (route,):
                    self._interlocking.set_route(part)
