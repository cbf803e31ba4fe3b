"""The model's help with the objects that a codebook reports: what is due, and what was sent."""

from collections.abc import Callable
from contextlib import suppress

from psdk.model.interlocking.layout import AUTOMATIC
from psdk.model.interlocking.routes import Route
from psdk.model.state.meaning import KINDS
from psdk.model.telegrams.codebook import Object

from ..dialogue import CAPTURED, MEANINGLESS, NOT_YET
from ..logic import ALWAYS, UNSURE, Formula, negation
from ..railway import InapplicableError, Railway


def _said(railway: Railway, trace: str, name: str, state: str, but_not: str = "") -> Formula:
    meanings = railway.vocabulary.meanings(name)
    yes = {value for states, value in meanings.items() if state in states and but_not not in states}
    no = {NOT_YET, MEANINGLESS, *meanings.values()} - yes
    return railway.logic.atom("objects", railway.vocabulary.keys[trace, name], yes, no)


def _gate(railway: Railway, route: Route) -> list[Formula]:
    """Its points have been acknowledged as they must lie, and it is not being released by hand."""
    parts = [
        _said(railway, "acknowledged", name, route.points[each.subject])
        for name, each in railway.vocabulary.objects.items()
        if each.shows == "state" and each.subject in route.points
    ]
    with suppress(InapplicableError):
        parts.append(negation(railway.has(route.id, "aux_release")))
    return parts


def _train_routes(railway: Railway, subject: Object) -> list[Route]:
    routes = railway.routes_from(subject.subject) if subject.shows == "state" else []
    return [each for each in routes if each.kind == "train"]


def _due(
    railway: Railway, subject: Object, block_permits: Callable[[Railway, str], Formula]
) -> dict[str, Formula]:
    """What `due_report` works out at one instant, for each sound state."""
    logic, name = railway.logic, subject.subject
    if subject.shows == "route_target":
        routes = [each.id for each in railway.routes.values() if each.target == name]
        if not routes or len(locked := railway.shown(routes, "locked")) < len(routes):
            raise InapplicableError(f"not every route to {name} has a locked input")
        return {"locked": logic.any(*locked), "free": negation(logic.any(*locked))}
    if subject.shows != "state":
        true = railway.has(name, subject.shows)
        return {"true": true, "false": negation(true)}
    states = KINDS[railway.kinds[name]].states if name in railway.kinds else ()
    due = {each: railway.state(name, each) for each in states if railway.can_show(name, each)}
    element = railway.elements.get(name)
    if not due and element and element.kind == "signal" and element.type in AUTOMATIC:
        permitted = block_permits(railway, name)
        return {"proceed": permitted, "stop": negation(permitted)}
    if not due:
        raise InapplicableError(f"the site has no inputs for {name}")
    if "proceed" in due and (routes_from := _train_routes(railway, subject)):
        gates = (
            logic.all(
                *_gate(railway, r), railway.lies(r.points.items()), *railway.shown([r.id], "locked")
            )
            for r in routes_from
        )
        shown, passes = due["proceed"], logic.any(*gates)
        held_back = logic.all(shown, negation(passes))
        due |= {
            "proceed": logic.all(shown, passes),
            "stop": logic.any(due.get("stop", held_back), held_back),
        }
    return due


def sent_wrong(
    railway: Railway, name: str, block_permits: Callable[[Railway, str], Formula]
) -> Formula:
    logic, vocabulary = railway.logic, railway.vocabulary
    due, meanings = (
        _due(railway, vocabulary.objects[name], block_permits),
        vocabulary.meanings(name),
    )
    key, values = vocabulary.keys["sent", name], {NOT_YET, MEANINGLESS, *meanings.values()}
    # A state that has no word cannot be judged.
    worded = [each for each in due if any(each in states for states in meanings)]
    wrong = []
    for states, value in (*meanings.items(), ((), MEANINGLESS)):
        others = logic.any(*(due[each] for each in worded if each not in states))
        wrong.append(logic.all(logic.atom("objects", key, [value], values - {value}), others))
    captured = logic.atom("objects", CAPTURED, [1], [])
    differs = logic.any(
        *wrong, logic.all(logic.atom("objects", key, [NOT_YET], values - {NOT_YET}), UNSURE)
    )
    return logic.either(yes=logic.all(captured, differs), no=logic.all(captured, negation(differs)))


def sent_clear(railway: Railway, name: str) -> Formula:
    return _said(railway, "sent", name, "proceed", but_not="stop")


def gate_open(railway: Railway, name: str) -> Formula:
    routes = _train_routes(railway, railway.vocabulary.objects[name])
    if not routes:
        raise InapplicableError(f"{name} is not the start of a train route")
    gate = railway.logic.any(*(railway.logic.all(*_gate(railway, each)) for each in routes))
    if gate == ALWAYS:
        raise InapplicableError(
            f"a route from {name} has no reported point, and no aux_release input"
        )
    return gate
