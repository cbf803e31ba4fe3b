"""Facts about a point's calls, and the detection that should follow them."""

from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.state.throws import shows_throws

from ..logic import Formula, negation
from ..railway import Fact, InapplicableError, Railway
from .movements import BOUNCE_US

_SECOND_US = 1_000_000
_LONGEST_THROW_US = 15 * _SECOND_US


def _dropped(railway: Railway, point: str, end: str) -> Formula:
    """The instant at which detection drops, once it has stopped bouncing."""
    logic, detected = railway.logic, railway.has(point, end)
    return logic.all(
        logic.rose(negation(detected)), logic.before(logic.lasted(detected, 3 * BOUNCE_US))
    )


def _called(railway: Railway, point: str, end: str) -> Formula:
    """The instant at which a call begins. A contact that bounces as it opens is no new call."""
    logic = railway.logic
    return logic.rose(logic.lately(railway.has(point, f"called_{end}"), BOUNCE_US))


def _awaited(railway: Railway, point: str, end: str, other: str) -> Formula:
    """A call may be a pulse, or be cut off when the motor has run for too long."""
    logic = railway.logic
    call, other_call = _called(railway, point, end), _called(railway, point, other)
    return logic.latch(call, until=logic.any(railway.has(point, end), other_call))


def _throw_due(railway: Railway, point: str, end: str) -> Formula:
    """Also if it arrives at the other end, as it seems to when its detections are crossed."""
    logic, other = railway.logic, OTHER_LEG[end]
    call, other_call = _called(railway, point, end), _called(railway, point, other)
    just_called = logic.latch(call, until=other_call)
    just_called = logic.all(just_called, logic.lately(call, _LONGEST_THROW_US))
    astray = logic.surely(logic.all(just_called, logic.rose(railway.has(point, other))))
    over = logic.any(railway.has(point, end), other_call)
    return logic.latch(logic.any(call, astray), until=over)


def _called_back(railway: Railway, point: str, shortest_us: int, longest_us: int) -> Formula:
    logic, cases = railway.logic, []
    for end, other in OTHER_LEG.items():
        # Before the first call that is recorded, there is no evidence either way.
        due = logic.surely(_awaited(railway, point, end, other))
        tried = logic.all(logic.lasted(due, shortest_us), negation(logic.lasted(due, longest_us)))
        cases.append(logic.all(logic.before(tried), _called(railway, point, other)))
    return logic.any(*cases)


def _any_throw_began(railway: Railway, point: str) -> Formula:
    """A call back comes at the very instant of the finding, so that must not be its start."""
    logic = railway.logic
    due = (logic.surely(_awaited(railway, point, *ends)) for ends in OTHER_LEG.items())
    return logic.before(logic.any(*map(logic.rose, due)))


def _lost_uncalled(railway: Railway, point: str, call_us: int) -> Formula:
    logic, cases = railway.logic, []
    for end, other in OTHER_LEG.items():
        called = logic.lately(railway.has(point, f"called_{other}"), _SECOND_US)
        dropped = logic.all(_dropped(railway, point, end), negation(called))
        detected = logic.any(railway.has(point, end), railway.has(point, other))
        back = logic.all(detected, negation(logic.lately(dropped, call_us + 1)))
        cases.append(logic.latch(dropped, until=logic.any(called, back)))
    return logic.any(*cases)


def _without_calls(railway: Railway, point: str) -> None:
    wired = railway.wired(point)
    if railway.having([point], "called_left") and railway.having([point], "called_right"):
        raise InapplicableError(f"the calls of {point} are wired")
    if not wired or not shows_throws(wired):
        raise InapplicableError(f"{point} has no input of its own for each end")


def _flicked(railway: Railway, point: str, flick_us: int, quiet_us: int) -> Formula:
    _without_calls(railway, point)
    logic, cases = railway.logic, []
    for end, _ in OTHER_LEG.items():
        detected = railway.has(point, end)
        away = logic.before(logic.lasted(negation(detected), BOUNCE_US))
        lately = logic.lately(_dropped(railway, point, end), flick_us)
        cases.append(logic.all(logic.rose(detected), away, lately))
    return logic.rose(negation(logic.lately(logic.surely(logic.any(*cases)), quiet_us)))


def _first_drop(railway: Railway, point: str, quiet_us: int) -> Formula:
    drops = (_dropped(railway, point, end) for end, _ in OTHER_LEG.items())
    return railway.logic.lately(railway.logic.surely(railway.logic.any(*drops)), quiet_us)


FACTS = {
    **{
        f"{end}-due": Fact(
            "point",
            f"It has been called {end}, and since then has neither come to lie there nor been "
            "called back",
            lambda railway, point, end=end: _throw_due(railway, point, end),
        )
        for end in ("left", "right")
    },
    "called-back": Fact(
        "point",
        "The instant at which it is called back, from `called_back_s` to `throw_s` after a call "
        "that has brought no detection",
        _called_back,
        ("called_back_s", "throw_s"),
    ),
    "throw-began": Fact("point", "The instant just after it is called to an end", _any_throw_began),
    "lost-uncalled": Fact(
        "point",
        "Its detection has dropped with no call to the other end. It lasts at least `call_ms`, "
        "unless a call comes",
        _lost_uncalled,
        ("call_ms",),
    ),
    "flicked": Fact(
        "point",
        "Its calls are not wired, and `quiet_s` ago its detection came back to the same end "
        "within `flick_s`",
        _flicked,
        ("flick_s", "quiet_s"),
    ),
    "dropped-lately": Fact(
        "point", "Its detection has dropped within `quiet_s`", _first_drop, ("quiet_s",)
    ),
}
