"""Explains why a signal is not clear or a route not fit, and why the signal last went back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NotRequired, TypedDict
from zoneinfo import ZoneInfo

from psdk.analysis.going_back import WentBack, went_back
from psdk.analysis.remarks import remarks_on
from psdk.errors import PsdkError, nearest
from psdk.model.interlocking.block import block_signals
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.supervision import Condition, Supervisor
from psdk.model.site import aspects
from psdk.model.site.description import Site
from psdk.model.state.moment import Moment
from psdk.store import gaps
from psdk.store.history import History
from psdk.times import to_text

Verdict = Literal["ok", "broken", "cannot tell"]
ConditionAnswer = TypedDict(
    "ConditionAnswer",
    {
        "element": str,
        "needs": str,
        "is": str | None,
        "ok": bool,
        "since": str | None,
        "role": str,
        "verdict": Verdict,
        "lines": list[str],
    },
)


class OtherRoute(TypedDict):
    route: str
    state: str | None
    verdict: Verdict
    # The elements whose conditions are broken.
    broken: list[str]


class WhyAnswer(TypedDict):
    route: str
    satisfied: bool
    verdict: Verdict
    conditions: list[ConditionAnswer]
    # The conditions whose input is not wired.
    not_judged: list[dict[str, str]]
    at: str
    recorded_until: str | None
    # The route's own stage, and its start signal with that signal's state, where they are wired.
    state: str | None
    signal: str | None
    aspect: str | None
    # The name of the signal's aspect, if it has named ones.
    shows: str | None
    went_back: WentBack | None
    # If a signal was asked about, its other routes.
    other_routes: list[OtherRoute]
    # What the conditions do not say by themselves.
    remarks: list[str]
    # What staff call a point's positions, where that is not left and right.
    words: NotRequired[dict[str, dict[str, str]]]


class Past:
    """The signals' falls and the logger's gap at a moment, cached for all routes."""

    def __init__(self, history: History, moment: Moment, zone: ZoneInfo) -> None:
        self._history, self._moment, self._zone = history, moment, zone
        self._went_back: dict[str, WentBack | None] = {}

    def went_back(self, signal: str) -> WentBack | None:
        if signal not in self._went_back:
            self._went_back[signal] = went_back(self._history, self._moment, signal, self._zone)
        return self._went_back[signal]

    @cached_property
    def gap(self) -> gaps.Gap | None:
        at = self._moment.at
        return next(
            (gap for gap in gaps.between(self._history, at, at) if gap.start < at < gap.end), None
        )

    @cached_property
    def unrecorded(self) -> set[str]:
        """The lines whose logger was away at the moment."""
        return {self._history.catalog.names[line] for line in self.gap.lines} if self.gap else set()


def why(
    moment: Moment, name: str, recorded_until: int | None, zone: ZoneInfo, past: Past | None = None
) -> WhyAnswer:
    """Judges a route or a signal. Without `past`, the answer omits gaps and the last fall."""
    site, picture = moment.wiring.site, moment.picture
    asked_signal = name not in site.table.routes
    [(subject, conditions), *others], signal = _candidates(moment, name)
    unrecorded = past.unrecorded if past else set()

    def text(time: int | None) -> str | None:
        return None if time is None else to_text(time, zone)

    def judged(own: Sequence[Condition]) -> list[Condition]:
        known = [condition for condition in own if condition.ok is not None]
        since = past.gap.start if past and past.gap else None
        return [
            replace(condition, found="unknown", ok=False, since=since, in_doubt=True)
            if unrecorded.intersection(_lines(site, condition))
            else condition
            for condition in known
        ]

    def state(element: str) -> str | None:
        lines = (line for wired in site.inputs_of(element).values() for line in wired.lines)
        return "unknown" if unrecorded.intersection(lines) else picture.state(element)

    known, element = judged(conditions), site.tracks.elements.get(signal or "")
    verdict, aspect = _verdict(known), state(signal) if signal else None
    remarks, last_fall = [], past.went_back(element.id) if past and element else None
    if past and past.gap:
        period = f"from {text(past.gap.start)} to {text(past.gap.end)}"
        remarks.append(f"The logger was not recording {period}.")
    elif signal and asked_signal:
        remarks += remarks_on(moment, signal, subject, known, last_fall)
    if (route := site.table.routes.get(subject)) and not route.sections:
        remarks.append("The site gives this route no sections, so its track is not judged.")
    answer = WhyAnswer(
        route=subject,
        satisfied=verdict == "ok",
        verdict=verdict,
        conditions=[
            {
                "element": condition.element,
                "needs": condition.needs,
                "is": condition.found,
                "ok": bool(condition.ok),
                "since": text(condition.since),
                "role": condition.role,
                "verdict": _verdict([condition]),
                "lines": _lines(site, condition),
            }
            for condition in known
        ],
        not_judged=[
            {"element": condition.element, "needs": condition.needs, "role": condition.role}
            for condition in conditions
            if condition.ok is None
        ],
        at=to_text(moment.at, zone),
        recorded_until=text(recorded_until),
        state=None if subject == signal else state(subject),
        signal=signal,
        aspect=aspect,
        shows=aspects.shown(element.id, element.aspects, picture)
        if element and aspect != "unknown"
        else None,
        went_back=last_fall,
        other_routes=[
            OtherRoute(
                route=route,
                state=state(route),
                verdict=_verdict(judged(own)),
                broken=list(
                    dict.fromkeys(
                        condition.element for condition in judged(own) if condition.is_broken
                    )
                ),
            )
            for route, own in others
        ],
        remarks=remarks,
    )
    if words := _position_words(site, conditions):
        answer["words"] = words
    return answer


def _position_words(site: Site, conditions: Sequence[Condition]) -> dict[str, dict[str, str]]:
    return {
        condition.element: {leg: site.position_word(condition.element, leg) for leg in OTHER_LEG}
        for condition in conditions
        if site.position_word(condition.element, "left") != "left"
    }


def _candidates(moment: Moment, name: str) -> tuple[list[tuple[str, list[Condition]]], str | None]:
    """The routes that a name may mean with their conditions, likeliest first, and their signal."""
    site = moment.wiring.site
    routes, automatics = (
        site.table.routes,
        {working.id: working for working in site.through_working},
    )
    signals = {element.id: element for element in site.element if element.kind == "signal"}
    supervisor = Supervisor(site, moment.picture)
    if name in routes:
        return [(name, supervisor.route(routes[name]))], routes[name].start
    if name in automatics:
        return [(name, supervisor.through_working(automatics[name]))], None
    if own := supervisor.routes_from(name):
        if signals[name].type != "automatic":
            route, conditions = own[0]
            setting = supervisor.setting(route)
            conditions.append(setting)
            # Points are locked by their route, so with none set their being free is only an effect.
            conditions.sort(
                key=lambda condition: (
                    not condition.is_broken,
                    condition.ok is not False,
                    condition.is_broken
                    and setting.is_broken
                    and condition.needs == "locked"
                    and condition.role != "other",
                )
            )
        return [(route.id, conditions) for route, conditions in own], name
    if name in block_signals(site.tracks):
        return [(name, supervisor.block_signal(name))], name
    if name in signals:
        return [(name, [])], name
    if not routes and not signals:
        raise PsdkError(
            "the store has no site with routes for that time; give one with --site to psdk ingest"
        )
    hint = nearest(name, [*routes, *automatics, *signals]) or "; psdk routes lists them"
    raise PsdkError(f"the site has no signal and no route {name!r}{hint}")


def _verdict(judged: Sequence[Condition]) -> Verdict:
    """The verdict on some conditions. With no condition, it is "cannot tell"."""
    if any(condition.is_broken for condition in judged):
        return "broken"
    return "ok" if judged and all(condition.ok for condition in judged) else "cannot tell"


def _lines(site: Site, condition: Condition) -> list[str]:
    inputs = site.inputs_of(condition.element)
    wired = (inputs[name] for name in condition.inputs if name in inputs)
    return list(dict.fromkeys(line for wiring in wired for line in wiring.lines))
