"""The table of the campaign: for each rule, the faults that must raise it and when they can.

Every precondition is read from the site file or the simulator, and none from a rule or a finding.
"""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from benchmarks.fault_runs import LONGEST_S, UNSEEN_H, Run, Trial, Truth
from psdk.model.interlocking.block import aspect_of, block_signals
from psdk.model.site.description import Site
from psdk.model.site.mistakes import wired_inputs
from psdk.model.site.tables import Input
from psdk.records import ACTIVE, PASSIVE
from psdk.sim.route_settings import Setting
from psdk.sim.simulation import Simulation

_CLEAR = ("proceed", "shunt")
# These have their faults in benchmarks/relay_rooms.py, or their mistakes in site_checks.py.
RELAY_ROOM_RULES = {
    *("section-dropped", "section-stays-occupied", "section-lost-train", "section-missed-train"),
    *("point-failed-to-throw", "point-lost-detection", "signal-went-back", "signal-held-at-stop"),
    *("signal-not-replaced", "signal-proceed-without-route", "aspect-sequence-wrong"),
    *("lamp-not-proved", "route-stays-locked", "emergency-release", "relay-slow"),
    *("recording-gap", "description-doubtful"),
}


def _is(*states: str) -> Truth:
    return lambda sim, name: sim.equipment.actual[name] in states


def _lasted_s(sim: Simulation, name: str) -> float:
    return (sim.clock.now - sim.equipment.picture.states[name].since) / 1000


def _wired(*inputs: str) -> Callable[[Site, str], bool]:
    return lambda site, name: set(inputs) <= site.tracks.elements[name].inputs.keys()


# Lines


def _input_of(site: Site, line: str) -> tuple[str, Input | None]:
    """The element and the input of a line. A line with no element is its own subject."""
    owners = ((owner, wiring) for _, owner, _, wiring in wired_inputs(site) if line in wiring.lines)
    return next(owners, (line, None))


def _owner(sim: Simulation, line: str) -> str:
    return _input_of(sim.site, line)[0]


def _is_spare(site: Site, line: str) -> bool:
    return _input_of(site, line)[1] is None


def _is_paired(site: Site, line: str) -> bool:
    wired = _input_of(site, line)[1]
    return bool(wired and wired.lines[1:])


def _disagrees(sim: Simulation, line: str) -> bool:
    wired = _input_of(sim.site, line)[1]
    assert wired
    first, second = (sim.contacts.read[end] for end in wired.lines)
    return (first == second) != (wired.form == "valent")


def _is_not_the_only_active(sim: Simulation, line: str) -> bool:
    """Whether another line is active too. Otherwise the fault would read as a plug that is out."""
    lines = sim.contacts.lines_of(_owner(sim, line))
    active = [end for end in lines if sim.contacts.read[end] == ACTIVE]
    return line in active and len(active) > 1


def _has_antivalent_pair(site: Site, name: str) -> bool:
    return any(wiring.form == "antivalent" for wiring in site.tracks.elements[name].inputs.values())


def _has_several_modules(site: Site, rack: str) -> bool:
    return sum(module.rack == rack for module in site.module) > 1


# Sections


def _is_inland(site: Site, section: str) -> bool:
    return not site.neighbourhood.open_ends.get(section)


def _has_company(sim: Simulation, section: str) -> bool:
    return any(sim.equipment.vehicles[near] for near in sim.site.neighbourhood.neighbours[section])


def _is_unclaimed(sim: Simulation, section: str) -> bool:
    """Whether no train is on the section, or has been given the way to it."""
    return not any(section in train.claims() for train in sim.signaller.trains)


def _is_deserted(sim: Simulation, section: str) -> bool:
    """Whether no train is near the section, or has only just left."""
    around = (section, *sim.site.neighbourhood.neighbours[section])
    return all(_is_unclaimed(sim, near) and _lasted_s(sim, near) > 6 for near in around)


