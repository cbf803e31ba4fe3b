"""Facts about signals: going back, not going back, aspects and lamps."""

from collections.abc import Iterator
from contextlib import suppress

from psdk.model.interlocking.routes import Route
from psdk.model.site import aspects
from psdk.model.site.aspects import Aspect
from psdk.model.state.meaning import SET

from ..logic import NOT_EVER, Formula, negation
from ..railway import Fact, InapplicableError, Railway, members
from .movements import Movements, movements

_SECOND_US = 1_000_000
# Lamp relays are all down, or overlap, for up to this long at a change of aspect.
_CHANGE_US = 600_000
# The signals in rear follow a change within this.
_FOLLOWS_US = 6 * _SECOND_US
_CONTROLLED = ("main", "combined")


def _off(railway: Railway, signal: str) -> Formula:
    """It is called to proceed or, where that is not wired, shows it."""
    return [*railway.having([signal], "called"), railway.has(signal, "proceed")][0]


def at_stop(railway: Railway, signal: str) -> Formula:
    """A signal whose lamps alone are wired is not at stop merely for being dark."""
    logic, on = railway.logic, negation(_off(railway, signal))
    if railway.having([signal], "called"):
        return on
    if red := railway.having([signal], "stop"):
        return logic.all(on, *red)
    return logic.lasted(on, _CHANGE_US if railway.elements[signal].aspects else 0)


def fell(railway: Railway, signal: str) -> Formula:
    """The instant at which it returns to stop, having been clear for a second."""
    logic, stop = railway.logic, at_stop(railway, signal)
    was_clear = logic.latch(logic.lasted(_off(railway, signal), _SECOND_US), until=stop)
    return logic.all(logic.rose(stop), logic.before(was_clear))


def clear(railway: Railway, signal: str) -> Formula:
    """It is called to proceed or shows it, changes of aspect included."""
    logic = railway.logic
    either = logic.any(_off(railway, signal), railway.has(signal, "proceed"))
    if not railway.elements[signal].aspects:
        return either
    changing = logic.all(logic.lately(either, _CHANGE_US), negation(at_stop(railway, signal)))
    return logic.any(either, changing)


def _train_routes(railway: Railway, signal: str) -> list[Route]:
    routes = railway.routes_for(signal, "proceed")
    if railway.elements[signal].type not in (*_CONTROLLED, "automatic") or not routes:
        raise InapplicableError(f"{signal} is no main or automatic signal with a route")
    if any(route.kind != "train" for route in routes):
        raise InapplicableError(f"{signal} has no input that tells proceed from shunt")
    return routes


def _lie_for(railway: Railway, route: Route) -> Formula:
    """No point that tells it from its signal's other routes is detected the other way."""
    others = railway.routes_from(route.start)
    lies = tuple(
        (point, lie)
        for point, lie in route.points.items()
        if any(other.points.get(point, lie) != lie for other in others)
    )
    return movements(railway, 0).possible(lies)


def _firsts(railway: Railway, route: Route) -> list[str]:
    """The sections of which one puts its signal back: more than one, if a boundary is shared."""
    count = len(route.sections) - len(railway.beyond(route)) + 1
    firsts = route.sections[:count]
    if not firsts or not all(railway.can_show(section, "occupied") for section in firsts):
        raise InapplicableError(f"the first section of {route.id} is not wired")
    return list(firsts)


def _level(railway: Railway, signal: str, lowest: Aspect, *, called: bool) -> Formula:
    """That aspect or a better one is called, or else proved."""
    named = aspects.meaning(railway.elements[signal].aspects, "proceed")
    inputs = [x.called_input if called else x.proved_input for x in named[named.index(lowest) :]]
    return railway.logic.any(
        *(wired for name in inputs for wired in railway.having([signal], name))
    )


def _levels(railway: Railway, signal: str) -> list[Formula]:
    """For each proceed aspect, that it or a better one is called or proved."""
    element = railway.elements.get(signal)
    return [
        railway.logic.any(*(_level(railway, signal, aspect, called=x) for x in (True, False)))
        for aspect in aspects.meaning(element.aspects if element else [], "proceed")
    ]


