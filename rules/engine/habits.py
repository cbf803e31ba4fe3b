"""Relays that follow the relay before them much later than is their habit."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from statistics import median
from typing import Any

from psdk.model.state.changes import Changes
from psdk.model.state.meaning import SOUND
from psdk.model.state.wiring import Wiring
from psdk.records import ACTIVE, PASSIVE

from ..language.durations import duration_us
from ..language.reports import NO, YES, recalled, remember
from ..language.rule import Rule
from ..language.story import motion
from ..language.tuning import Settings, Tuned
from ..language.vitals import Part
from ..language.wording import plain, seconds
from .episodes import Case, WindowEpisodes

# What people and trains move, and what takes a machine's time, follows no relay.
_NOT_DRIVEN = ("clear", "left", "right", "on", "off", "requested", "timer", "aux_release")
_BOUNCE_US = 100_000
# A relay has a habit if nine in ten of its first driven operations followed within this.
_PROMPT_US = 2_500_000
_MOST_MARGINS = 3


@lru_cache(8)
def followers(wiring: Wiring) -> dict[int, frozenset[int]]:
    """The lines of signals with calls or aspects, and of their routes, with what drives each."""
    site, wired = wiring.site, {element.id: element for element in wiring.elements.values()}
    related: dict[str, set[str]] = {}
    signals = {own.id for own in site.element if own.aspects or "called" in own.inputs}
    # Tracing the routes takes a while, and most sites have no such signal.
    for route in site.table.routes.values() if signals else ():
        if route.start in signals:
            names = {route.id, route.start, route.target, *route.points, *route.crossings}
            names |= {*route.sections, *route.overlap, *(route.approach or ())}
            for name in names - {route.target, *(route.approach or ())}:
                related.setdefault(name, set()).update(names)
    others = [own.id for own in wired.values() if own.kind in ("button", "indication", "crossing")]
    found: dict[int, frozenset[int]] = {}
    for line, element in wiring.element_of_line.items():
        inputs = [
            information.name for information in element.information if line in information.lines
        ]
        if element.id in related and {*inputs}.isdisjoint(_NOT_DRIVEN):
            names = {*related[element.id], *others}
            found[line] = frozenset(
                driver for name in names if name in wired for driver in wired[name].lines
            )
    return found


def _sound_steps(changes: Changes) -> list[tuple[int, int, int]]:
    """The lines' changes between ACTIVE and PASSIVE: time, line and state."""
    steps, states = [], dict[int, int]()
    for time, line, state in changes.of_lines(changes.window.start):
        earlier = states[line] if line in states else changes.opening_value("lines", line)
        states[line] = state
        if state in SOUND and earlier in SOUND:
            steps.append((time, line, state))
    return steps


