"""Why a route is, or is not, fit for its signal to clear."""

from typing import TypedDict
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError, nearest
from psdk.model.block import block_signals
from psdk.model.moment import Moment
from psdk.model.supervision import Supervisor, holds
from psdk.times import to_text

ConditionAnswer = TypedDict(
    "ConditionAnswer",
    {"element": str, "needs": str, "is": str | None, "ok": bool, "since": str | None, "role": str},
)


class WhyAnswer(TypedDict):
    route: str
    satisfied: bool
    conditions: list[ConditionAnswer]
    # The conditions whose input is not wired.
    not_judged: list[dict[str, str]]
    at: str
    recorded_until: str | None
    # The route's own stage, and its start signal with that signal's state, where they are wired.
    state: str | None
    signal: str | None
    aspect: str | None


def why(moment: Moment, name: str, recorded_until: int | None, zone: ZoneInfo) -> WhyAnswer:
    site, picture = moment.wiring.site, moment.picture
    routes, automatics = site.table.routes, {each.id: each for each in site.through_working}
    supervisor, signal = Supervisor(site, picture), None
    if name in routes:
        conditions, signal = supervisor.route(routes[name]), routes[name].start
    elif name in automatics:
        conditions = supervisor.through_working(automatics[name])
    elif name in block_signals(site.tracks) and all(x.start != name for x in routes.values()):
        conditions, signal = supervisor.block_signal(name), name
    elif own := [each.id for each in routes.values() if each.start == name]:
        raise PsdkError(f"{name!r} is a signal; its routes are {', '.join(own)}")
    elif routes:
        hint = nearest(name, [*routes, *automatics]) or "; psdk routes lists them"
        raise PsdkError(f"the site has no route {name!r}{hint}")
    else:
        raise PsdkError(
            "the store has no site with routes for that time; give one with --site to psdk ingest"
        )

    def text(time: int | None) -> str | None:
        return None if time is None else to_text(time, zone)

    judged = [each for each in conditions if each.ok is not None]
    return WhyAnswer(
        route=name,
        # With nothing to go by, nothing is claimed.
        satisfied=bool(judged) and holds(judged),
        conditions=[
            {
                "element": each.element,
                "needs": each.needs,
                "is": each.found,
                "ok": bool(each.ok),
                "since": text(each.since),
                "role": each.role,
            }
            for each in judged
        ],
        not_judged=[
            {"element": each.element, "needs": each.needs, "role": each.role}
            for each in conditions
            if each.ok is None
        ],
        at=to_text(moment.at, zone),
        recorded_until=text(recorded_until),
        state=None if name == signal else picture.state(name),
        signal=signal,
        aspect=picture.state(signal) if signal else None,
    )