def _holds_a_whole_train(sim: Simulation, section: str) -> bool:
    """Whether the section holds all of a train that has come in from a neighbour."""
    trains = sim.signaller.trains
    began = [name for train in trains for name in train.journey.trips[0].sections(0, 1)]
    return (
        sim.equipment.vehicles[section] and section not in began and not _has_company(sim, section)
    )


# Points


def _is_vacant(sim: Simulation, name: str) -> bool:
    return not sim.equipment.vehicles[sim.site.tracks.section_around(name)]


def _is_under_a_train(sim: Simulation, name: str) -> bool:
    return not _is_vacant(sim, name)


def _is_locked_and_vacant(sim: Simulation, point: str) -> bool:
    return sim.equipment.picture.value(point, "locked") == "true" and _is_vacant(sim, point)


def _throw(run: Run, point: str, times: int = 1) -> None:
    """Throw a point, asking until the interlocking allows it."""
    sim = run.simulation

    def accepted() -> bool:
        sim.request("throw", point, run.now, None)
        run.pause(0, 0)
        return not sim.answered[-1].refused

    for _ in range(times):
        run.wait(accepted, LONGEST_S)
        run.pause(15, 20)


# Signals and routes


def _setting_from(sim: Simulation, signal: str) -> Setting | None:
    settings = sim.interlocking.settings.values()
    return next((setting for setting in settings if setting.route.start == signal), None)


def _route_from(sim: Simulation, signal: str) -> str | None:
    setting = _setting_from(sim, signal)
    return setting and setting.route.id


def _is_being_set(sim: Simulation, signal: str) -> bool:
    setting = _setting_from(sim, signal)
    return bool(setting and setting.stage != "locked")


def _is_being_set_for_a_train(sim: Simulation, signal: str) -> bool:
    setting = _setting_from(sim, signal)
    return bool(setting and setting.route.kind == "train") and _is_being_set(sim, signal)


def _starts_train_routes(site: Site, signal: str) -> bool:
    return any(
        route.start == signal and route.kind == "train" for route in site.table.routes.values()
    )


def _is_clear_for_a_while(sim: Simulation, signal: str) -> bool:
    beyond = [entry.section for entry in sim.site.neighbourhood.past[signal]]
    near = any(train.metres_to(name) < 600 for train in sim.signaller.trains for name in beyond)
    return sim.equipment.actual[signal] in _CLEAR and not near


def _starts_routes(site: Site, signal: str) -> bool:
    return any(route.start == signal for route in site.table.routes.values())


def _is_awaited(sim: Simulation, signal: str) -> bool:
    """Whether a train still awaits its route, which no through working will set."""
    legs = (leg for train in sim.signaller.trains for leg in train.journey.legs[train.booked :])
    automatic = any(sim.equipment.actual[auto.id] == "on" for auto in sim.site.through_working)
    return any(leg.signal == signal for leg in legs) and not automatic


def _is_overrun(sim: Simulation, signal: str) -> bool:
    beyond = filter(None, (train.held_before(signal) for train in sim.signaller.trains))
    return any(sim.equipment.vehicles[name] and _is_unclaimed(sim, name) for name in beyond)


def _block_forbids(sim: Simulation, signal: str) -> bool:
    return aspect_of(sim.site.tracks, sim.equipment.picture, signal) == "stop"


def _is_unapproved(sim: Simulation, signal: str) -> bool:
    return sim.equipment.actual[sim.site.tracks.elements[signal].approval] == "withheld"


def _is_excluded(sim: Simulation, route: str) -> bool:
    return not sim.equipment.locked_routes.isdisjoint(sim.site.table.conflicts[route])


def _is_locked_and_unentered(sim: Simulation, route: str) -> bool:
    """Whether a route is unentered, and locked for long enough that its relay has picked up."""
    setting = sim.interlocking.settings.get(route)
    if not setting or setting.stage != "locked" or _lasted_s(sim, route) < 1:
        return False
    return not (setting.reached or setting.ending)


def _route_of_relay(sim: Simulation, relay: str) -> str | None:
    routes = {*sim.site.tracks.elements[relay].routes}
    routes |= {route.id for route in sim.site.route if relay in route.appointed_by}
    return next((name for name in sim.interlocking.settings if name in routes), None)