class HabitRule:
    """One rule with a `lagging` block. Its parts are a line's picking up, and its dropping."""

    def __init__(self, rule: Rule, wiring: Wiring, line_names: Sequence[str]) -> None:
        self.name, self._rule, self._block = rule.id, rule, rule.lagging[0]
        self._wiring, self._names = wiring, line_names
        self._tuned = Tuned(rule, wiring.site.rule, wiring.site.site.validity_timeout_ms)
        self._drivers = {
            line: drivers
            for line, drivers in followers(wiring).items()
            if self._settings(line).enabled
            and line_names[line] in (rule.subjects or [line_names[line]])
        }
        settings = (self._tuned.usual, *self._tuned.special.values())
        self._longest_us = max(duration_us(own.numbers, self._block.longest) for own in settings)

    def judge(self, changes: Changes, episodes: WindowEpisodes) -> None:
        if not self._drivers or not (steps := _sound_steps(changes)):
            return
        known = recalled(changes.window, self.name)
        for key, time, value, began, message in self._follow(known, steps):
            identity = self.name, self._names[key // 2], key
            if value == NO:
                episodes.end(identity, time)
            elif not episodes.is_open(identity) and (case := self.case(*identity[1:])):
                episodes.add(case.episode(began, time, message=message))
        remember(changes.window, self.name, known)

    def case(self, subject: str, key: int) -> Case | None:
        if (line := key // 2) not in self._drivers:
            return None
        settings, part = self._settings(line), Part(subject, "", (line,))
        severity = settings.severity or self._rule.severity
        return Case(self.name, key, part, severity, "", settings.numbers)

    def _settings(self, line: int) -> Settings:
        return self._tuned.of(self._names[line])

    def _follow(
        self, known: dict[str, Any], changes: list[tuple[int, int, int]]
    ) -> Iterator[tuple[int, int, int, int, str]]:
        """A line that the site does not name may drive any relay, as a crossing's does."""
        recent = [(time, line) for time, line in known.get("recent", ())]
        habits, wired = known.setdefault("habits", {}), self._wiring.element_of_line
        everything = [*recent, *((time, line) for time, line, _ in changes)]
        for index, (time, line, state) in enumerate(changes, len(recent)):
            if not (drivers := self._drivers.get(line)):
                continue
            # Others of the same timestamp may be sorted after it.
            while index + 1 < len(everything) and everything[index + 1][0] == time:
                index += 1
            delay, driver, bounces = self._longest_us, line, False
            while index >= 0 and (age := time - everything[index][0]) < max(delay, _BOUNCE_US):
                other = everything[index][1]
                bounces |= other == line and 0 < age < _BOUNCE_US
                if other != line and age < delay and (other in drivers or other not in wired):
                    delay, driver = age, other
                index -= 1
            key = 2 * line + (state == ACTIVE)
            habit = habits.setdefault(str(key), {"first": [], "latest": [], "slow": False})
            if not bounces and (verdict := self._judge(key, habit, time, delay, driver)):
                yield verdict
        known["recent"] = [
            change
            for change in everything[-200:]
            if change[0] > everything[-1][0] - self._longest_us
        ]

    def _judge(
        self, key: int, habit: dict[str, Any], time: int, delay: int, driver: int
    ) -> tuple[int, int, int, int, str] | None:
        block, numbers = self._block, self._settings(key // 2).numbers
        if "usual" not in habit:
            habit["first"].append(delay)
            if len(habit["first"]) >= numbers[block.enough]:
                # Some operations wait for what is not logged, such as a crossing's gates.
                first, longest = sorted(habit.pop("first")), duration_us(numbers, block.longest)
                if first[len(first) // 2] < longest <= first[len(first) * 9 // 10]:
                    first, habit["waits"] = [delay for delay in first if delay < longest], True
                habit["usual"], habit["most"] = first[len(first) // 2], first[len(first) * 9 // 10]
            return None
        if habit["most"] > _PROMPT_US or delay >= duration_us(numbers, block.longest):
            return None
        if habit.get("waits") and delay > _PROMPT_US:
            return None
        # A relay that is slow by design does not get twice as slow before it is in trouble.
        margin, scaled = duration_us(numbers, block.margin), habit["most"] * numbers[block.factor]
        limit = min(max(scaled, habit["most"] + margin), habit["most"] + _MOST_MARGINS * margin)
        times = int(numbers[block.times])
        # Another relay may move meanwhile by chance, so a third of the latest may look prompt.
        habit["latest"] = [*habit["latest"], [time, delay]][-(times + times // 2) :]
        late = [operation for operation in habit["latest"] if operation[1] > limit]
        if habit["slow"] and not late:
            habit["slow"] = False
            return key, time, NO, time, ""
        # A slow relay is slow by much the same each time. A wait for staff or for a train is not.
        middle = median(operation[1] for operation in late) if late else 0
        late = [operation for operation in late if middle / 1.5 <= operation[1] <= 1.5 * middle]
        if habit["slow"] or len(late) < times:
            return None
        habit["slow"] = True
        values = {
            "driver": self._names[driver],
            "motion": motion(ACTIVE if key % 2 else PASSIVE),
            "measured_s": seconds(middle),
            "usual_s": seconds(habit["usual"]),
        }
        message = plain(block.message or self._rule.message, self._names[key // 2], numbers, values)
        return key, time, YES, late[0][0], message
