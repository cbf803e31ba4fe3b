"""Facts about a route's release: by its train, by sections, and under approach locking."""

from contextlib import suppress

from psdk.model.interlocking.routes import Route
from psdk.model.state.meaning import SET

from ..logic import ALWAYS, NOT_EVER, Formula, negation
from ..railway import Fact, InapplicableError, Railway
from .movements import movements
from .signals import at_stop, clear

_SECOND_US = 1_000_000
# With no timer given or wired, a release that waited this long is taken for a timed one.
_SHORTEST_TIMER_US = 20 * _SECOND_US


def _has_approach_locking(railway: Railway, route: Route) -> bool:
    return route.approach is not None or route.id in railway.site.shared_locks


def _approach_locking(railway: Railway, name: str) -> Formula:
    return ALWAYS if _has_approach_locking(railway, railway.routes[name]) else NOT_EVER


def _sections(railway: Railway, route: Route) -> list[Formula]:
    """That each is occupied, bounce aside."""
    sections = railway.beyond(route)
    if not sections or not all(railway.can_show(section, "occupied") for section in sections):
        raise InapplicableError(f"the sections of {route.id} are not all wired")
    return [movements(railway, 0).held(section) for section in sections]


def _released(railway: Railway, route: Route) -> Formula:
    return railway.logic.rose(negation(railway.state(route.id, "locked")))


def _untravelled(railway: Railway, route: Route) -> Formula:
    """Just now, no movement had entered it since it was locked."""
    logic, locked = railway.logic, railway.state(route.id, "locked")
    entered = logic.any(*map(logic.rose, _sections(railway, route)))
    return logic.before(negation(logic.latch(entered, until=negation(locked))))


def _timer_has_run(railway: Railway, route: Route) -> Formula:
    logic, signal = railway.logic, railway.elements.get(route.start)
    if timer := railway.having([route.start], "timer"):
        return logic.lately(timer[0], 3 * _SECOND_US)
    seconds = signal and signal.approach_locking_s
    # Timers are set by hand, and are only so exact.
    shortest_us = round(0.8 * seconds * _SECOND_US) if seconds else _SHORTEST_TIMER_US
    return logic.lasted(at_stop(railway, route.start), shortest_us)


def _approach_locked(railway: Railway, route: Route) -> Formula:
    """Its signal has been clear with a train on the last section before it, and still has one."""
    logic = railway.logic
    berth = railway.shown((route.approach or ())[-1:], "occupied")
    if not berth:
        raise InapplicableError(f"{route.id} has no approach section wired")
    waiting = logic.lately(berth[0], _SECOND_US)
    seen = logic.lasted(logic.all(clear(railway, route.start), waiting), 2 * _SECOND_US)
    return logic.latch(seen, until=negation(logic.all(railway.state(route.id, "locked"), waiting)))


def _released_in_approach(railway: Railway, name: str) -> Formula:
    logic, route = railway.logic, railway.routes[name]
    by_hand = railway.having([name, route.start], "aux_release")
    return logic.all(
        _released(railway, route),
        logic.before(_approach_locked(railway, route)),
        _untravelled(railway, route),
        negation(_timer_has_run(railway, route)),
        negation(logic.lately(logic.any(*by_hand), 3 * _SECOND_US)),
    )


def _released_by_timer(railway: Railway, name: str) -> Formula:
    logic, route = railway.logic, railway.routes[name]
    if not _has_approach_locking(railway, route):
        raise InapplicableError(f"{name} has no approach locking")
    timed = logic.all(_timer_has_run(railway, route), _untravelled(railway, route))
    if not railway.having([route.start], "timer"):
        timed = logic.all(timed, logic.before(_approach_locked(railway, route)))
    return logic.all(_released(railway, route), timed)


def _passed(railway: Railway, route: Route, until: Formula) -> Formula:
    """A train has entered it and run on, into its second section or out of its only one."""
    logic, (first, *rest) = railway.logic, _sections(railway, route)
    entered = logic.latch(
        logic.all(logic.rose(first), railway.state(route.id, "locked")), until=until
    )
    onward = [x.section for x in railway.site.neighbourhood.past[route.target]]
    ahead = rest[:1] or railway.shown(onward, "occupied")
    ran_on = logic.any(*ahead) if ahead else logic.lasted(first, 5 * _SECOND_US)
    return logic.latch(logic.all(entered, ran_on), until=until)


def _called_again(railway: Railway, route: Route) -> list[Formula]:
    """The inputs that show it being set for another train."""
    logic = railway.logic
    owners = [route.start, *(x.id for x in railway.routes_from(route.start))]
    signs = [sign for name in ("appointed", "checked") for sign in railway.having(owners, name)]
    # The button is also pressed at a route that will not release.
    signs = signs or railway.having(owners, "requested")
    with suppress(InapplicableError):
        signs.append(clear(railway, route.start))
    return [logic.rose(logic.lasted(sign, _SECOND_US // 5)) for sign in signs]


def _locked_behind_train(railway: Railway, name: str) -> Formula:
    logic, route = railway.logic, railway.routes[name]
    locked, sections = railway.state(name, "locked"), _sections(railway, route)
    over = logic.any(negation(locked), *_called_again(railway, route))
    # A train may stand on the last section for as long as it likes.
    left = negation(logic.any(*(sections[:-1] or sections)))
    return logic.latch(logic.all(_passed(railway, route, over), left), until=over)


def _section_left_locked(railway: Railway, name: str) -> Formula:
    logic, route, cases = railway.logic, railway.routes[name], []
    held = _sections(railway, route)
    for index, section in enumerate(railway.beyond(route)):
        users = [other.id for other in railway.routes_over(section)]
        for lock in railway.having([section], "locked"):
            if all(railway.can_show(other, *SET) for other in users):
                # Any other use of the section may be what locks it.
                others = railway.shown((x for x in users if x != name), *SET)
                again = logic.rose(railway.state(name, "locked"))
                over = logic.any(negation(lock), again, *others, *_called_again(railway, route))
                left = negation(logic.any(*held[: index + 1]))
                cases.append(
                    logic.latch(logic.all(_passed(railway, route, over), left), until=over)
                )
    if not cases:
        raise InapplicableError(f"no section of {name} has its route locking wired")
    return logic.any(*cases)


FACTS = {
    "approach-locking": Fact(
        "route", "It has an `approach`, or shares its signal's lock", _approach_locking
    ),
    "released-in-approach": Fact(
        "route",
        "The instant at which it is released with a train at its signal, which had cleared, and "
        "before the timer has run",
        _released_in_approach,
    ),
    "released-by-timer": Fact(
        "route", "The instant at which its timer releases it, with no train", _released_by_timer
    ),
    "locked-behind-train": Fact(
        "route",
        "It is still locked, though its train has left all its sections but the last",
        _locked_behind_train,
    ),
    "section-left-locked": Fact(
        "route",
        "One of its sections is still locked, though its train has left that",
        _section_left_locked,
    ),
}
