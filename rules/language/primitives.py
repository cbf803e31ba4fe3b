"""The few facts that are read straight from the site or the telegrams, with no logic over time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, get_args

from psdk.model.site.tables import RouteKind, SignalType
from psdk.model.state.meaning import ELEMENT_STATES
from psdk.model.state.throws import shows_throws

from .dialogue import CAPTURED, MEANINGLESS, NOT_YET
from .logic import ALWAYS, NOT_EVER, Formula, negation
from .railway import InapplicableError, Railway
from .subjects import Clearance, Named, Position, Report, Subject, label

# The words of `type`, for each kind that has types.
TYPES = {
    "signal": get_args(SignalType),
    "route": get_args(RouteKind),
    "clearance": ("proceed", "shunt"),
    "object": ("state", "route_target", "input"),
    "report": (*ELEMENT_STATES[2:], "true", "false"),
}
# A time that a signal's description gives, and not the rule.
SHORTEST_RELEASE = "shortest-release"


def type_of(railway: Railway, subject: Subject) -> str | None:
    if isinstance(subject, Clearance | Report):
        return subject.state
    if isinstance(subject, Named) and subject.kind == "object":
        shows = railway.vocabulary.objects[subject.name].shows
        return shows if shows in TYPES["object"] else "input"
    if subject in railway.routes:
        return railway.routes[str(subject)].kind
    return railway.elements[str(subject)].type if railway.kind_of(subject) == "signal" else None


def shortest_release_us(railway: Railway, signal: Subject) -> int:
    """Four fifths of a signal's `approach_locking_s`, as timers are only so exact. Else 20 s."""
    element = railway.elements.get(label(signal))
    seconds = element and element.approach_locking_s
    return round(0.8 * seconds * 10**6) if seconds else 20 * 10**6


@dataclass(frozen=True, eq=False)
class Primitive:
    kinds: tuple[str, ...]
    about: str
    formula: Callable[[Railway, Any], Formula]
    # The site's description settles it, with no record.
    fixed: bool = False
    numbers: ClassVar[tuple[str, ...]] = ()
    depth: ClassVar[int] = 0


def _fixed(kind: str, about: str, holds: Callable[[Railway, str], object]) -> Primitive:
    def formula(railway: Railway, name: str) -> Formula:
        return ALWAYS if holds(railway, name) else NOT_EVER

    return Primitive((kind,), about, formula, fixed=True)


def _telegram(railway: Railway, trace: str, name: str, yes: set[int]) -> Formula:
    """The value last sent or acknowledged for an object is one of these."""
    values = {NOT_YET, MEANINGLESS, *railway.vocabulary.meanings(name).values()}
    return railway.logic.atom("objects", railway.vocabulary.keys[trace, name], yes, values - yes)


def _meaning(railway: Railway, name: str, state: str) -> set[int]:
    """The values of an object that stand for a state."""
    return {value for states, value in railway.vocabulary.meanings(name).items() if state in states}


def _sent_clear(railway: Railway, named: Named) -> Formula:
    clear = _meaning(railway, named.name, "proceed") - _meaning(railway, named.name, "stop")
    return _telegram(railway, "sent", named.name, clear)


def _sent_otherwise(railway: Railway, report: Report) -> Formula:
    name = report.object.name
    right = _meaning(railway, name, report.state)
    wrong = {MEANINGLESS, *railway.vocabulary.meanings(name).values()} - right
    return _telegram(railway, "sent", name, wrong) if right else NOT_EVER


def _acknowledged(railway: Railway, position: Position) -> Formula:
    return railway.logic.all(
        *(
            _telegram(railway, "acknowledged", name, _meaning(railway, name, position.state))
            for name, reported in railway.vocabulary.objects.items()
            if reported.shows == "state" and reported.subject == position.owner
        )
    )


def _inputs_agree(railway: Railway, report: Report) -> Formula:
    reported = railway.vocabulary.objects[report.object.name]
    if reported.shows == "route_target":
        raise InapplicableError(f"{reported.id} reports no input")
    if reported.shows == "state":
        return railway.state(reported.subject, report.state)
    true = railway.has(reported.subject, reported.shows)
    return true if report.state == "true" else negation(true)


PRIMITIVES = {
    "approach-locking": _fixed(
        "route",
        "It has an `approach`, or shares its signal's lock",
        lambda railway, name: (
            railway.routes[name].approach is not None or name in railway.site.shared_locks
        ),
    ),
    "shows-throws": _fixed(
        "point",
        "It has an input of its own for each end",
        lambda railway, name: (wired := railway.wired(name)) and shows_throws(wired),
    ),
    "permissive": _fixed(
        "block",
        "It has a `permissive_kmh`",
        lambda railway, name: railway.elements[name].permissive_kmh,
    ),
    "two-way": _fixed(
        "block", "It has an `against_kmh`", lambda railway, name: railway.elements[name].against_kmh
    ),
    "reached": Primitive(
        ("position",),
        "Its element is in that state",
        lambda railway, position: railway.state(position.owner, position.state),
    ),
    "acknowledged": Primitive(
        ("position",), "Each object of its element was last acknowledged so", _acknowledged
    ),
    "captured": Primitive(
        ("object",),
        "The telegrams are being captured. Otherwise it has no evidence",
        lambda railway, _: railway.logic.atom("objects", CAPTURED, [1], []),
    ),
    "nothing-sent": Primitive(
        ("object",),
        "It has not been reported yet",
        lambda railway, named: _telegram(railway, "sent", named.name, {NOT_YET}),
    ),
    "sent-clear": Primitive(("object",), "It was last reported as `proceed`", _sent_clear),
    "sent-otherwise": Primitive(
        ("report",), "The codebook has a word for it, and another was last sent", _sent_otherwise
    ),
    "inputs-agree": Primitive(("report",), "The element's inputs show that state", _inputs_agree),
}
