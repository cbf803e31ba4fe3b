"""Records to lines to information to elements, as docs/concepts/model.md describes it.

Every quantity is a `Timeline`, worked out by visiting each instant at which it could change. No
value depends on anything later than its own instant.
"""

import tomllib
from bisect import bisect_right
from collections.abc import Callable, Iterable

Record = tuple[int, str, int | None, str]

ACTIVE, PASSIVE, INVALID, UNKNOWN = "ACTIVE", "PASSIVE", "INVALID", "UNKNOWN"
SOUND = (ACTIVE, PASSIVE)
CHANNELS = (1, 2, 3)
BEGINNING = float("-inf")

# Each kind's two positions, and its state when it is in neither.
POSITIONS = {
    "point": ("left", "right", "no_position"),
    "derailer": ("on", "off", "no_position"),
    "crossing": ("closed", "open", "moving"),
}
ASPECTS = ("proceed", "call_on", "shunt", "stop")  # The first lit one wins.
DECIDING = {
    "section": ("clear",),
    "signal": ASPECTS,
    **{kind: names[:2] for kind, names in POSITIONS.items()},
}
PAIR_VALUES = {
    "antivalent": {(ACTIVE, PASSIVE): "true", (PASSIVE, ACTIVE): "false"},
    "valent": {(ACTIVE, ACTIVE): "true", (PASSIVE, PASSIVE): "false"},
}


class Timeline:
    """A value that changes in steps. Neighbouring steps always differ."""

    def __init__(self, initial) -> None:
        self.times = [BEGINNING]
        self.values = [initial]

    def set(self, time, value) -> None:
        """Append a step. Of several at one time, only the outcome is kept."""
        if time == self.times[-1]:
            self.times.pop()
            self.values.pop()
        if not self.values or value != self.values[-1]:
            self.times.append(time)
            self.values.append(value)

    def step(self, time) -> int:
        return bisect_right(self.times, time) - 1

    def at(self, time):
        return self.values[self.step(time)]

    def has_lasted(self, time, duration: int) -> bool:
        """Whether the value at `time` has been there for at least `duration`."""
        return self.times[self.step(time)] + duration <= time


def instants(timelines: Iterable[Timeline], delay: int = 0) -> list:
    """Every change of these timelines, and every instant `delay` after one."""
    changes = {time for timeline in timelines for time in timeline.times}
    return sorted(changes | {time + delay for time in changes})


def combine(function: Callable, timelines: list[Timeline]) -> Timeline:
    """The timeline of `function(*values)`."""
    result = Timeline(None)
    for time in instants(timelines):
        result.set(time, function(*(timeline.at(time) for timeline in timelines)))
    return result


def vote(*channels: str) -> str:
    known = [state for state in channels if state != UNKNOWN]
    if len(known) < 2:
        return UNKNOWN
    for state in known:
        if known.count(state) >= 2:
            return state
    return INVALID


def debounce(voted: Timeline, duration: int) -> Timeline:
    result = Timeline(UNKNOWN)
    for time in instants([voted], duration):
        old, new = result.at(time), voted.at(time)
        if old not in SOUND or new not in SOUND or voted.has_lasted(time, duration):
            result.set(time, new)
    return result


def read_single(state: str, true_state: str) -> str:
    if state not in SOUND:
        return state.lower()
    return "true" if state == true_state else "false"


def read_pair(kind: str, a: str, b: str) -> str:
    """A pair's present reading: a value of information, or "disagrees"."""
    if INVALID in (a, b):
        return "invalid"
    if UNKNOWN in (a, b):
        return "unknown"
    return PAIR_VALUES[kind].get((a, b), "disagrees")


def hold_through_disagreement(reading: Timeline, timeout: int) -> Timeline:
    result = Timeline("unknown")
    for time in instants([reading], timeout):
        if reading.at(time) != "disagrees":
            result.set(time, reading.at(time))
        elif reading.has_lasted(time, timeout):
            result.set(time, "invalid")
    return result


def in_dark_phase(information: Timeline, time: int, phase: int) -> bool:
    """Whether an aspect went out less than `phase` ago, after being lit for at most `phase`."""
    step = information.step(time)
    if information.values[step] != "false" or information.values[step - 1] != "true":
        return False
    lit_at, out_at = information.times[step - 1], information.times[step]
    return out_at - lit_at <= phase and time - out_at < phase