def _run_called_by(site: Site, section: str) -> tuple[str, str, str, str] | None:
    """The through working that a section calls, with its block, direction and first route."""
    for automatic in site.through_working:
        for run in automatic.runs:
            if section in run.approach:
                return automatic.id, run.block, run.direction, run.routes[0]
    return None


def _would_call_a_route(sim: Simulation, section: str) -> bool:
    """Whether a short would call a route, before staff come at 05:00 and release it too soon."""
    automatic, block, direction, _ = _run_called_by(sim.site, section)
    if sim.equipment.actual[automatic] != "on" or sim.equipment.actual[block] != direction:
        return False
    night = datetime.fromtimestamp(sim.clock.now / 1000, sim.zone).hour < 5
    return night and not sim.signaller.trains and not sim.interlocking.settings


def _keep_trains_away(run: Run, section: str) -> None:
    run.simulation.inject("section-closed", section, run.now, 31 * 60_000)


# Crossings and counters


def _is_idle(sim: Simulation, crossing: str) -> bool:
    return sim.equipment.picture.value(crossing, "warning") == "false" and _is_vacant(sim, crossing)


def _press(run: Run, counter: str) -> None:
    run.pause(1, 10)
    run.simulation.equipment.press(run.simulation.site.tracks.elements[counter].button)


# The interface


def _group_of(site: Site, unit: str) -> str | None:
    return next((group.id for group in site.group if unit in group.members), None)


def _query_until_unreported(run: Run, name: str) -> None:
    """Repeat the query, since an object that changes just after one is reported anyway."""
    interface = run.simulation.interface
    assert interface
    run.pause(11, 11)
    while interface.link and name in interface.link.numbers:
        interface.query()
        run.pause(11, 11)


def _channel(sim: Simulation, _name: str) -> str | None:
    return sim.interface.link and sim.interface.link.channel.id


_BRIEFLY, _BOBBING_S = (2, 10), (25, 40)

