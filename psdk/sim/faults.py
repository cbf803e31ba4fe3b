"""The faults that can be injected. Each begins when it is called, and gives the way to end it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from psdk.model.site.description import Site
from psdk.records import ACTIVE, INVALID, PASSIVE
from psdk.sim import mishaps
from psdk.sim.contacts import Distortion
from psdk.sim.works import Undo, Works


@dataclass(frozen=True)
class FaultKind:
    # A kind of element, or "element", "line", "module", "rack", "route" or "site".
    subject: str
    begin: Callable[[Works, str], Undo]
    # The information without which nothing of it would be seen.
    shows_in: str | None = None
    # A Modbus input is one bit, so it has no INVALID and no channels.
    playable: bool = True


def _all(undos: Iterable[Undo]) -> Undo:
    begun = list(undos)

    def undo() -> None:
        for each in begun:
            each()

    return undo


def _opposite(state: int) -> int:
    return {ACTIVE: PASSIVE, PASSIVE: ACTIVE}.get(state, state)


def _line(distortion: Distortion, channel: int = 0) -> Callable[[Works, str], Undo]:
    return lambda works, line: works.contacts.distort(line, channel, distortion)


def _reads(state: str) -> Callable[[Works, str], Undo]:
    return lambda works, element: works.plant.force(element, None, state)


def _information(**values: bool) -> Callable[[Works, str], Undo]:
    return lambda works, element: _all(works.plant.force(element, *each) for each in values.items())


def _on_and_off(
    begin: Callable[[Works, str], Undo], on_ms: int, off_ms: int
) -> Callable[[Works, str], Undo]:
    def start(works: Works, subject: str) -> Undo:
        current: list[Undo] = []
        ended = False

        def change() -> None:
            if current:
                current.pop()()
            elif not ended:
                current.append(begin(works, subject))
            if not ended:
                works.agenda.after(on_ms if current else off_ms, change)

        def undo() -> None:
            nonlocal ended
            ended = True
            change()

        change()
        return undo

    return start


def _pace(factor: float) -> Callable[[Works, str], Undo]:
    def begin(works: Works, point: str) -> Undo:
        works.plant.pace[point] = factor
        return lambda: works.plant.pace.update({point: 1})

    return begin


def _plug(works: Works, element: str) -> Undo:
    return _all(_line(lambda _: PASSIVE)(works, line) for line in works.contacts.lines_of(element))


def _module(works: Works, name: str) -> Undo:
    module = next(each for each in works.site.module if each.id == name)
    return _all(_line(lambda _: INVALID, module.channel or 0)(works, line) for line in module.lines)


def _rack(works: Works, rack: str) -> Undo:
    return _all(_module(works, each.id) for each in works.site.module if each.rack == rack)


def _crossing_stuck(works: Works, crossing: str) -> Undo:
    return works.plant.force(crossing, None, works.plant.state(crossing) or "open")


def _power_cut(works: Works, _site: str) -> Undo:
    """Route locking is held by latching relays, so it stays."""
    dead = {
        "section": "occupied",
        "signal": "dark",
        "point": "no_position",
        "derailer": "no_position",
    }
    return _all(
        works.plant.force(each.id, None, dead[each.kind])
        for each in works.site.element
        if each.kind in dead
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
    "section-closed": FaultKind("section", mishaps.section_closed),
    "point-no-detection": FaultKind("point", _reads("no_position")),
    "point-bobbing": FaultKind("point", _on_and_off(_reads("no_position"), 800, 2000)),
    "point-slow": FaultKind("point", _pace(2)),
    "point-too-fast": FaultKind("point", _pace(0.2)),
    "point-dragging": FaultKind("point", mishaps.point_dragging),
    "point-runs-away": FaultKind("point", mishaps.point_runs_away),
    "point-both-positions": FaultKind("point", _information(left=True, right=True)),
    "signal-bobbing": FaultKind("signal", _on_and_off(_reads("stop"), 800, 2000)),
    "signal-flickering": FaultKind("signal", _on_and_off(_reads("dark"), 800, 2000), "stop"),
    "signal-sticks-at-stop": FaultKind("signal", _reads("stop")),
    "signal-sticks-at-proceed": FaultKind("signal", mishaps.sticks_at_proceed, "proceed"),
    "signal-false-call-on": FaultKind("signal", _reads("call_on"), "call_on"),
    "signal-overrun": FaultKind("signal", mishaps.signal_overrun),
    "signal-dark": FaultKind("signal", _reads("dark")),
    "signal-mixed-aspect": FaultKind("signal", _information(proceed=True, stop=True), "proceed"),
    "signal-false-proceed": FaultKind("signal", _reads("proceed"), "proceed"),
    "main-filament-failed": FaultKind("signal", _information(main_filament=False), "main_filament"),
    "distant-dark": FaultKind("signal", _information(distant_lit=False), "distant_lit"),
    "crossing-stuck": FaultKind("crossing", _crossing_stuck),
    "crossing-warns-late": FaultKind("crossing", mishaps.crossing_warns_late, "warning"),
    "crossing-both-positions": FaultKind("crossing", _information(closed=True, open=True)),
    "button-stuck": FaultKind("button", mishaps.button_stuck),
    "counter-stuck": FaultKind("counter", _reads("off_rest")),
    "counter-dead": FaultKind("counter", _reads("at_rest")),
    "counter-counts-twice": FaultKind("counter", mishaps.counts_twice),
    "route-false-lock": FaultKind("route", mishaps.route_false_lock),
    "route-drops": FaultKind("route", mishaps.route_drops),
    "route-relay-stuck": FaultKind("route_relay", _reads("off_rest")),
    "power-cut": FaultKind("site", _power_cut),
}


def subjects_of(site: Site, kind: FaultKind) -> list[str]:
    if kind.subject == "site":
        return [site.site.id]
    if kind.subject == "line":
        return site.line_names()
    if kind.subject == "module":
        return [each.id for each in site.module]
    if kind.subject == "rack":
        return list(dict.fromkeys(each.rack for each in site.module if each.rack))
    if kind.subject == "route":
        simple = (each for each in site.route if not site.table.routes[each.id].parts)
        return [each.id for each in simple if "locked" in each.inputs]
    return [
        each.id
        for each in site.element
        if kind.subject in ("element", each.kind)
        and (kind.shows_in in each.inputs if kind.shows_in else each.inputs)
    ]
