"""The vitality rules, as docs/concepts/rules.md describes them.

A condition is a timeline of True, False and None (no evidence). Each part's condition gives
episodes, and the episodes of one rule and subject merge into findings.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from tests.reference.model import (
    ACTIVE,
    CHANNELS,
    INVALID,
    PASSIVE,
    POSITIONS,
    SOUND,
    UNKNOWN,
    Element,
    Model,
    Timeline,
    combine,
    instants,
)

# rule, severity, subject, start, raised, end, caused_by
Finding = tuple[str, str, str, int, int, int | None, str | None]

GRAVITY = {"note": 0, "fault": 1, "malfunction": 2}
CAUSE_OF = {
    "input-invalid": "module-removed",
    "channel-disagrees": "module-removed",
    "pair-disagrees": "plug-removed",
    "element-invalid": "plug-removed",
}
CHANNEL_DELAY = 1_000_000
CHATTER_WINDOW = 10_000_000
CHATTER_CHANGES = 10


@dataclass
class Part:
    rule: str
    severity: str
    subject: str
    lines: list[str]
    condition: Timeline
    delay: int = 0
    channel: int | None = None


@dataclass
class Episode:
    part: Part
    start: int
    raised: int | None = None  # None while the delay is running.
    end: int | None = None
    first_start: int = 0  # Reaches back over gaps no longer than the grace.


def verdict(true: bool, false: bool) -> bool | None:
    if true:
        return True
    return False if false else None


def all_invalid(*states: str) -> bool | None:
    return verdict(
        all(state == INVALID for state in states), any(state in SOUND for state in states)
    )


def all_passive(*states: str) -> bool | None:
    return verdict(all(state == PASSIVE for state in states), ACTIVE in states)


def pair_disagrees(reading: str) -> bool | None:
    return verdict(reading == "disagrees", reading in ("true", "false"))


def both_true(first: str, second: str) -> bool | None:
    return verdict(first == second == "true", "false" in (first, second))


def channel_differs(voted: str, channel: str) -> bool | None:
    if voted not in SOUND or channel == UNKNOWN:
        return None
    return channel != voted


def recent_changes(line: Timeline, time: int) -> list[int]:
    """The times in the chatter window at which a line went from one level to the other."""
    return [
        line.times[step]
        for step in range(1, len(line.times))
        if time - CHATTER_WINDOW < line.times[step] <= time
        and line.values[step - 1] in SOUND
        and line.values[step] in SOUND
    ]


def chatters(line: Timeline) -> Timeline:
    condition = Timeline(None)
    for time in instants([line], CHATTER_WINDOW):
        enough = len(recent_changes(line, time)) >= CHATTER_CHANGES
        condition.set(time, verdict(enough, line.at(time) in SOUND))
    return condition


def line_parts(model: Model, line: str) -> Iterator[Part]:
    owner = next((element.id for element in model.elements if line in element.lines), None)
    invalid = combine(all_invalid, [model.lines[line]])
    yield Part("input-invalid", "malfunction", owner or line, [line], invalid)
    for channel in CHANNELS:
        differs = combine(channel_differs, [model.voted[line], model.channels[line][channel]])
        yield Part("channel-disagrees", "fault", line, [line], differs, CHANNEL_DELAY, channel)
    if owner is None:
        yield Part("line-chatter", "note", line, [line], chatters(model.lines[line]))


def module_parts(model: Model, module: dict) -> Iterator[Part]:
    subject, lines, own_channel = module["id"], module["lines"], module.get("channel")
    states = [model.lines[line] for line in lines]
    if own_channel:
        states += [model.channels[line][own_channel] for line in lines]
    lost = combine(all_invalid, states)
    yield Part("module-removed", "malfunction", subject, lines, lost, channel=own_channel)
    for channel in [own_channel] if own_channel else CHANNELS:
        out = combine(all_invalid, [model.channels[line][channel] for line in lines])
        yield Part("module-removed", "fault", subject, lines, out, channel=channel)


def element_parts(model: Model, element: Element) -> Iterator[Part]:
    def part(rule: str, lines: list[str], condition: Timeline) -> Part:
        return Part(rule, "malfunction", element.id, lines, condition, model.timeout)

    if element.has_antivalent_pair:
        states = [model.lines[line] for line in element.lines]
        yield part("plug-removed", element.lines, combine(all_passive, states))
    for lines, reading in element.pairs:
        yield part("pair-disagrees", lines, combine(pair_disagrees, [reading]))
    if element.kind in POSITIONS:
        names = POSITIONS[element.kind][:2]
        if all(name in element.information for name in names):
            positions = [element.information[name] for name in names]
            yield part("element-invalid", element.lines, combine(both_true, positions))


def all_parts(model: Model) -> Iterator[Part]:
    for line in model.lines:
        yield from line_parts(model, line)
    for module in model.modules:
        yield from module_parts(model, module)
    for element in model.elements:
        yield from element_parts(model, element)


def episodes_of(part: Part, until: int) -> list[Episode]:
    """The part's episodes at `until`. The last one may not be raised yet."""
    episodes = []
    current = None
    for time in instants([part.condition], part.delay):
        if time > until:
            break
        value = part.condition.at(time)
        if current and current.raised is not None:
            if value is False:
                current.end = time
                episodes.append(current)
                current = None
        elif value is True:
            current = current or Episode(part, start=time)
            if time == current.start + part.delay:
                current.raised = time
        else:
            current = None
    return [*episodes, current] if current else episodes


