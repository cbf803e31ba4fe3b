"""Sets, locks, supervises and releases routes, by its own logic and not the monitor's."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.sim.clock import Clock
from psdk.sim.equipment import Equipment
from psdk.sim.route_settings import POSITIONS, RefusedError, Setting, assign_flanks, clash

REACTION_MS = 120
_APPOINTMENT_MS = 800
_RELEASE_MS, _OVERLAP_RELEASE_MS, _AUX_RELEASE_MS = 1000, 20_000, 30_000
_CALL_ON_MS, _APPROVAL_MS = 90_000, 30_000


class Interlocking:
    def __init__(self, site: Site, clock: Clock, equipment: Equipment) -> None:
        self._site, self._layout, self._clock, self._equipment = site, site.tracks, clock, equipment
        self._written = {route.id: route for route in site.route}
        self._relays = {
            relay.id: {*relay.routes, *(r.id for r in site.route if relay.id in r.appointed_by)}
            for relay in site.element
            if relay.kind == "route_relay"
        }
        self._crossings = [element for element in site.element if element.kind == "crossing"]
        self.settings: dict[str, Setting] = {}
        # Called in every cycle, and with each route that a train has released.
        self.on_cycle: list[Callable[[], None]] = []
        self.on_run_through: list[Callable[[Route], None]] = []
        self._locked: dict[str, str] = {}
        self._approved_until: dict[str, int] = {}
        self._awake = False
        equipment.on_change.append(self.wake)

    def wake(self) -> None:
        if not self._awake:
            self._awake = True
            self._clock.after(REACTION_MS, self._cycle)

    def set_route(self, route: Route) -> None:
        if route.id in self.settings:
            raise RefusedError(f"{route.id} is already set")
        self._check_conflicts(route)
        for name, state in route.needs.items():
            if state not in ("clear", "proceed") and self._equipment.state(name) != state:
                raise RefusedError(f"{name} is {self._equipment.state(name)}")
            if self._equipment.picture.value(name, "requested") == "true":
                raise RefusedError(f"{name} is changing direction")
        for relay, routes in self._relays.items():
            stuck = self._equipment.state(relay) != self._equipment.actual[relay]
            if stuck and route.id in routes:
                raise RefusedError(f"{relay} is not at rest")
        setting = Setting(route, self._clock.now)
        settings = [*self.settings.values(), setting]
        shares = assign_flanks(self._layout, settings)
        if why := clash(self._layout, settings, shares):
            raise RefusedError(why)
        setting.wanted = shares[-1]
        for point, position in setting.points():
            if self._equipment.actual[point] != position:
                self._check_vacant(point)
        self.settings[route.id] = setting
        self._assign_flanks()
        self._equipment.show(route.id, "appointed")
        self._clock.after(_APPOINTMENT_MS, partial(self._enter_stage, setting, "admitted"))

    def aux_release(self, route: Route) -> None:
        setting = self.settings.get(route.id)
        if not setting or setting.ending:
            raise RefusedError(f"{route.id} is not set, or is being released")
        setting.ending = True
        if route.id in self._written:
            self._equipment.press(self._written[route.id].aux_button)
        self._equipment.flag(route.id, "aux_release", True)
        self._clock.after(_AUX_RELEASE_MS, partial(self._release, setting))

    def drop(self, setting: Setting) -> None:
        """Release a route at once, as only a fault does."""
        setting.ending = True
        self._work_signal(setting)
        self._release(setting)

    def throw(self, point: str, *, aux: bool) -> None:
        for setting in self.settings.values():
            if any(name == point for name, _ in setting.points()):
                raise RefusedError(f"{point} is held for {setting.route.id}")
        element, lie = self._layout.elements[point], self._equipment.actual[point]
        if lie not in POSITIONS or point in self._locked:
            raise RefusedError(f"{point} is moving, or still locked")
        if not aux:
            self._check_vacant(point)
        elif not element.aux_button:
            raise RefusedError(f"{point} has no auxiliary button")
        self._equipment.press(element.aux_button if aux else None)
        self._equipment.throw(point, POSITIONS[POSITIONS.index(lie) ^ 1])

    def switch(self, element: str, state: str) -> None:
        """Switch a key lock or an indication, unless a set route holds it."""
        for setting in self.settings.values():
            needs = {need.element: need.state for need in (*setting.held, *setting.wanted)}
            if {**needs, **setting.route.needs}.get(element, state) != state:
                raise RefusedError(f"{element} is held for {setting.route.id}")
        if self._layout.elements[element].kind == "key_lock":
            self._equipment.flag(element, "released", state == "unlocked")
        self._equipment.show(element, state)

    def approve(self, approval: str, for_ms: int = _APPROVAL_MS) -> None:
        if self._equipment.actual[approval] != "given":
            self._equipment.press(self._layout.elements[approval].button)
        until = max(self._approved_until.get(approval, 0), self._clock.now + for_ms)
        self._approved_until[approval] = until
        self._equipment.show(approval, "given")
        self._clock.at(until, self.wake)

    def call_on(self, signal: str) -> None:
        setting = next(
            (other for other in self.settings.values() if other.route.start == signal), None
        )
        approval = self._layout.elements[signal].approval
        if approval and self._equipment.state(approval) != "given":
            raise RefusedError(f"{approval} is not given")
        if not setting or setting.stage != "locked" or setting.ending or setting.reached:
            raise RefusedError(f"no route is locked from {signal}")
        if setting.cleared:
            raise RefusedError(f"{signal} is clear")
        if not all(self._lies(*pair) for pair in setting.route.points.items()):
            raise RefusedError(f"a point of {setting.route.id} is not proved")
        setting.call_on_until = self._clock.now + _CALL_ON_MS
        if approval:
            # The last flash counts as lit for a moment longer.
            self.approve(approval, _CALL_ON_MS + 3000)
        self._clock.at(setting.call_on_until, self.wake)
        self.wake()

    def authority(self, route: Route) -> str | None:
        """The aspect with which a driver may enter the route."""
        setting, aspect = self.settings.get(route.id), self._equipment.state(route.start)
        if not setting or setting.ending or aspect in ("stop", "dark"):
            return None
        if setting.call_on_until > self._clock.now:
            return "call_on"
        return aspect if setting.cleared and self._supervised(setting) else None

    def passed(self, route: Route) -> None:
        """Note that a movement has passed the signal: under a call-on its section may not tell."""
        setting = self.settings[route.id]
        if setting.call_on_until or not route.sections:
            setting.call_on_until, setting.reached = 0, 1
            self.wake()

    def _check_conflicts(self, route: Route) -> None:
        for other in self._site.table.conflicts[route.id]:
            if other in self.settings or other in self._equipment.locked_routes:
                raise RefusedError(f"{other} is set")

    def _check_vacant(self, point: str) -> None:
        section = self._layout.section_of(point)
        if section and self._equipment.state(section) != "clear":
            raise RefusedError(f"{point} is occupied")

    def _supervised(self, setting: Setting) -> bool:
        route, state, value = setting.route, self._equipment.state, self._equipment.picture.value
        clear = (*(route.sections if route.clear_sections else ()), *route.overlap)
        return (
            all(state(section) == "clear" for section in clear)
            and all(self._lies(*pair) for pair in route.points.items())
            and all(self._protects(need) for need in setting.held)
            and all(self._lies(crossing, "closed") for crossing in route.crossings)
            and all(state(name) == wanted for name, wanted in route.needs.items())
            and all(value(name, "all_stop") != "true" for name in route.needs)
            and state(route.target) != "dark"
            and self._equipment.locked_routes.isdisjoint(self._site.table.conflicts[route.id])
        )

    def _lies(self, element: str, position: str) -> bool:
        locked = self._equipment.picture.value(element, "locked") == "true"
        return locked and self._equipment.state(element) == position

    def _protects(self, need: Need) -> bool:
        if need.state in POSITIONS:
            return self._lies(need.element, need.state)
        return self._equipment.state(need.element) == need.state

    def _cycle(self) -> None:
        self._awake = False
        for listener in self.on_cycle:
            listener()
        for setting in list(self.settings.values()):
            if setting.stage == "locked":
                self._follow_movement(setting)
                self._work_signal(setting)
            elif setting.stage == "start_target":
                setting.held = setting.wanted
                self._enter_stage(setting, "locked")
            elif setting.stage == "admitted" and all(
                self._equipment.state(point) == position for point, position in setting.points()
            ):
                self._enter_stage(setting, "start_target")
        self._work_points()
        for crossing in self._crossings:
            under_train = self._equipment.actual[crossing.id] != "open" and crossing.section
            self._equipment.work_crossing(
                crossing.id,
                closed=any(crossing.id in other.route.crossings for other in self.settings.values())
                or bool(under_train and self._equipment.state(under_train) != "clear"),
            )
        for relay, routes in self._relays.items():
            self._equipment.show(
                relay, "at_rest" if routes.isdisjoint(self.settings) else "off_rest"
            )
        for approval, until in self._approved_until.items():
            if until <= self._clock.now:
                self._equipment.show(approval, "withheld")

    def _enter_stage(self, setting: Setting, stage: str) -> None:
        if self.settings.get(setting.route.id) is setting:
            setting.stage = stage
            self._equipment.show(setting.route.id, stage)

    def _work_points(self) -> None:
        """Lock and throw points. A flank point swings only once no route relies on it."""
        locked = {}
        for setting in self.settings.values():
            if setting.stage in ("start_target", "locked"):
                if setting.held != setting.wanted and all(map(self._protects, setting.wanted)):
                    setting.held = setting.wanted
                for point, position in setting.points():
                    if self._equipment.actual[point] == position:
                        locked[point] = position
        for point in {**self._locked, **locked}:
            self._equipment.flag(point, "locked", point in locked)
        # A point that is unlocked in this cycle moves in the next.
        unmovable, self._locked = {*self._locked, *locked}, locked
        for setting in self.settings.values():
            for point, position in setting.points() if setting.stage != "appointed" else ():
                if self._equipment.actual[point] != position and point not in unmovable:
                    with suppress(RefusedError):
                        self._check_vacant(point)
                        self._equipment.throw(point, position)

    def _work_signal(self, setting: Setting) -> None:
        route, equipment = setting.route, self._equipment
        distant = equipment.picture.value(route.start, "distant_lit")
        if equipment.state(route.start) == "proceed" and distant != "true":
            setting.distant_failed = True
        over = setting.ending or setting.reached or setting.distant_failed
        checked = not over and self._supervised(setting)
        setting.cleared, setting.checked = checked and setting.checked, checked
        aspect = "stop"
        if setting.call_on_until > self._clock.now and not setting.ending:
            aspect = "call_on"
        elif setting.cleared:
            aspect = "proceed" if route.kind == "train" else self._shunting_aspect(route)
        equipment.flag(route.id, "checked", checked)
        equipment.flag(route.start, "distant_lit", aspect == "proceed")
        equipment.show(route.start, aspect)

    def _shunting_aspect(self, route: Route) -> str:
        wired = self._layout.elements[route.start].inputs
        return "proceed" if "proceed" in wired and "shunt" not in wired else "shunt"

    def _follow_movement(self, setting: Setting) -> None:
        """Release a route once its sections have been occupied, and then cleared, in order."""
        route = setting.route
        if setting.ending or not (setting.cleared or setting.reached):
            return
        occupied = [self._equipment.state(section) != "clear" for section in route.sections]
        while setting.reached < len(occupied) and occupied[setting.reached]:
            setting.reached += 1
        while (
            setting.left + 1 < setting.reached
            and not occupied[setting.left]
            and occupied[setting.left + 1]
        ):
            setting.left += 1
        if occupied and not setting.left and not any(occupied):
            setting.reached = 0
        if setting.reached and setting.left + 1 >= len(occupied) and self._signal_is_left(route):
            setting.ending = True
            last = route.sections[-1:]
            over_points = any((self._layout.section_of(point),) == last for point in route.points)
            slow = route.overlap_m or route.overlap or over_points or not last
            self._clock.after(
                _OVERLAP_RELEASE_MS if slow else _RELEASE_MS, partial(self._release, setting)
            )
            for listener in self.on_run_through:
                listener(route)

    def _signal_is_left(self, route: Route) -> bool:
        """Whether a one-section route's approach is clear: nothing else shows the train's order."""
        if len(route.sections) > 1 or route.start not in self._layout.beyond:
            return True
        before = {step.name for step in self._layout.stretch_before(route.start)} - {""}
        return all(self._equipment.state(section) == "clear" for section in before)

    def _release(self, setting: Setting) -> None:
        name = setting.route.id
        del self.settings[name]
        self._assign_flanks()
        self._equipment.show(name, "free")
        self._clock.after(500, partial(self._equipment.flag, name, "aux_release", False))

    def _assign_flanks(self) -> None:
        settings = list(self.settings.values())
        shares = assign_flanks(self._layout, settings)
        if not clash(self._layout, settings, shares):
            for setting, share in zip(settings, shares, strict=True):
                setting.wanted = share
                if setting.stage != "locked" and setting.held:
                    setting.held = share
