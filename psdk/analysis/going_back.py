"""Explains why a signal went back, in a technician's words."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, TypedDict
from zoneinfo import ZoneInfo

from psdk.analysis.excerpt import Change
from psdk.analysis.falls import LEAD_US, SECOND, AspectScale, Fall, last_fall
from psdk.model.interlocking.supervision import Condition, Supervisor
from psdk.model.state.moment import Moment
from psdk.store.history import History
from psdk.times import to_datetime, to_text

Cause = Literal["train", "cancelled", "input", "signal ahead", "lamp", "unexplained", "cannot tell"]
WentBack = TypedDict(
    "WentBack",
    {
        "time": str,
        "from": str,
        "to": str,
        "cause": Cause,
        # The element at the root of it, and the lines in the order in which they changed.
        "element": str | None,
        "lines": list[str],
        "message": str,
    },
)

# The relays of a signal follow each other within this time, and so does a cancellation's release.
_FOLLOWS_US = 1_500_000
# A button is pressed at most so long before the signal obeys.
_PRESSED_US = 3 * SECOND
# Relays that move within this time have one cause, such as their supply, and that is no train.
_TOGETHER_US = SECOND // 2
_MOST_CHANGES = 7
_VERBS = {
    "ACTIVE": "picked up",
    "PASSIVE": "dropped",
    "INVALID": "became invalid",
    "UNKNOWN": "became unknown",
}


class _Explanation(NamedTuple):
    cause: Cause
    words: str
    element: str | None = None
    # The lines that began it, and when.
    lines: Sequence[str] = ()
    time: int | None = None
    sequel: str = ""


class _Drop(NamedTuple):
    time: int
    condition: Condition
    # When it held again.
    recovered: int | None


def went_back(history: History, moment: Moment, signal: str, zone: ZoneInfo) -> WentBack | None:
    """Explains the signal's last fall up to the moment. None if the log shows no fall."""
    scale = AspectScale(moment.wiring.site.tracks.elements[signal])
    fall = last_fall(history, moment, scale)
    return _FallAnalysis(fall, scale, moment.at, zone).answer() if fall else None


def _duration(micros: int) -> str:
    return f"{micros / 1000:.0f} ms" if micros < SECOND else f"{micros / SECOND:.3f} s"