TRIALS = [
    # Inputs
    Trial("input-invalid", "input-invalid", blames=_owner),
    Trial("module-removed", "module-removed"),
    Trial("rack-lost", "rack-lost", fits=_has_several_modules),
    Trial("plug-removed", "plug-removed", fits=_has_antivalent_pair),
    Trial(
        "pair-disagrees",
        "contact-welded",
        fits=_is_paired,
        ready=lambda sim, line: sim.contacts.read[line] == PASSIVE,
        until=_disagrees,
        held_s=3,
        blames=_owner,
    ),
    Trial(
        "pair-disagrees",
        "contact-open",
        fits=_is_paired,
        ready=_is_not_the_only_active,
        until=_disagrees,
        held_s=3,
        blames=_owner,
    ),
    Trial("element-invalid", "point-both-positions"),
    Trial("element-invalid", "crossing-both-positions"),
    Trial("channel-disagrees", "channel-wrong"),
    Trial("line-chatter", "line-chatter", fits=_is_spare),
    Trial("supply-lost", "power-cut"),
    # Sections
    Trial("section-bobbing", "section-bobbing", ready=_is_unclaimed, lasts_s=_BOBBING_S),
    Trial("section-occupied-alone", "section-short", fits=_is_inland, ready=_is_deserted),
    Trial("train-vanished", "section-blind", fits=_is_inland, ready=_holds_a_whole_train),
    Trial(
        "section-unexercised",
        "section-closed",
        ready=_is("occupied"),
        until=_is("clear"),
        held_s=3600 * UNSEEN_H,
    ),
    # Points
    Trial("point-bobbing", "point-bobbing", lasts_s=_BOBBING_S),
    Trial("point-no-detection", "point-no-detection"),
    Trial("point-slow", "point-slow", during=_throw),
    Trial("point-too-fast", "point-too-fast", during=_throw),
    Trial(
        "point-drifting",
        "point-dragging",
        before=partial(_throw, times=40),
        during=partial(_throw, times=14),
    ),
    Trial("point-moved-under-train", "point-runs-away", ready=_is_under_a_train),
    Trial("point-moved-while-locked", "point-runs-away", ready=_is_locked_and_vacant),
    # Signals
    Trial(
        "signal-bobbing",
        "signal-bobbing",
        ready=_is_clear_for_a_while,
        until=_is(*_CLEAR),
        held_s=10,
        lasts_s=_BRIEFLY,
    ),
    Trial("signal-bobbing", "signal-flickering", lasts_s=_BOBBING_S),
    Trial("signal-dark", "signal-dark", fits=_wired("stop")),
    Trial("signal-mixed-aspect", "signal-mixed-aspect", fits=_wired("stop")),
    Trial("main-filament-failed", "main-filament-failed"),
    Trial(
        "signal-unsafe-proceed",
        "signal-false-proceed",
        fits=_starts_train_routes,
        ready=lambda sim, signal: not _setting_from(sim, signal),
    ),
    Trial(
        "signal-unsafe-proceed",
        "signal-sticks-at-proceed",
        fits=_starts_train_routes,
        ready=_is("proceed"),
        until=_is("stop"),
    ),
    Trial(
        "signal-fails-to-clear",
        "signal-sticks-at-stop",
        ready=_is_being_set,
        until=_is(*_CLEAR),
        held_s=30,
        blames=_route_from,
    ),
    Trial(
        "signal-passed-at-stop",
        "signal-overrun",
        fits=_starts_routes,
        ready=_is_awaited,
        until=_is_overrun,
    ),
    Trial("call-on-without-approval", "signal-false-call-on", ready=_is_unapproved),
    Trial(
        "block-aspect-wrong",
        "signal-false-proceed",
        fits=lambda site, signal: signal in block_signals(site.tracks),
        ready=_block_forbids,
        until=_block_forbids,
        held_s=3,
    ),
    # Routes
    Trial("routes-conflict", "route-false-lock", ready=_is_excluded),
    Trial("route-released-early", "route-drops", ready=_is_locked_and_unentered),
    Trial(
        "route-unused",
        "section-short",
        fits=_run_called_by,
        ready=_would_call_a_route,
        during=_keep_trains_away,
        lasts_s=(30.5 * 60, 31 * 60),
        blames=lambda sim, section: _run_called_by(sim.site, section)[-1],
    ),
    Trial(
        "route-relay-stuck",
        "route-relay-stuck",
        ready=_is("off_rest"),
        until=_is("at_rest"),
        blames=_route_of_relay,
    ),
    # Crossings, buttons and counters
    Trial(
        "crossing-short-warning",
        "crossing-warns-late",
        ready=_is_idle,
        until=_is_under_a_train,
    ),
    Trial("crossing-closed-too-long", "crossing-stuck", ready=_is("closed"), lasts_s=(1210, 1500)),
    Trial("button-stuck", "button-stuck", lasts_s=(21, 120)),
    Trial("counter-mismatch", "counter-dead", during=_press),
    Trial("counter-mismatch", "counter-counts-twice", during=_press),
    Trial("counter-mismatch", "counter-stuck"),
    # The interface
    Trial(
        "redundancy-reduced",
        "unit-down",
        fits=_group_of,
        blames=lambda sim, unit: _group_of(sim.site, unit),
    ),
    Trial("redundancy-lost", "group-down"),
    Trial("unit-restarting", "unit-restarting", fits=_group_of, lasts_s=(130, 300)),
    Trial("telegram-unacknowledged", "telegram-unacknowledged"),
    *(
        Trial("telegram-corrupt", fault, blames=_channel, lasts_s=(25, 120))
        for fault in ("telegram-corrupt", "packet-undecodable", "packet-out-of-sequence")
    ),
    Trial(
        "general-query-incomplete",
        "query-incomplete",
        during=_query_until_unreported,
        blames=_channel,
    ),
    Trial("telegram-disagrees", "telegram-wrong-state"),
    Trial(
        "clear-reported-early",
        "clear-reported-early",
        ready=_is_being_set_for_a_train,
        until=_is("proceed"),
    ),
]