def explains(cause: Episode, effect: Episode, grace: int, until: int) -> bool:
    """The five conditions under "Causes", in their order."""
    if CAUSE_OF.get(effect.part.rule) != cause.part.rule:
        return False

    if not set(cause.part.lines) & set(effect.part.lines):
        return False
    if cause.part.channel and effect.part.channel and cause.part.channel != effect.part.channel:
        return False

    brief = (
        until < effect.start + grace if effect.end is None else effect.end <= effect.start + grace
    )
    if GRAVITY[cause.part.severity] < GRAVITY[effect.part.severity] and not brief:
        return False

    if cause.first_start > effect.raised and cause.first_start > effect.start + grace:
        return False

    if cause.end is not None:
        deadline = cause.end + grace
        outlasted = deadline <= until if effect.end is None else deadline < effect.end
        if cause.end <= effect.start or outlasted:
            return False

    return effect.end is None or (cause.raised is not None and cause.raised < effect.end)


def latest_end(episodes: list[Episode]) -> int | None:
    ends = [episode.end for episode in episodes]
    return None if None in ends else max(ends)


def merge(episodes: list[Episode]) -> list[list[Episode]]:
    """Group the episodes whose times from raised to end overlap or touch."""
    groups: list[list[Episode]] = []
    for episode in sorted(episodes, key=lambda episode: episode.raised):
        if groups and ((end := latest_end(groups[-1])) is None or episode.raised <= end):
            groups[-1].append(episode)
        else:
            groups.append([episode])
    return groups


def find(model: Model, until: int) -> list[Finding]:
    episodes = [episode for part in all_parts(model) for episode in episodes_of(part, until)]
    for previous, episode in pairwise([None, *episodes]):
        same_part = previous is not None and previous.part is episode.part
        returned = same_part and episode.start <= previous.end + model.timeout
        episode.first_start = previous.first_start if returned else episode.start
    by_subject = defaultdict(list)
    for episode in episodes:
        if episode.raised is None:
            continue
        if episode.part.rule == "line-chatter":
            changes = recent_changes(model.lines[episode.part.subject], episode.raised)
            episode.start = changes[-CHATTER_CHANGES]
        by_subject[episode.part.rule, episode.part.subject].append(episode)

    findings = []
    for (rule, subject), raised in by_subject.items():
        for group in merge(raised):
            explained = all(
                any(explains(cause, effect, model.timeout, until) for cause in episodes)
                for effect in group
            )
            findings.append(
                (
                    rule,
                    max((episode.part.severity for episode in group), key=GRAVITY.get),
                    subject,
                    min(episode.start for episode in group),
                    min(episode.raised for episode in group),
                    latest_end(group),
                    CAUSE_OF[rule] if explained else None,
                )
            )
    # One subject's findings differ in `raised`, so the nullable fields never decide the order.
    return sorted(findings)
