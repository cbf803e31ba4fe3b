"""Sets, locks, supervises and releases routes. It judges by itself, and not with the monitor."""

from collections.abc import Callable
from functools import partial

from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.sim.agenda import Agenda
from psdk.sim.plant import Plant
from psdk.sim.settings import POSITIONS, RefusedError, Setting, clash, share_out

REACTION_MS = 120
_APPOINTMENT_MS = 800
_RELEASE_MS, _OVERLAP_RELEASE_MS, _AUX_RELEASE_MS = 1000, 20_000, 30_000
_CALL_ON_MS, _APPROVAL_MS = 90_000, 30_000


class Interlocking:
    def __init__(self, site: Site, agenda: Agenda, plant: Plant) -> None:
        self._site, self._layout, self._agenda, self._plant = site, site.tracks, agenda, plant
        self._written = {each.id: each for each in site.route}
        self._relays = {
            each.id: {*each.routes, *(r.id for r in site.route if each.id in r.appointed_by)}
            for each in site.element
            if each.kind == "route_relay"
        }
        self._crossings = [each for each in site.element if each.kind == "crossing"]
        self.settings: dict[str, Setting] = {}
        # Called in every cycle, and with each route that a train has released.
        self.on_cycle: list[Callable[[], None]] = []
        self.on_run_through: list[Callable[[Route], None]] = []
        self._locked: dict[str, str] = {}
        self._approved_until: dict[str, int] = {}
        self._awake = False
        plant.on_change.append(self.wake)

    def wake(self) -> None:
        if not self._awake:
            self._awake = True
            self._agenda.after(REACTION_MS, self._cycle)

    def set_route(self, route: Route) -> None:
        if route.id in self.settings:
            raise RefusedError(f"{route.id} is already set")
        self._check_conflicts(route)
        for name, state in route.needs.items():
            if state not in ("clear", "proceed") and self._plant.state(name) != state:
                raise RefusedError(f"{name} is {self._plant.state(name)}")
            if self._plant.picture.value(name, "requested") == "true":
                raise RefusedError(f"{name} is changing direction")
        for relay, routes in self._relays.items():
            stuck = self._plant.state(relay) != self._plant.actual[relay]
            if stuck and route.id in routes:
                raise RefusedError(f"{relay} is not at rest")
        setting = Setting(route, self._agenda.now)
        settings = [*self.settings.values(), setting]
        shares = share_out(self._layout, settings)
        if why := clash(self._layout, settings, shares):
            raise RefusedError(why)
        setting.wanted = shares[-1]
        for point, position in setting.points():
            if self._plant.actual[point] != position:
                self._check_vacant(point)
        self.settings[route.id] = setting
        self._share_out()
        self._plant.show(route.id, "appointed")
        self._agenda.after(_APPOINTMENT_MS, partial(self._enter_stage, setting, "admitted"))

    def aux_release(self, route: Route) -> None:
        setting = self.settings.get(route.id)
        if not setting or setting.ending:
            raise RefusedError(f"{route.id} is not set, or is being released")
        setting.ending = True
        if route.id in self._written:
            self._plant.press(self._written[route.id].aux_button)
        self._plant.flag(route.id, "aux_release", True)
        self._agenda.after(_AUX_RELEASE_MS, partial(self._release, setting))

    def drop(self, setting: Setting) -> None:
        """Release it at once, as only a fault does."""
        setting.ending = True
        self._work_signal(setting)
        self._release(setting)

    def throw(self, point: str, *, aux: bool) -> None:
        for setting in self.settings.values():
            if any(name == point for name, _ in setting.points()):
                raise RefusedError(f"{point} is held for {setting.route.id}")
        element, lie = self._layout.elements[point], self._plant.actual[point]
        if lie not in POSITIONS or point in self._locked:
            raise RefusedError(f"{point} is moving, or still locked")
        if not aux:
            self._check_vacant(point)
        elif not element.aux_button:
            raise RefusedError(f"{point} has no auxiliary button")
        self._plant.press(element.aux_button if aux else None)
        self._plant.throw(point, POSITIONS[POSITIONS.index(lie) ^ 1])

    def switch(self, element: str, state: str) -> None:
        """A key lock or an indication."""
        for setting in self.settings.values():
            needs = {each.element: each.state for each in (*setting.held, *setting.wanted)}
            if {**needs, **setting.route.needs}.get(element, state) != state:
                raise RefusedError(f"{element} is held for {setting.route.id}")
        if self._layout.elements[element].kind == "key_lock":
            self._plant.flag(element, "released", state == "unlocked")
        self._plant.show(element, state)

    def approve(self, approval: str, for_ms: int = _APPROVAL_MS) -> None:
        if self._plant.actual[approval] != "given":
            self._plant.press(self._layout.elements[approval].button)
        until = max(self._approved_until.get(approval, 0), self._agenda.now + for_ms)
        self._approved_until[approval] = until
        self._plant.show(approval, "given")
        self._agenda.at(until, self.wake)

    def call_on(self, signal: str) -> None:
        setting = next(
            (each for each in self.settings.values() if each.route.start == signal), None
        )
        approval = self._layout.elements[signal].approval
        if approval and self._plant.state(approval) != "given":
            raise RefusedError(f"{approval} is not given")
        if not setting or setting.stage != "locked" or setting.ending or setting.reached:
            raise RefusedError(f"no route is locked from {signal}")
        if setting.cleared:
            raise RefusedError(f"{signal} is clear")
        if not all(self._lies(*each) for each in setting.route.points.items()):
            raise RefusedError(f"a point of {setting.route.id} is not proved")
        setting.call_on_until = self._agenda.now + _CALL_ON_MS
        if approval:
            # The last flash counts as lit for a moment longer.
            self.approve(approval, _CALL_ON_MS + 3000)
        self._agenda.at(setting.call_on_until, self.wake)
        self.wake()

    def authority(self, route: Route) -> str | None:
        """The aspect with which a driver may enter the route."""
        setting, aspect = self.settings.get(route.id), self._plant.state(route.start)
        if not setting or setting.ending or aspect in ("stop", "dark"):
            return None
        if setting.call_on_until > self._agenda.now:
            return "call_on"
        return aspect if setting.cleared and self._supervised(setting) else None

    def passed(self, route: Route) -> None:
        """A movement has passed the signal. Under a call-on, its section may not tell."""
        setting = self.settings[route.id]
        if setting.call_on_until or not route.sections:
            setting.call_on_until, setting.reached = 0, 1
            self.wake()

    def _check_conflicts(self, route: Route) -> None:
        for other in self._site.table.conflicts[route.id]:
            if other in self.settings or other in self._plant.locked_routes:
                raise RefusedError(f"{other} is set")

    def _check_vacant(self, point: str) -> None:
        section = self._layout.section_of(point)
        if section and self._plant.state(section) != "clear":
            raise RefusedError(f"{point} is occupied")

    def _supervised(self, setting: Setting) -> bool:
        route, state, value = setting.route, self._plant.state, self._plant.picture.value
        clear = (*(route.sections if route.clear_sections else ()), *route.overlap)
        return (
            all(state(each) == "clear" for each in clear)
            and all(self._lies(*each) for each in route.points.items())
            and all(self._protects(each) for each in setting.held)
            and all(self._lies(each, "closed") for each in route.crossings)
            and all(state(name) == wanted for name, wanted in route.needs.items())
            and all(value(name, "all_stop") != "true" for name in route.needs)
            and state(route.target) != "dark"
            and self._plant.locked_routes.isdisjoint(self._site.table.conflicts[route.id])
        )

    def _lies(self, element: str, position: str) -> bool:
        locked = self._plant.picture.value(element, "locked") == "true"
        return locked and self._plant.state(element) == position

    def _protects(self, need: Need) -> bool:
        if need.state in POSITIONS:
            return self._lies(need.element, need.state)
        return self._plant.state(need.element) == need.state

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
                self._plant.state(point) == position for point, position in setting.points()
            ):
                self._enter_stage(setting, "start_target")
        self._work_points()
        for crossing in self._crossings:
            under_train = self._plant.actual[crossing.id] != "open" and crossing.section
            self._plant.work_crossing(
                crossing.id,
                closed=any(crossing.id in each.route.crossings for each in self.settings.values())
                or bool(under_train and self._plant.state(under_train) != "clear"),
            )
        for relay, routes in self._relays.items():
            self._plant.show(relay, "at_rest" if routes.isdisjoint(self.settings) else "off_rest")
        for approval, until in self._approved_until.items():
            if until <= self._agenda.now:
                self._plant.show(approval, "withheld")

    def _enter_stage(self, setting: Setting, stage: str) -> None:
        if self.settings.get(setting.route.id) is setting:
            setting.stage = stage
            self._plant.show(setting.route.id, stage)

    def _work_points(self) -> None:
        """Protection is made before it is broken: a point swings only once nobody relies on it."""
        locked = {}
        for setting in self.settings.values():
            if setting.stage in ("start_target", "locked"):
                if setting.held != setting.wanted and all(map(self._protects, setting.wanted)):
                    setting.held = setting.wanted
                for point, position in setting.points():
                    if self._plant.actual[point] == position:
                        locked[point] = position
        for point in {**self._locked, **locked}:
            self._plant.flag(point, "locked", point in locked)
        # A point that is unlocked in this cycle moves in the next.
        unmovable, self._locked = {*self._locked, *locked}, locked
        for setting in self.settings.values():
            for point, position in setting.points() if setting.stage != "appointed" else ():
                if self._plant.actual[point] != position and point not in unmovable:
                    try:
                        self._check_vacant(point)
                    except RefusedError:
                        continue
                    self._plant.throw(point, position)

    def _work_signal(self, setting: Setting) -> None:
        route, plant = setting.route, self._plant
        distant = plant.picture.value(route.start, "distant_lit")
        if plant.state(route.start) == "proceed" and distant != "true":
            setting.distant_failed = True
        over = setting.ending or setting.reached or setting.distant_failed
        checked = not over and self._supervised(setting)
        setting.cleared, setting.checked = checked and setting.checked, checked
        aspect = "stop"
        if setting.call_on_until > self._agenda.now and not setting.ending:
            aspect = "call_on"
        elif setting.cleared:
            aspect = "proceed" if route.kind == "train" else self._shunting_aspect(route)
        plant.flag(route.id, "checked", checked)
        plant.flag(route.start, "distant_lit", aspect == "proceed")
        plant.show(route.start, aspect)

    def _shunting_aspect(self, route: Route) -> str:
        wired = self._layout.elements[route.start].inputs
        return "proceed" if "proceed" in wired and "shunt" not in wired else "shunt"

    def _follow_movement(self, setting: Setting) -> None:
        """Release needs the sections occupied, and then cleared, in their order."""
        route = setting.route
        if setting.ending or not (setting.cleared or setting.reached):
            return
        occupied = [self._plant.state(each) != "clear" for each in route.sections]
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
            over_points = any((self._layout.section_of(each),) == last for each in route.points)
            slow = route.overlap_m or route.overlap or over_points or not last
            self._agenda.after(
                _OVERLAP_RELEASE_MS if slow else _RELEASE_MS, partial(self._release, setting)
            )
            for listener in self.on_run_through:
                listener(route)

    def _signal_is_left(self, route: Route) -> bool:
        """In a route of one section, only the section before it can show that order."""
        if len(route.sections) > 1 or route.start not in self._layout.beyond:
            return True
        before = {step.name for step in self._layout.stretch_before(route.start)} - {""}
        return all(self._plant.state(each) == "clear" for each in before)

    def _release(self, setting: Setting) -> None:
        name = setting.route.id
        del self.settings[name]
        self._share_out()
        self._plant.show(name, "free")
        self._agenda.after(500, partial(self._plant.flag, name, "aux_release", False))

    def _share_out(self) -> None:
        settings = list(self.settings.values())
        shares = share_out(self._layout, settings)
        if not clash(self._layout, settings, shares):
            for setting, share in zip(settings, shares, strict=True):
                setting.wanted = share
                if setting.stage != "locked" and setting.held:
                    setting.held = share