def _stepped_down(railway: Railway, signal: str) -> Formula:
    """The instant at which it is known to show a lower aspect, with the next signal unchanged."""
    logic, cases = railway.logic, []
    for route in _train_routes(railway, signal):
        if not railway.can_show(route.target, "proceed"):
            continue
        theirs = [*_levels(railway, route.target), railway.has(route.target, "proceed")]
        lowered = logic.lately(logic.any(*(logic.rose(negation(x)) for x in theirs)), _FOLLOWS_US)
        steady = logic.all(_off(railway, route.target), negation(lowered))
        cases.append(logic.all(_lie_for(railway, route), steady))
    drops = [
        logic.all(
            logic.rose(negation(logic.lately(level, _CHANGE_US))),
            logic.before(logic.lasted(logic.lately(level, _CHANGE_US), 2 * _SECOND_US)),
        )
        for level in _levels(railway, signal)[1:]
    ]
    still_clear = logic.lasted(negation(at_stop(railway, signal)), _SECOND_US)
    return logic.all(logic.any(*drops), logic.any(*cases), still_clear, _off(railway, signal))


def _cancellations(railway: Railway, signal: str) -> Iterator[Formula]:
    """The inputs that show the signaller taking a route back."""
    routes = [route.id for route in railway.routes_from(signal)]
    buttons = [button for route in routes for button in members(railway, "aux_button", route)]
    yield from railway.shown(buttons, "pressed")
    yield from railway.having([signal, *routes], "aux_release")
    yield from (railway.logic.rose(negation(x)) for x in railway.having(routes, "appointed"))


def _own_train(
    railway: Railway, tracks: Movements, route: Route, long_us: int
) -> Iterator[Formula]:
    logic = railway.logic
    for section in _firsts(railway, route):
        # A train that shunts poorly is a train all the same.
        stays = logic.all(tracks.occupied(section), logic.lasted(tracks.spell(section), long_us))
        if tracks.neighbours(section) and not tracks.is_edge(section):
            stays = logic.all(stays, tracks.in_spell(section, tracks.beside(section)))
        shown = tracks.moved(section) if tracks.neighbours(section) else tracks.held(section)
        # The route's points may be moving again by the time that this is known.
        yield logic.all(logic.any(shown, stays), tracks.in_spell(section, _lie_for(railway, route)))


def _going_back(
    railway: Railway, signal: str, again_us: int, long_us: int, settle_us: int
) -> Formula:
    logic, tracks = railway.logic, movements(railway, again_us)
    routes = _train_routes(railway, signal)
    went = logic.any(fell(railway, signal), logic.surely(_stepped_down(railway, signal)))
    released = railway.having([signal], "locked") or railway.shown((x.id for x in routes), *SET)
    # Staff may also hold all the signals of the block ahead at stop.
    orders = railway.having((name for route in routes for name in route.needs), "all_stop")
    cancelled = logic.lately(logic.any(*_cancellations(railway, signal), *orders), 3 * _SECOND_US)
    if released and (railway.having([signal], "locked") or len(released) == len(routes)):
        cancelled = logic.any(cancelled, negation(logic.any(*released)))
    over = logic.any(
        logic.all(cancelled, logic.lately(went, 2 * _SECOND_US)),
        *(x for route in routes for x in _own_train(railway, tracks, route, long_us)),
        negation(logic.lately(went, settle_us + 1)),
    )
    return logic.latch(went, until=over)


def _went_back(
    railway: Railway, signal: str, again_us: int, long_us: int, settle_us: int
) -> Formula:
    going = _going_back(railway, signal, again_us, long_us, settle_us)
    return railway.logic.rose(railway.logic.lasted(going, settle_us))


def _before_a_train(
    railway: Railway, signal: str, again_us: int, long_us: int, settle_us: int
) -> Formula:
    logic, routes = railway.logic, _train_routes(railway, signal)
    going = _going_back(railway, signal, again_us, long_us, settle_us)
    sections = [
        *members(railway, "approach", signal),
        *(x for r in routes for x in r.approach or ()),
    ]
    coming = logic.all(logic.any(*railway.shown(sections, "occupied")), going)
    if railway.elements[signal].type in _CONTROLLED and not any(_cancellations(railway, signal)):
        # Staff may have put it back, so it takes a broken condition to be sure of a failure.
        needs = [(x, "clear") for route in routes for x in (*route.sections, *route.overlap)]
        needs += [lie for route in routes for lie in route.points.items()]
        broke = logic.any(
            *(
                logic.rose(negation(x))
                for name, state in needs
                for x in railway.having([name], state)
            )
        )
        broken = logic.all(logic.rose(going), logic.lately(broke, 2 * _SECOND_US))
        coming = logic.all(coming, logic.latch(broken, until=negation(going)))
    return logic.surely(logic.latch(coming, until=negation(going)))