class Element:
    def __init__(self, table: dict, model: "Model") -> None:
        self.id = table["id"]
        self.kind = table["kind"]
        self.flashing = table.get("flashing", ["call_on"])
        self.model = model
        self.lines: list[str] = []
        self.information: dict[str, Timeline] = {}
        self.pairs: list[tuple[list[str], Timeline]] = []  # Each pair's lines and its reading.
        self.has_antivalent_pair = False
        for name, wiring in table.get("inputs", {}).items():
            wire = self._wire_single if isinstance(wiring, str) else self._wire_pair
            self.information[name] = wire(wiring)
        self.all_passive = combine(
            lambda *states: all(state == PASSIVE for state in states),
            [model.lines[line] for line in self.lines],
        )

    def _wire_single(self, wiring: str) -> Timeline:
        (line,) = wired_lines(wiring)
        if line not in self.lines:
            self.lines.append(line)
        true_state = PASSIVE if wiring.startswith("!") else ACTIVE
        return combine(lambda state: read_single(state, true_state), [self.model.lines[line]])

    def _wire_pair(self, wiring: dict) -> Timeline:
        ((kind, lines),) = wiring.items()
        self.lines += lines
        self.has_antivalent_pair |= kind == "antivalent"
        states = [self.model.lines[line] for line in lines]
        reading = combine(lambda first, second: read_pair(kind, first, second), states)
        self.pairs.append((lines, reading))
        return hold_through_disagreement(reading, self.model.timeout)

    def values(self, time: int) -> dict[str, str]:
        return {name: timeline.at(time) for name, timeline in self.information.items()}

    def state(self, time: int) -> str:
        values = self.values(time)
        if "invalid" in values.values():
            return "invalid"
        deciding = [values[name] for name in DECIDING[self.kind] if name in values]
        if not deciding or "unknown" in deciding:
            return "unknown"
        if self.kind == "section":
            return "clear" if values["clear"] == "true" else "occupied"
        if self.kind == "signal":
            return self._aspect(values, time)
        first, second, neither = POSITIONS[self.kind]
        if deciding == ["true", "true"]:
            return "invalid"
        for position in (first, second):
            if values.get(position) == "true":
                return position
        return neither if len(deciding) == 2 else "unknown"

    def _aspect(self, values: dict[str, str], time: int) -> str:
        stop = values.get("stop") == "true"
        if stop and values.get("proceed") == "true":
            return "invalid"
        for aspect in ASPECTS:
            if aspect not in values:
                continue
            if values[aspect] == "true":
                return aspect
            if aspect not in self.flashing or (aspect == "proceed" and stop):
                continue
            if in_dark_phase(self.information[aspect], time, self.model.flash_phase):
                return aspect
        return "dark" if "stop" in values else "stop"

    def flagged(self, time: int) -> bool:
        if any(self.model.lines[line].at(time) == INVALID for line in self.lines):
            return True
        return (
            self.has_antivalent_pair
            and self.all_passive.at(time)
            and self.all_passive.has_lasted(time, self.model.timeout)
        )


def wired_lines(wiring: str | dict) -> list[str]:
    if isinstance(wiring, str):
        return [wiring.removeprefix("!")]
    (lines,) = wiring.values()
    return lines


class Model:
    """The whole history of a site. Times and durations are in microseconds."""

    def __init__(self, site_toml: str, records: list[Record]) -> None:
        document = tomllib.loads(site_toml)
        site = document.get("site", {})
        self.timeout = site.get("validity_timeout_ms", 500) * 1000
        self.flash_phase = site.get("flash_phase_ms", 1200) * 1000
        self.modules = document.get("module", [])
        elements = document.get("element", [])

        names = {line for _, line, _, _ in records}
        for module in self.modules:
            names.update(module["lines"])
        for element in elements:
            for wiring in element.get("inputs", {}).values():
                names.update(wired_lines(wiring))

        self.channels = {
            line: {channel: Timeline(UNKNOWN) for channel in CHANNELS} for line in sorted(names)
        }
        for time, line, channel, state in records:
            for number in CHANNELS if channel is None else [channel]:
                self.channels[line][number].set(time, state)
        self.voted = {
            line: combine(vote, list(channels.values())) for line, channels in self.channels.items()
        }
        duration = site.get("debounce_ms", 0) * 1000
        self.lines = {line: debounce(voted, duration) for line, voted in self.voted.items()}
        self.elements = [Element(table, self) for table in elements]

    def state(self, time: int) -> dict:
        return {
            "lines": {line: timeline.at(time) for line, timeline in self.lines.items()},
            "elements": {
                element.id: {
                    "state": element.state(time),
                    "flagged": element.flagged(time),
                    "information": element.values(time),
                }
                for element in self.elements
            },
        }