class _FallAnalysis:
    """Searches the minutes around one fall for its cause."""

    def __init__(self, fall: Fall, scale: AspectScale, at: int, zone: ZoneInfo) -> None:
        self._fall, self._scale, self._at, self._zone = fall, scale, at, zone
        self._signal, self._time, self._excerpt = scale.signal, fall.before.end, fall.before.excerpt
        self._site = self._excerpt.wiring.site
        # The last moment at which nothing that put it back had begun.
        self._calm = max(fall.before.start, self._time - LEAD_US)
        routes = Supervisor(self._site, self._excerpt.picture(self._calm)).routes_from(self._signal)
        self._route = routes[0][0] if routes else None

    def answer(self) -> WentBack:
        fall, names = self._fall, self._scale.names
        time, changes, shown = self._time, list[Change](), names[fall.after.level or 0]
        if fall.unseen:
            time, found = fall.after.start, self._unseen()
            message = f"{found.words}."
        else:
            found = self._cause()
            changes = self._changes(found)
            message = f"{found.words}. {self._sequence_in_words(changes)}. {found.sequel}".strip()
            after = self._excerpt.picture(min(self._time + _FOLLOWS_US, fall.after.end - 1))
            shown = (
                "dark" if found.cause == "lamp" and after.state(self._signal) == "dark" else shown
            )
        return {
            "time": to_text(time, self._zone),
            "from": names[fall.before.level or 0],
            "to": shown,
            "cause": found.cause,
            "element": found.element,
            "lines": [change.line for change in changes],
            "message": message[0].upper() + message[1:],
        }

    def _clock(self, time: int) -> str:
        return f"{to_datetime(time, self._zone):%H:%M:%S.%f}"[:-3]

    def _lines(self, element: str, names: Iterable[str]) -> list[str]:
        inputs = self._site.inputs_of(element)
        return [line for name in names if name in inputs for line in inputs[name].lines]

    def _unseen(self) -> _Explanation:
        start, end = self._time, self._fall.after.start
        gaps = [gap for gap in self._fall.after.excerpt.gaps if gap.start < end and gap.end > start]
        why = "the logger was not recording" if gaps else "its inputs were unknown or invalid"
        start = gaps[0].start if gaps else start
        period = f"from {to_text(start, self._zone)} to {to_text(end, self._zone)}"
        return _Explanation("cannot tell", f"cannot tell: it went back while {why}, {period}")

    def _conditions(self, time: int) -> list[Condition]:
        supervisor = Supervisor(self._site, self._excerpt.picture(time))
        if self._route:
            return supervisor.route(self._route)
        is_block = self._site.tracks.elements[self._signal].type in ("block", "line_start")
        on_line = is_block and self._signal in self._site.tracks.beyond
        return supervisor.block_signal(self._signal) if on_line else []

    def _cause(self) -> _Explanation:
        if self._is_lamp():
            words = "its lamp went out, although the aspect was still called"
            return _Explanation("lamp", words, self._signal)
        drops, cancelled = self._drops(), self._cancellation()
        # A route that is cancelled frees its points, and a train in the route cancels it.
        causes = [
            drop for drop in drops if not cancelled or drop.condition.role in ("section", "overlap")
        ]
        if causes and causes[0].condition.element == self._first_section():
            return self._dropped(causes[0])
        found = self._passed() or (self._dropped(causes[0]) if causes else cancelled)
        return found or self._signal_ahead() or self._no_cause()

    def _is_lamp(self) -> bool:
        times = (self._time, min(self._time + SECOND, self._fall.after.end) - 1)
        calls = (self._scale.called(self._excerpt.picture(time)) for time in times)
        return all((called or 0) >= (self._fall.before.level or 0) for called in calls)

    def _drops(self) -> list[_Drop]:
        """The conditions that ceased to hold just before the signal went back, in order of time."""
        held = {
            (condition.element, condition.needs): condition
            for condition in self._conditions(self._calm)
            if condition.ok
        }
        changes = {
            time
            for condition in held.values()
            for time in self._excerpt.times(condition.element, condition.inputs)
        }
        # A logger may write two relays that move together in either order.
        last, drops = self._time + 50_000, dict[tuple[str, str], _Drop]()
        for time in sorted(time for time in changes if time > self._calm):
            pending = [key for key, drop in drops.items() if drop.recovered is None]
            if time > last and not pending:
                break
            now = {
                (condition.element, condition.needs): condition
                for condition in self._conditions(time)
                if condition.ok is False
            }
            for key in (key for key in pending if key not in now):
                drops[key] = drops[key]._replace(recovered=time)
            for key in now.keys() & held.keys():
                old = drops.get(key)
                if old and old.recovered and time - old.recovered < SECOND // 10:
                    drops[key] = old._replace(recovered=None)
                elif time <= last and (not old or old.recovered):
                    drops[key] = _Drop(time, now[key], None)

        def counts(drop: _Drop) -> bool:
            lasted = (drop.recovered or self._excerpt.end) - drop.time
            if drop.condition.role in ("target", "conflict") and lasted < SECOND:
                # The signal ahead is dark for a moment whenever its aspect changes.
                return False
            return (drop.recovered or last) > self._time - _FOLLOWS_US

        return sorted(
            filter(counts, drops.values()), key=lambda drop: (drop.time, drop.condition.element)
        )

    def _dropped(self, drop: _Drop) -> _Explanation:
        condition, word = drop.condition, self._site.position_word
        name, lines = condition.element, self._lines(condition.element, condition.inputs)
        if condition.found == "unknown" and condition.in_doubt:
            return _Explanation(
                "cannot tell", f"cannot tell: {name} became unknown", name, lines, drop.time
            )
        is_first = bool(self._route) and name == self._first_section()
        occupied = condition.found == "occupied"
        is_train = occupied and (is_first or not self._route) and self._is_train(drop)
        if is_train:
            words = f"its own train entered {name}"
            words += ", but the signal did not return to stop" * bool(self._fall.after.level)
            return _Explanation("train", words, name, lines, drop.time)
        if is_train is None:
            words = f"{name} showed occupied. Cannot tell if by a train: none is seen to run on"
        elif occupied:
            words = f"section {name} showed occupied, and not by this signal's train"
        elif condition.found == "no_position":
            words = f"point {name} lost its {word(name, condition.needs)} detection"
        else:
            found = word(name, str(condition.found))
            words = (
                f"the condition '{name} {word(name, condition.needs)}' was lost: it became {found}"
            )
        sequel = ""
        if drop.recovered and drop.recovered <= self._at:
            sequel = f"{name} recovered after {_duration(drop.recovered - drop.time)}."
        return _Explanation(
            "cannot tell" if is_train is None else "input", words, name, lines, drop.time, sequel
        )

    def _first_section(self) -> str | None:
        """The first section that is logged and was clear: a table may begin in rear of it."""
        picture = self._excerpt.picture(self._calm)
        sections = self._route.sections if self._route else ()
        return next((name for name in sections if picture.state(name) == "clear"), None)

    def _is_train(self, drop: _Drop) -> bool | None:
        """Whether a train caused an occupation, or None if the log cannot tell.

        A train leaves the section before the signal, or runs on.
        """
        name, excerpt = drop.condition.element, self._excerpt
        until = drop.recovered or excerpt.end
        behind = [
            section
            for section in self._berths()
            if excerpt.picture(drop.time).state(section) != "unknown"
        ]
        ahead = [
            section
            for section in self._site.neighbourhood.neighbours.get(name, ())
            if section not in behind
        ]
        if until - drop.time < SECOND:
            return False if drop.recovered else None
        onward = (
            excerpt.became(section, "clear", "false", drop.time, until + _PRESSED_US)
            for section in ahead
        )
        if any(time and time - drop.time >= _TOGETHER_US for time in onward):
            return True
        before = excerpt.picture(drop.time - _TOGETHER_US)
        waiting = [section for section in behind if before.state(section) != "clear"]
        period = drop.time - _TOGETHER_US, until - _TOGETHER_US
        if any(excerpt.became(section, "clear", "true", *period) for section in waiting):
            return True
        # A train does not come from a clear section, nor vanish between logged ones.
        watched = ahead and all(before.state(section) == "clear" for section in ahead)
        return (
            False if (behind and not waiting) or (drop.recovered and (behind or watched)) else None
        )

    def _berths(self) -> list[str]:
        """The logged sections from which a train passes the signal."""
        entries = self._site.neighbourhood.past.get(self._signal, [])
        names = [*(entry.origin for entry in entries), *self._approach()[-1:]]
        return [name for name in names if name and "clear" in self._site.inputs_of(name)]

    def _approach(self) -> Sequence[str]:
        return (self._route and self._route.approach) or ()

    def _clear_since(self) -> int:
        """The time at which the signal left stop, whichever aspects it has shown since."""
        excerpt, scale = self._excerpt, self._scale
        times = [time for time in excerpt.times(self._signal, scale.inputs) if time <= self._time]
        at_stop = (
            end
            for start, end in pairwise(times)
            if end - start >= SECOND and not scale.level(excerpt.picture(start))
        )
        return max(excerpt.start, *at_stop, min(times[0], self._fall.before.start))

    def _passed(self) -> _Explanation | None:
        """The explanation if the signal stayed clear as its train entered, and went back later."""
        berths, excerpt = self._berths(), self._excerpt
        sections = [
            section
            for section in (self._route.sections if self._route else ())
            if section not in berths
        ]
        logged = [name for name in sections if "clear" in self._site.inputs_of(name)][:2]
        since = self._clear_since()
        times = [excerpt.became(name, "clear", "false", since, excerpt.end) for name in logged]
        if not times or not (entered := times[0]) or entered > self._time - _FOLLOWS_US:
            return None
        ran_on = times[1:] and times[1] and entered <= times[1] <= self._time
        if not ran_on and excerpt.picture(self._time).state(logged[0]) != "occupied":
            return None
        late = _duration(self._time - entered)
        words = f"its own train entered {logged[0]}, and the signal went back only {late} later"
        return _Explanation("train", words, logged[0], self._lines(logged[0], ["clear"]), entered)

    def _cancellation(self) -> _Explanation | None:
        signal, route = self._signal, self._route
        entry = next(
            (written for written in self._site.route if route and written.id == route.id), None
        )
        orders = [(signal, "aux_release", "true"), (signal, "requested", "true")]
        if entry:
            orders += [(entry.aux_button, "pressed", "true")] if entry.aux_button else []
            orders += [(entry.id, "aux_release", "true"), (entry.id, "normal", "true")]
            # A call that is only a pulse ends as the route is set.
            pulsed = self._time - self._fall.before.start < _PRESSED_US
            orders += [(entry.id, "appointed", "false")] * (not pulsed)
        first = max(self._calm, self._time - _PRESSED_US)
        given = [
            (time, element, name)
            for element, name, value in orders
            if (time := self._excerpt.became(element, name, value, first, self._time))
        ]
        if not given or self._fall.after.level:
            return None
        lines = [line for _, element, name in given for line in self._lines(element, [name])]
        time, element, _ = min(given)
        return _Explanation(
            "cancelled", "its route was cancelled", element, lines, time, self._release()
        )

    def _released(self) -> int | None:
        owners = [self._signal, *([self._route.id] if self._route else [])]
        owner = next((owner for owner in owners if "locked" in self._site.inputs_of(owner)), "")
        return self._excerpt.became(owner, "locked", "false", self._calm, self._excerpt.end)

    def _release(self) -> str:
        released, picture = self._released(), self._excerpt.picture(self._time)
        trains = [name for name in self._approach() if picture.state(name) == "occupied"]
        held = f"{trains[0]} was occupied, so approach locking held the route. " if trains else ""
        if not released or released > self._at:
            return held
        timed = self._excerpt.became(self._signal, "timer", "true", self._time, released)
        by = f", by the timer {', '.join(self._lines(self._signal, ['timer']))}" if timed else ""
        after = f" {_duration(released - self._time)} after the signal went back"
        return f"{held}The route was released{after * (released > self._time)}{by}."

    def _signal_ahead(self) -> _Explanation | None:
        target = self._site.tracks.elements.get(self._route.target if self._route else "")
        if not self._fall.after.level:
            return None
        if not target or target.kind != "signal" or not target.wired:
            words = "cannot tell: a lower aspect follows the signal ahead, which is not logged"
            return _Explanation("cannot tell", words)
        scale, picture = AspectScale(target), self._excerpt.picture
        old = scale.level(picture(self._calm))
        new = scale.level(picture(min(self._time + SECOND, self._fall.after.end - 1)))
        if old is None or new is None:
            words = f"cannot tell: the aspect of the signal ahead, {target.id}, was unknown"
            return _Explanation("cannot tell", words)
        if new >= old:
            return None
        times = (
            time
            for time in self._excerpt.times(target.id, scale.inputs)
            if self._calm < time <= self._time
        )
        shows = (
            "dark" if picture(self._time + SECOND).state(target.id) == "dark" else scale.names[new]
        )
        words = f"the signal ahead, {target.id}, went from {scale.names[old]} to {shows}"
        lines = self._lines(target.id, scale.inputs)
        return _Explanation("signal ahead", words, target.id, lines, next(times, None))

    def _no_cause(self) -> _Explanation:
        conditions = [
            condition for condition in self._conditions(self._time) if condition.ok is not None
        ]
        if doubts := list(
            dict.fromkeys(condition.element for condition in conditions if condition.in_doubt)
        ):
            words = f"cannot tell: the inputs of {', '.join(doubts)} were unknown or invalid"
            return _Explanation("cannot tell", words)
        if not conditions:
            return _Explanation("cannot tell", "cannot tell: none of its conditions is logged")
        own = self._excerpt.changes(self._own_lines(), self._time - SECOND // 2, self._time)
        has_relays = self._scale.called(self._excerpt.picture(self._time)) is not None
        first = f": {own[0].line} went first" if own and has_relays else ""
        words, released = f"none of its logged conditions dropped{first}", self._released()
        time = own[0].time if own else None
        if released and released <= self._time + _FOLLOWS_US:
            words += ". Its route was released with it, so it was probably cancelled"
            return _Explanation("cancelled", words, self._signal, time=time)
        if released and self._excerpt.became(self._signal, "timer", "true", self._time, released):
            words += ". Its release timer then ran, so it was probably cancelled"
            return _Explanation("cancelled", words, self._signal, time=time, sequel=self._release())
        if not has_relays:
            words += ". Its control relay is not logged, so staff or a fault may have put it back"
        return _Explanation("unexplained", words, self._signal, time=time)

    def _own_lines(self) -> list[str]:
        lines = self._lines(self._signal, [*self._scale.inputs, "checked", "stick", "lit"])
        return lines + self._lines(self._route.id if self._route else "", ["checked"])

    def _changes(self, found: _Explanation) -> list[Change]:
        """Each line's first change, from the cause's until the signal had settled."""
        start = self._time if found.time is None else found.time
        # A pair of contacts takes its timeout to become invalid.
        lead = self._excerpt.wiring.timeout_us if found.cause == "input" else 0
        roots = self._excerpt.changes(found.lines, start - lead, self._time + 50_000)
        end = min(self._time + _FOLLOWS_US, self._fall.after.end - 1)
        own = self._excerpt.changes(self._own_lines(), max(start, self._calm), end)
        firsts: dict[str, Change] = {}
        for change in sorted([*roots, *own], key=lambda change: change.time):
            firsts.setdefault(change.line, change)
        return list(firsts.values())[:_MOST_CHANGES]

    def _sequence_in_words(self, changes: Sequence[Change]) -> str:
        if not changes:
            return f"It was at {self._clock(self._time)}"
        first, *others = changes
        later = [
            f"{change.line} {_VERBS[change.state]} +{_duration(change.time - first.time)}"
            for change in others
        ]
        opening = f"{first.line} {_VERBS[first.state]} at {self._clock(first.time)}"
        return f"{opening}; then {', '.join(later)}" if later else opening