def _not_replaced(railway: Railway, signal: str, again_us: int) -> Formula:
    logic, tracks = railway.logic, movements(railway, again_us)
    is_clear, cases = clear(railway, signal), []
    for route in _train_routes(railway, signal):
        first = _firsts(railway, route)[-1]
        entered = logic.all(
            tracks.entered(first),
            logic.before(logic.lasted(is_clear, _SECOND_US)),
            _lie_for(railway, route),
        )
        # A flick may be too short for a relay that is slow to release.
        train = logic.any(
            tracks.held(first), logic.latch(tracks.moved(first), until=negation(is_clear))
        )
        cases.append(logic.latch(entered, until=negation(logic.all(is_clear, train))))
    return logic.any(*cases)


def _without_route(railway: Railway, signal: str, again_us: int) -> Formula:
    logic, routes = railway.logic, [route.id for route in _train_routes(railway, signal)]
    if railway.elements[signal].type not in _CONTROLLED:
        raise InapplicableError(f"{signal} is automatic")
    held = railway.having([signal], "locked")
    if not held:
        told = [x for x in routes if railway.can_show(x, *SET) or railway.having([x], "appointed")]
        if len(told) < len(routes):
            raise InapplicableError(f"nothing is wired that shows a route from {signal} being set")
        held = railway.shown(routes, *SET)
        held += railway.having((x for x in routes if not railway.can_show(x, *SET)), "appointed")
    own_train = NOT_EVER
    with suppress(InapplicableError):
        own_train = logic.surely(_not_replaced(railway, signal, again_us))
    return logic.all(clear(railway, signal), negation(logic.any(*held, own_train)))


def _free_to_clear(railway: Railway, signal: str) -> Formula:
    if railway.elements[signal].type != "automatic":
        raise InapplicableError(f"{signal} is not automatic")
    logic, cases = railway.logic, []
    for route in _train_routes(railway, signal):
        # Where no overlap is given, there may be one all the same.
        overlap = route.overlap or [
            x.sections[0] for x in railway.routes_from(route.target) if x.sections
        ]
        cases.append(
            logic.all(
                *(railway.state(section, "clear") for section in route.sections),
                *railway.shown(overlap, "clear"),
                *map(negation, railway.shown([route.target], "dark")),
                railway.lies(route.points.items()),
            )
        )
    return logic.all(at_stop(railway, signal), logic.any(*cases))


def _too_permissive(railway: Railway, signal: str) -> Formula:
    """Each aspect allows one step more than the next signal's. If the next has fewer aspects, its
    proceed aspects say nothing about ours."""
    logic, ours = railway.logic, _levels(railway, signal)
    if len(ours) < 2:
        raise InapplicableError(f"{signal} has under two named proceed aspects")
    ways, wrong = [], []
    for route in _train_routes(railway, signal):
        ways.append(_lie_for(railway, route))
        cases = []
        if railway.can_show(route.target, "proceed"):
            theirs, next_clear = _levels(railway, route.target), clear(railway, route.target)
            cases = [logic.all(ours[1], at_stop(railway, route.target), negation(next_clear))]
            for step in range(2, len(ours) if len(theirs) == len(ours) else 0):
                cases.append(logic.all(ours[step], next_clear, negation(theirs[step - 1])))
        wrong.append(logic.any(negation(ways[-1]), *cases))
    if not any(railway.can_show(x.target, "proceed") for x in railway.routes_from(signal)):
        raise InapplicableError(f"the signal after {signal} is not wired")
    return logic.all(logic.any(*ways), *wrong)


