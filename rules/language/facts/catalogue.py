"""The model's help: conditions that take the layout or the route table to state.

Each is a function from a subject to a formula, and raises InapplicableError if it cannot be stated.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from math import ceil

from psdk.model.interlocking.conflicts import may_yield
from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.layout import AUTOMATIC, OTHER_LEG
from psdk.model.interlocking.neighbours import Entry
from psdk.model.interlocking.routes import Route
from psdk.model.state.meaning import SET

from ..logic import ALWAYS, NOT_EVER, Formula, negation
from ..railway import PERMISSIVE, Fact, InapplicableError, Railway, members
from . import points, sections, signals
from .movements import movements
from .objects import gate_open, sent_clear, sent_wrong
from .routes import FACTS as ROUTE_FACTS

# A movement counts for this long after its last sign: detection lags, and signals drop early.
_LINGERS_US = 5_000_000


def fact(railway: Railway, name: str, subject: str, *times_us: int) -> Formula:
    if (key := (name, subject, *times_us)) not in railway.known:
        railway.known[key] = FACTS[name].formula(railway, subject, *times_us)
    return railway.known[key]


def _neighbour_occupied(railway: Railway, section: str) -> Formula:
    around = railway.site.neighbourhood
    neighbours, open_ends = around.neighbours[section], list(around.open_ends[section])
    if not neighbours:
        raise InapplicableError(f"neither a layout nor a route says what is next to {section}")
    for name in neighbours:
        if not railway.can_show(name, "occupied"):
            open_ends += [each.lies for each in around.entries[section] if each.origin == name] or [
                ()
            ]
    formula = railway.logic.any(
        *railway.shown(neighbours, "occupied"), *map(railway.lies, open_ends)
    )
    if formula == ALWAYS:
        raise InapplicableError(f"{section} is at the edge of the site")
    return formula


def _locked_in(railway: Railway, element: str, state: str) -> Formula:
    parts = railway.shown([element], state)
    with suppress(InapplicableError):
        parts.append(railway.has(element, "locked"))
    return railway.logic.all(*parts)


def _rivals(railway: Railway, route: Route, need: Need) -> list[Route]:
    """Those that conflict with the route are left in, so that all routes can share the formula.

    It makes no difference, because the route is broken anyway while one of them is set.
    """
    if need.instead is None:
        return []
    wanting = railway.protected_by.get((need.element, OTHER_LEG[need.state]), [])
    rivals = [each for each in wanting if may_yield(railway.site.tracks, need, route, each)]
    apart = {route.id, *railway.site.table.conflicts[route.id]}
    if all(railway.can_show(each.id, *SET) for each in rivals):
        return rivals if any(each.id not in apart for each in rivals) else []
    return [each for each in rivals if each.id not in apart]


def _protection(railway: Railway, route: Route, needs: Iterable[Need]) -> Iterator[Formula]:
    logic = railway.logic
    for need in needs:
        if need.state in ("clear", "stop", "locked"):
            yield from railway.shown([need.element], need.state)
            continue
        direct = _locked_in(railway, need.element, need.state)
        reasons = [
            railway.is_set(each.id)
            if railway.can_show(each.id, *SET)
            else _locked_in(railway, need.element, OTHER_LEG[need.state])
            for each in _rivals(railway, route, need)
        ]
        reasons = [logic.any(*reasons)] if reasons else []
        if reasons:
            # It has been freed, and swings while the signal stays clear.
            swings = railway.shown([route.start], "proceed", "shunt")
            with suppress(InapplicableError):
                swings.append(negation(railway.has(need.element, "locked")))
            reasons.append(logic.all(*swings) if swings else NOT_EVER)
        beyond = _protection(railway, route, need.instead or ())
        yield logic.any(direct, logic.during(logic.any(*reasons), *beyond))


def _conditions(railway: Railway, route: Route) -> Iterator[Formula]:
    """What `Supervisor.route` judges at one instant."""
    logic = railway.logic
    yield from (_locked_in(railway, *each) for each in route.points.items())
    yield from railway.shown(
        (*railway.beyond(route) * route.clear_sections, *route.overlap), "clear"
    )
    yield from _protection(railway, route, route.flank)
    for crossing in route.crossings:
        strike_in = railway.elements[crossing].strike_in if route.kind == "train" else []
        clear = railway.shown(strike_in, "clear")
        unapproached = logic.all(*clear) if clear and len(clear) == len(strike_in) else NOT_EVER
        yield logic.any(_locked_in(railway, crossing, "closed"), unapproached)
    # Not every relay interlocking proves the next signal's lamp, and no control table says so.
    if route.start not in railway.elements or not railway.elements[route.start].aspects:
        yield from map(negation, railway.shown([route.target], "dark"))
    with suppress(InapplicableError):
        lit = railway.has(route.start, "distant_lit")
        yield logic.any(lit, negation(railway.state(route.start, "proceed")))
    for name, state in route.needs.items():
        yield from railway.shown([name], state)
        with suppress(InapplicableError):
            yield negation(railway.has(name, "all_stop"))
    yield from map(negation, railway.shown(members(railway, "conflicts", route.id), *SET))


def _sound_during(railway: Railway, route: Route, guard: Formula) -> Formula:
    conditions = [each for each in _conditions(railway, route) if each != ALWAYS]
    if not conditions:
        raise InapplicableError(f"no condition of {route.id} is wired")
    return railway.logic.during(guard, *conditions)


def _has_aspects(railway: Railway, signal: str) -> bool:
    """The state of such a signal is `dark` or `invalid` for a moment at each change of aspect."""
    return railway.can_show(signal, "proceed") and bool(railway.elements[signal].aspects)


def _in_use(railway: Railway, route: Route) -> Formula:
    """Whenever a rule asks if it is sound: it is locked, or its signal is clear for it."""
    logic = railway.logic
    clear = logic.any(*railway.shown([route.start], "proceed", "shunt"))
    if _has_aspects(railway, route.start):
        clear = logic.any(
            signals.clear(railway, route.start), *railway.shown([route.start], "shunt")
        )
    lies = [each for name, lie in route.points.items() for each in railway.shown([name], lie)]
    return logic.any(logic.during(clear, *lies), *railway.shown([route.id], "locked"))


def _sound_in_use(railway: Railway, route: str) -> Formula:
    return _sound_during(railway, railway.routes[route], _in_use(railway, railway.routes[route]))


def _cleared(railway: Railway, signal: str) -> Iterator[tuple[Formula, Formula, list[Route]]]:
    """For each clear aspect: that it is shown, that a route for it is sound, and those routes."""
    for aspect in ("proceed", "shunt"):
        if (routes := railway.routes_for(signal, aspect)) and railway.can_show(signal, aspect):
            sound = railway.logic.any(*(fact(railway, "sound-in-use", r.id) for r in routes))
            steadied = aspect == "proceed" and _has_aspects(railway, signal)
            shown = signals.clear(railway, signal) if steadied else railway.state(signal, aspect)
            yield shown, sound, routes


def _clear_and_broken(railway: Railway, signal: str) -> Formula:
    logic = railway.logic
    cases = [logic.all(shown, negation(sound)) for shown, sound, _ in _cleared(railway, signal)]
    if not cases:
        raise InapplicableError(f"{signal} has no route, or no clear aspect wired")
    # Many interlockings clear the shunting signals along a train route.
    past = railway.site.neighbourhood.past[signal] * (railway.elements[signal].type == "shunting")
    return logic.all(logic.any(*cases), *map(negation, _through_routes(railway, signal, past)))


def _firsts(railway: Railway, routes: Iterable[Route]) -> list[Formula]:
    return [
        each for route in routes for each in railway.shown(railway.beyond(route), "occupied")[:1]
    ]


def _own_train(railway: Railway, signal: str) -> Formula:
    """Without evidence if a movement is in the route, and nothing says how it came there."""
    logic, cases, doubts = railway.logic, [], []
    for shown, sound, routes in _cleared(railway, signal):
        firsts = _firsts(railway, routes)
        entered = logic.all(logic.any(*map(logic.rose, firsts)), logic.before(sound))
        cases.append(logic.latch(entered, until=negation(shown)))
        perhaps = logic.all(negation(logic.surely(negation(entered))), logic.any(*firsts))
        doubts.append(logic.latch(logic.surely(perhaps), until=logic.surely(negation(shown))))
    return logic.either(yes=logic.any(*cases), no=negation(logic.surely(logic.any(*doubts))))


def _shunting_past(railway: Railway, signal: str) -> Formula:
    logic, cases = railway.logic, []
    approach = railway.shown(members(railway, "approach", signal), "occupied")
    for shown, _, routes in _cleared(railway, signal):
        if all(each.kind == "shunting" for each in routes):
            beyond = logic.any(*_firsts(railway, routes))
            cases.append(logic.all(shown, beyond, logic.any(*approach) if approach else ALWAYS))
    return logic.all(logic.any(*cases), _own_train(railway, signal)) if cases else NOT_EVER


def _through_routes(railway: Railway, signal: str, ours: list[Entry]) -> Iterator[Formula]:
    """Each route that runs on past the signal, as a train route does past a shunting signal."""
    logic, steps = railway.logic, {(each.origin, each.section) for each in ours}
    for route in railway.routes.values():
        for index, step in enumerate(pairwise(route.sections), 1):
            if route.start == signal or step not in steps:
                continue
            if wired := railway.can_show(route.id, *SET):
                yield railway.is_set(route.id)
            # A call-on needs no route to be set.
            clear = logic.any(
                *railway.shown([route.start], *(["call_on"] if wired else PERMISSIVE))
            )
            under_way = logic.any(clear, *railway.shown(route.sections[:index], "occupied"))
            yield logic.latch(
                logic.all(clear, railway.lies(route.points.items())),
                until=negation(logic.lately(under_way, _LINGERS_US)),
            )


def _other_movement(railway: Railway, signal: str) -> Formula:
    logic, around = railway.logic, railway.site.neighbourhood
    ours = around.past[signal]
    element = railway.elements[signal]
    if element.type in AUTOMATIC and signal in railway.site.tracks.beyond:
        block = railway.site.tracks.guarded(signal)[0].block
        if element.type == "block" and railway.elements[str(block)].permissive_kmh:
            return ALWAYS
    set_for_us = logic.any(*(railway.lies(each.lies) for each in ours))
    cases = list(_through_routes(railway, signal, ours))
    for section in dict.fromkeys(each.section for each in ours):
        for entry in around.entries[section]:
            if entry.origin in [each.origin for each in ours]:
                # Two signals on one mast, of which the other may be clear.
                cases += railway.shown(entry.signals, *PERMISSIVE)
                continue
            there = logic.all(*railway.shown(filter(None, [entry.origin]), "occupied"))
            clear = railway.shown(entry.signals, *PERMISSIVE)
            came = logic.all(there, railway.lies(entry.lies))
            if clear:
                cases.append(logic.all(there, logic.lately(logic.any(*clear), _LINGERS_US)))
                came = logic.all(came, negation(set_for_us)) if entry.origin else NOT_EVER
            cases.append(came)
    tracks = movements(railway, 0)
    for entry in ours:
        if entry.origin in tracks.neighbours(entry.section) and tracks.is_edge(entry.section):
            # The train on the approach has come in from the open line, and another may follow it.
            came_in = logic.all(tracks.entered(entry.origin), tracks.held(entry.section))
            cases.append(logic.surely(logic.latch(came_in, until=tracks.left(entry.origin))))
    return logic.any(*cases)


def _block_permits(railway: Railway, signal: str) -> Formula:
    """What `aspect_of` works out at one instant."""
    layout = railway.site.tracks
    if railway.elements[signal].type not in AUTOMATIC or signal not in layout.beyond:
        raise InapplicableError(f"{signal} is no block signal of the layout")
    stretches = layout.guarded(signal)
    block, direction = railway.elements[str(stretches[0].block)], stretches[0].lie
    parts = railway.shown([each.name for each in stretches], "clear")
    parts += railway.shown([block.id], *(("up", "down") if block.against_kmh else (direction,)))
    with suppress(InapplicableError):
        parts.append(negation(railway.has(block.id, "all_stop")))
    return railway.logic.all(*parts)


def _locked_alone(railway: Railway, route: str) -> Formula:
    others = railway.shown(members(railway, "conflicts", route), "locked")
    return railway.logic.during(railway.state(route, "locked"), *map(negation, others))


def _locked_in_conflict(railway: Railway, route: str) -> Formula:
    locked = railway.state(route, "locked")
    if not railway.shown(members(railway, "conflicts", route), "locked"):
        raise InapplicableError(f"{route} has no conflicting route with a locked input")
    return railway.logic.all(locked, negation(_locked_alone(railway, route)))


def _locked_first(railway: Railway, route: str) -> Formula:
    logic, locked = railway.logic, railway.state(route, "locked")
    alone = logic.latch(
        logic.surely(_locked_alone(railway, route)), until=logic.surely(negation(locked))
    )
    return logic.surely(alone)


def _relay_left_over(railway: Railway, route: str) -> Formula:
    logic, cases = railway.logic, []
    released = logic.rose(negation(railway.is_set(route)))
    for relay in members(railway, "relays", route):
        users = [*railway.elements[relay].routes]
        users += [each.id for each in railway.site.route if relay in each.appointed_by]
        if railway.can_show(relay, "at_rest") and all(railway.can_show(r, *SET) for r in users):
            in_use = railway.shown(users, *SET, "appointed")
            cases.append(
                logic.latch(released, until=logic.any(railway.state(relay, "at_rest"), *in_use))
            )
    if not cases:
        raise InapplicableError(f"{route} has no relay whose routes are all wired")
    return logic.any(*cases)


def _released_by_hand(railway: Railway, route: str) -> Formula:
    with suppress(InapplicableError):
        return railway.has(route, "aux_release")
    return railway.logic.any(*railway.shown(members(railway, "aux_button", route), "pressed"))


def _mostly(railway: Railway, kinds: tuple[str, ...], state: str, fewest: int) -> Formula:
    shown = railway.shown((name for name, each in railway.kinds.items() if each in kinds), state)
    if len(shown) < fewest:
        raise InapplicableError(f"the site has under {fewest} {kinds[0]}s that can show {state}")
    return railway.logic.at_least(max(fewest, ceil(0.75 * len(shown))), shown)


FACTS = {
    "sent-wrong": Fact(
        "object",
        "The state last sent is not the one that is due",
        lambda railway, name: sent_wrong(railway, name, _block_permits),
    ),
    "sent-clear": Fact("object", "It was last reported as `proceed`", sent_clear),
    "gate-open": Fact(
        "object",
        "For a train route from it, the points are acknowledged and there is no auxiliary release",
        gate_open,
    ),
    "signals-dark": Fact(
        "site",
        "Three quarters of the signals that can show it are dark, and at least four",
        lambda railway, _: _mostly(railway, ("signal",), "dark", 4),
    ),
    "sections-occupied": Fact(
        "site",
        "Three quarters of the sections are occupied, and at least four",
        lambda railway, _: _mostly(railway, ("section",), "occupied", 4),
    ),
    "points-undetected": Fact(
        "site",
        "Three quarters of the points and derailers have no position, and at least two",
        lambda railway, _: _mostly(railway, ("point", "derailer"), "no_position", 2),
    ),
    "neighbour-occupied": Fact(
        "section",
        "A section next to it is occupied, or its points lead to track that is not detected. "
        "It cannot be stated at the edge of the site",
        _neighbour_occupied,
    ),
    "conditions-hold": Fact(
        "route",
        "No condition of `psdk why` is broken",
        lambda railway, name: _sound_during(railway, railway.routes[name], ALWAYS),
    ),
    "sound-in-use": Fact(
        "route",
        "The same, while it is locked or its signal is clear. That is much cheaper",
        _sound_in_use,
    ),
    "locked-in-conflict": Fact(
        "route", "It is locked, and so is a conflicting route", _locked_in_conflict
    ),
    "locked-first": Fact("route", "It was locked before any conflicting route", _locked_first),
    "relay-left-over": Fact(
        "route",
        "One of its relays has stayed off rest since it was released, with no other route set",
        _relay_left_over,
    ),
    "released-by-hand": Fact(
        "route", "Its `aux_release` is true or, with none, its button is pressed", _released_by_hand
    ),
    "clear-and-broken": Fact(
        "signal",
        "It shows `proceed` or `shunt`, and each route for that aspect has a broken condition. "
        "A shunting signal may also be clear for a route that runs past it",
        _clear_and_broken,
    ),
    "own-train": Fact(
        "signal", "Since it cleared, a movement has entered a route that was sound", _own_train
    ),
    "shunting-past": Fact(
        "signal", "Its own shunting movement is on both sides of it", _shunting_past
    ),
    "other-movement": Fact(
        "signal",
        "Something else can have entered the section behind it: a movement from another side, "
        "a route that runs past it, or any train if it is a permissive block signal",
        _other_movement,
    ),
    "block-permits": Fact("signal", "The block controller gives it `proceed`", _block_permits),
    **sections.FACTS,
    **points.FACTS,
    **signals.FACTS,
    **ROUTE_FACTS,
}
