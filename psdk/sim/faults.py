"""The faults that can be injected. Each is a function that begins it and returns its undo."""

from collections.abc import Callable
from dataclasses import dataclass

from psdk.model.site.description import Site
from psdk.records import ACTIVE, INVALID, PASSIVE
from psdk.sim import triggered_faults
from psdk.sim.contacts import Distortion
from psdk.sim.railway import Railway, Undo, undo_all


@dataclass(frozen=True)
class FaultKind:
    # A kind of element, or "element", "line", "module", "rack", "route" or "site".
    subject: str
    begin: Callable[[Railway, str], Undo]
    # The information without which nothing of it would be seen.
    shows_in: str | None = None
    # A Modbus input is one bit, so it has no INVALID and no channels.
    playable: bool = True


def _opposite(state: int) -> int:
    return {ACTIVE: PASSIVE, PASSIVE: ACTIVE}.get(state, state)


def _line(distortion: Distortion, channel: int = 0) -> Callable[[Railway, str], Undo]:
    return lambda railway, line: railway.contacts.distort(line, channel, distortion)


def _reads(state: str) -> Callable[[Railway, str], Undo]:
    return lambda railway, element: railway.equipment.force(element, None, state)


def _information(**values: bool) -> Callable[[Railway, str], Undo]:
    return lambda railway, element: undo_all(
        railway.equipment.force(element, *pair) for pair in values.items()
    )


def _on_and_off(
    begin: Callable[[Railway, str], Undo], on_ms: int, off_ms: int
) -> Callable[[Railway, str], Undo]:
    def start(railway: Railway, subject: str) -> Undo:
        current: list[Undo] = []
        ended = False

        def change() -> None:
            if current:
                current.pop()()
            elif not ended:
                current.append(begin(railway, subject))
            if not ended:
                railway.clock.after(on_ms if current else off_ms, change)

        def undo() -> None:
            nonlocal ended
            ended = True
            change()

        change()
        return undo

    return start


def _pace(factor: float) -> Callable[[Railway, str], Undo]:
    def begin(railway: Railway, point: str) -> Undo:
        railway.equipment.pace[point] = factor
        return lambda: railway.equipment.pace.update({point: 1})

    return begin


def _plug(railway: Railway, element: str) -> Undo:
    lines = railway.contacts.lines_of(element)
    return undo_all(railway.contacts.distort(line, 0, lambda _: PASSIVE) for line in lines)


def _module(railway: Railway, name: str) -> Undo:
    module = next(module for module in railway.site.module if module.id == name)
    return undo_all(
        _line(lambda _: INVALID, module.channel or 0)(railway, line) for line in module.lines
    )


def _rack(railway: Railway, rack: str) -> Undo:
    modules = (module for module in railway.site.module if module.rack == rack)
    return undo_all(_module(railway, module.id) for module in modules)


def _crossing_stuck(railway: Railway, crossing: str) -> Undo:
    return railway.equipment.force(crossing, None, railway.equipment.state(crossing) or "open")


def _power_cut(railway: Railway, _site: str) -> Undo:
    """Cut the power to the field. Route locking is held by latching relays, so it stays."""
    dead = {
        "section": "occupied",
        "signal": "dark",
        "point": "no_position",
        "derailer": "no_position",
    }
    return undo_all(
        railway.equipment.force(element.id, None, dead[element.kind])
        for element in railway.site.element
        if element.kind in dead
    )


FAULTS = {
    # Between the interlocking and the recorder: the railway runs on.
    "plug-removed": FaultKind("element", _plug),
    "module-removed": FaultKind("module", _module, playable=False),
    "rack-lost": FaultKind("rack", _rack, playable=False),
    "input-invalid": FaultKind("line", _line(lambda _: INVALID), playable=False),
    "channel-wrong": FaultKind("line", _line(_opposite, channel=3), playable=False),
    "contact-open": FaultKind("line", _line(lambda _: PASSIVE)),
    "contact-welded": FaultKind("line", _line(lambda _: ACTIVE)),
    "line-chatter": FaultKind("line", _on_and_off(_line(_opposite), 100, 300)),
    # In the field: the interlocking sees them too.
    "section-short": FaultKind("section", _reads("occupied")),
    "section-bobbing": FaultKind("section", _on_and_off(_reads("occupied"), 300, 2000)),
    "section-blind": FaultKind("section", _reads("clear")),
    "section-closed": FaultKind("section", triggered_faults.section_closed),
    "point-no-detection": FaultKind("point", _reads("no_position")),
    "point-bobbing": FaultKind("point", _on_and_off(_reads("no_position"), 800, 2000)),
    "point-slow": FaultKind("point", _pace(2)),
    "point-too-fast": FaultKind("point", _pace(0.2)),
    "point-dragging": FaultKind("point", triggered_faults.point_dragging),
    "point-runs-away": FaultKind("point", triggered_faults.point_runs_away),
    "point-both-positions": FaultKind("point", _information(left=True, right=True)),
    "signal-bobbing": FaultKind("signal", _on_and_off(_reads("stop"), 800, 2000)),
    "signal-flickering": FaultKind("signal", _on_and_off(_reads("dark"), 800, 2000), "stop"),
    "signal-sticks-at-stop": FaultKind("signal", _reads("stop")),
    "signal-sticks-at-proceed": FaultKind("signal", triggered_faults.sticks_at_proceed, "proceed"),
    "signal-false-call-on": FaultKind("signal", _reads("call_on"), "call_on"),
    "signal-overrun": FaultKind("signal", triggered_faults.signal_overrun),
    "signal-dark": FaultKind("signal", _reads("dark")),
    "signal-mixed-aspect": FaultKind("signal", _information(proceed=True, stop=True), "proceed"),
    "signal-false-proceed": FaultKind("signal", _reads("proceed"), "proceed"),
    "main-filament-failed": FaultKind("signal", _information(main_filament=False), "main_filament"),
    "distant-dark": FaultKind("signal", _information(distant_lit=False), "distant_lit"),
    "crossing-stuck": FaultKind("crossing", _crossing_stuck),
    "crossing-warns-late": FaultKind("crossing", triggered_faults.crossing_warns_late, "warning"),
    "crossing-both-positions": FaultKind("crossing", _information(closed=True, open=True)),
    "button-stuck": FaultKind("button", triggered_faults.button_stuck),
    "counter-stuck": FaultKind("counter", _reads("off_rest")),
    "counter-dead": FaultKind("counter", _reads("at_rest")),
    "counter-counts-twice": FaultKind("counter", triggered_faults.counts_twice),
    "route-false-lock": FaultKind("route", triggered_faults.route_false_lock),
    "route-drops": FaultKind("route", triggered_faults.route_drops),
    "route-relay-stuck": FaultKind("route_relay", _reads("off_rest")),
    "power-cut": FaultKind("site", _power_cut),
}


def subjects_of(site: Site, kind: FaultKind) -> list[str]:
    if kind.subject == "site":
        return [site.site.id]
    if kind.subject == "line":
        return site.line_names()
    if kind.subject == "module":
        return [module.id for module in site.module]
    if kind.subject == "rack":
        return list(dict.fromkeys(module.rack for module in site.module if module.rack))
    if kind.subject == "route":
        simple = (route for route in site.route if not site.table.routes[route.id].parts)
        return [route.id for route in simple if "locked" in route.inputs]
    return [
        element.id
        for element in site.element
        if kind.subject in ("element", element.kind)
        and (kind.shows_in in element.inputs if kind.shows_in else element.inputs)
    ]