def _missing_lamps(railway: Railway, signal: str, state: str) -> list[tuple[Formula, Formula]]:
    """For each aspect of a meaning: that it is called and not proved, and that it is proved."""
    logic, named = railway.logic, railway.elements[signal].aspects
    if state == "stop":
        others = [x for name in ("shunt", "call_on") for x in railway.having([signal], name)]
        calls = [x for aspect in named for x in railway.having([signal], aspect.called_input)]
        red = railway.has(signal, "stop")
        return [(negation(logic.any(railway.has(signal, "called"), *calls, *others, red)), red)]
    found, clear_ones = [], aspects.meaning(named, state)
    for index, aspect in enumerate(clear_ones, 1):
        if aspect.called and aspect.proved:
            better = (x.called_input if x.called else x.proved_input for x in clear_ones[index:])
            proved = railway.has(signal, aspect.proved_input)
            instead = [proved, *(x for name in better for x in railway.having([signal], name))]
            found.append(
                (
                    logic.all(
                        railway.has(signal, aspect.called_input), negation(logic.any(*instead))
                    ),
                    proved,
                )
            )
    if not found and not named and railway.wiring.site.inputs_of(signal).get("called"):
        proved = railway.has(signal, "proceed")
        found.append((logic.all(railway.has(signal, "called"), negation(proved)), proved))
    if not found:
        raise InapplicableError(f"no aspect of {signal} has both its call and its proving wired")
    return found


def _lamp_missing(railway: Railway, signal: str) -> Formula:
    return railway.logic.any(
        *(missing for missing, _ in _missing_lamps(railway, signal, "proceed"))
    )


def _lamp_unproved(railway: Railway, signal: str) -> Formula:
    logic = railway.logic
    lamps = _missing_lamps(railway, signal, "proceed")
    unproved = (
        logic.latch(logic.surely(logic.lasted(missing, _SECOND_US)), until=logic.surely(proved))
        for missing, proved in lamps
    )
    # A lamp that has never been called must not keep another's finding open.
    return logic.surely(logic.any(*unproved))


def _steady(railway: Railway, signal: str) -> Formula:
    logic = railway.logic
    states = [
        *_levels(railway, signal),
        *railway.having([signal], "stop"),
        railway.has(signal, "proceed"),
    ]
    changes = (logic.rose(edge) for state in states for edge in (state, negation(state)))
    return negation(logic.lately(logic.surely(logic.any(*changes)), _SECOND_US))


_AGAIN = ("again_s",)
_GOING_BACK = (*_AGAIN, "long_s", "settle_s")
FACTS = {
    "at-stop": Fact(
        "signal", "It is not called to proceed or, with no call wired, shows stop", at_stop
    ),
    "going-back": Fact(
        "signal",
        "Within `settle_s` it went to stop or to a lower aspect, and neither a cancellation nor "
        "its own train has explained that. A section that stays occupied for `long_s` is a train",
        _going_back,
        _GOING_BACK,
    ),
    "went-back": Fact(
        "signal", "The instant at which `going-back` has lasted `settle_s`", _went_back, _GOING_BACK
    ),
    "before-a-train": Fact(
        "signal",
        "A train has approached while it was `going-back`. For a controlled signal with no "
        "cancellation wired, a condition must also have broken",
        _before_a_train,
        _GOING_BACK,
    ),
    "not-replaced": Fact(
        "signal", "It is still clear, though a train has entered its route", _not_replaced, _AGAIN
    ),
    "without-route": Fact(
        "signal",
        "It is controlled, and is called or proved at proceed with no route set",
        _without_route,
        _AGAIN,
    ),
    "free-to-clear": Fact(
        "signal", "It is automatic, and at stop with its sections clear", _free_to_clear
    ),
    "too-permissive": Fact(
        "signal", "Its aspect is more than one step above the next signal's", _too_permissive
    ),
    "lamp-missing": Fact("signal", "A proceed aspect is called, and not proved", _lamp_missing),
    "lamp-unproved": Fact(
        "signal", "A lamp that was missing has not been proved since", _lamp_unproved
    ),
    "stop-lamp-missing": Fact(
        "signal",
        "No aspect is called, and stop is not proved",
        lambda railway, signal: _missing_lamps(railway, signal, "stop")[0][0],
    ),
    "steady": Fact("signal", "Its aspect has not changed within a second", _steady),
}
