"""What rules can ask about the inputs themselves: lines, channels, pairs, plugs, modules, racks.

A condition is judged for each of its *parts*, such as a line or a pair. Its proposals give every
part's truth over a window, and `part` says what a key stands for.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.meaning import DISAGREES, FALSE, KINDS, PAIRS, SOUND, TRUE, channels_of, vote
from psdk.model.state.traces import EMPTY, KEY, TIME, VALUE, changes, look_up
from psdk.model.state.wiring import WiredElement, WiredModule, Wiring, members
from psdk.records import ACTIVE, INVALID, PASSIVE, UNKNOWN

# NO is 0, so the healthy parts of a site need no rows.
NO, NO_EVIDENCE, YES = range(3)

_AGAINST = 2**32


@dataclass(frozen=True)
class Part:
    subject: str
    detail: str
    lines: tuple[int, ...]
    channel: int = 0
    # Voting keeps the trouble from reaching the elements.
    masked: bool = False


# Gives None for a key that this version of the site does not have.
PartOf = Callable[[Wiring, Sequence[str], int], Part | None]


@dataclass(frozen=True)
class Vital:
    """A condition. Or else an event: each step of its trace from one sound value to the other."""

    subject: str
    meaning: str
    proposals: Callable[[Seen], pl.DataFrame]
    part: PartOf
    # Why it can find nothing on a site, if that is so.
    lacks: Callable[[Wiring], str | None] = lambda _: None
    # It is never true without an INVALID line or channel.
    about_invalid: bool = False


def truth(yes: pl.Expr, no: pl.Expr) -> pl.Expr:
    return pl.when(yes).then(YES).when(no).then(NO).otherwise(NO_EVIDENCE).alias("value")


def _all_are(
    seen: Seen, trace: pl.DataFrame, groups: pl.DataFrame, value: int, against: Sequence[int]
) -> pl.DataFrame:
    """YES while every member has the value, and NO while one has a value that speaks against."""
    if groups.is_empty():
        return EMPTY
    points = pl.when(VALUE.is_in(against)).then(_AGAINST).otherwise(VALUE.eq(value).cast(pl.Int64))
    sizes = groups.group_by(key="group").agg(size=pl.len())
    return (
        seen.window.sums(trace.with_columns(value=points), groups)
        .join(sizes, on="key", maintain_order="left")
        .select(KEY, TIME, truth(VALUE.eq(pl.col("size")), VALUE.ge(_AGAINST)))
    )


def _per_channel(channels: pl.DataFrame, value: Callable[[int, int], int]) -> pl.DataFrame:
    """A function of the packed channels and one channel's state, keyed by 4 * line + channel."""
    return pl.concat(
        channels.with_columns(
            KEY * 4 + index + 1,
            value=look_up([value(each, channels_of(each)[index]) for each in range(64)], VALUE),
        )
        for index in range(3)
    )


def _listed(names: Sequence[str], lines: Sequence[int]) -> str:
    return ", ".join(names[line] for line in lines)


def _line_invalid(seen: Seen) -> pl.DataFrame:
    return seen.lines.with_columns(truth(VALUE.eq(INVALID), VALUE.is_in(SOUND)))


def _line(wiring: Wiring, names: Sequence[str], key: int) -> Part:
    element = wiring.element_of_line.get(key)
    return Part(element.id if element else names[key], names[key], (key,))


@lru_cache(8)
def _racks(wiring: Wiring) -> dict[int, WiredModule]:
    """Each as one big module, under the key of its first. A lone module speaks for itself."""
    held: dict[str, list[WiredModule]] = defaultdict(list)
    for module in wiring.modules.values():
        if module.rack:
            held[module.rack].append(module)
    racks = {}
    for name, modules in held.items():
        channels = {each.channel for each in modules}
        lines = tuple(dict.fromkeys(line for each in modules for line in each.lines))
        if len(modules) > 1:
            channel = channels.pop() if len(channels) == 1 else 0
            racks[modules[0].key] = WiredModule(modules[0].key, name, name, channel, lines)
    return racks


def _module_channels(module: WiredModule) -> tuple[int, ...]:
    return (module.channel,) if module.channel else (1, 2, 3)


@lru_cache(16)
def _module_members(wiring: Wiring, *, racks: bool) -> pl.DataFrame:
    """Members are keyed by 4 * line + channel, and groups likewise. Channel 0 is the vote."""
    groups = []
    for module in (_racks(wiring) if racks else wiring.modules).values():
        whole = [4 * line + each for line in module.lines for each in {0, module.channel}]
        groups.append((4 * module.key, whole))
        for channel in _module_channels(module):
            groups.append((4 * module.key + channel, [4 * line + channel for line in module.lines]))
    return members(groups)


def _module_invalid(seen: Seen, *, racks: bool = False) -> pl.DataFrame:
    groups = _module_members(seen.wiring, racks=racks)
    if groups.is_empty():
        return EMPTY

    # ACTIVE and PASSIVE say the same here, which makes nearly every change a repeat.
    alike = look_up([PASSIVE if each == ACTIVE else each for each in range(64)], VALUE)
    voted = changes(seen.lines.with_columns(value=alike)).with_columns(KEY * 4)
    channels = _per_channel(
        changes(seen.channels.with_columns(value=alike)), lambda _, state: state
    )
    return _all_are(seen, pl.concat([voted, channels]), groups, INVALID, SOUND)


def _rack_invalid(seen: Seen) -> pl.DataFrame:
    return _module_invalid(seen, racks=True)


def _module_part(module: WiredModule | None, channel: int) -> Part | None:
    if module and not channel:
        return Part(module.id, "the vote", module.lines, module.channel)
    if module and channel in _module_channels(module):
        return Part(module.id, f"channel {channel}", module.lines, channel, masked=True)
    return None


def _module(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    return _module_part(wiring.modules.get(key // 4), key % 4)


def _rack(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    return _module_part(_racks(wiring).get(key // 4), key % 4)


@lru_cache(8)
def _plug_members(wiring: Wiring) -> pl.DataFrame:
    return members((each.key, each.lines) for each in wiring.elements.values() if each.shows_plug)


def _element_passive(seen: Seen) -> pl.DataFrame:
    return _all_are(seen, seen.lines, _plug_members(seen.wiring), PASSIVE, [ACTIVE])


def _plug(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    element = wiring.elements.get(key)
    if not element or not element.shows_plug:
        return None
    return Part(element.id, _listed(names, element.lines), element.lines)


def _pair_disagrees(seen: Seen) -> pl.DataFrame:
    return seen.readings.with_columns(truth(VALUE.eq(DISAGREES), VALUE.is_in([FALSE, TRUE])))


def _pair(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    pair = wiring.parts.get(key)
    if not pair:
        return None
    return Part(pair.element, f"{pair.name} ({_listed(names, pair.lines)})", pair.lines)


def _positions(element: WiredElement) -> list[int]:
    kind = KINDS[element.kind]
    keys = [each.key for each in element.information if each.name in kind.deciding]
    return keys if kind.between and len(keys) == 2 else []


@lru_cache(8)
def _position_members(wiring: Wiring) -> pl.DataFrame:
    return members((each.key, _positions(each)) for each in wiring.elements.values())


def _both_positions(seen: Seen) -> pl.DataFrame:
    return _all_are(seen, seen.information, _position_members(seen.wiring), TRUE, [FALSE])


def _two_positions(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    element = wiring.elements.get(key)
    if not element or not _positions(element):
        return None
    return Part(element.id, " and ".join(KINDS[element.kind].deciding), element.lines)


def _channel_differs(seen: Seen) -> pl.DataFrame:
    def differs(packed: int, state: int) -> int:
        if vote(packed) not in SOUND or state == UNKNOWN:
            return NO_EVIDENCE
        return NO if state == vote(packed) else YES

    # Until two channels of some line have differed, there is nothing to judge.
    return _per_channel(seen.channels, differs) if "voted" in seen.window.memory else EMPTY


def _channel(wiring: Wiring, names: Sequence[str], key: int) -> Part:
    line, channel = divmod(key, 4)
    return Part(names[line], f"channel {channel}", (line,), channel)


def _unwired_lines(seen: Seen) -> pl.DataFrame:
    return seen.lines.join(seen.wiring.contacts, on="key", how="anti", maintain_order="left")


def _unwired_line(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    return None if key in wiring.element_of_line else _line(wiring, names, key)


def _needs(present: Callable[[Wiring], object], what: str) -> Callable[[Wiring], str | None]:
    return lambda wiring: None if present(wiring) else f"the site has no {what}"


VITALS = {
    "line-invalid": Vital(
        "element or line", "A line is INVALID", _line_invalid, _line, about_invalid=True
    ),
    "module-invalid": Vital(
        "module",
        "All lines of a module are INVALID, after the vote or on one channel",
        _module_invalid,
        _module,
        _needs(lambda wiring: wiring.modules, "module"),
        about_invalid=True,
    ),
    "rack-invalid": Vital(
        "rack",
        "The same of all modules in a rack that has several",
        _rack_invalid,
        _rack,
        _needs(_racks, "rack with several modules"),
        about_invalid=True,
    ),
    "element-passive": Vital(
        "element",
        "All lines of an element with an antivalent pair are PASSIVE",
        _element_passive,
        _plug,
        _needs(lambda wiring: _plug_members(wiring).height, "antivalent pair"),
    ),
    "pair-disagrees": Vital(
        "element",
        "The lines of a pair disagree",
        _pair_disagrees,
        _pair,
        _needs(lambda wiring: any(x.form in PAIRS for x in wiring.parts.values()), "pair"),
    ),
    "both-positions": Vital(
        "element",
        "An element reports both its positions",
        _both_positions,
        _two_positions,
        _needs(lambda wiring: _position_members(wiring).height, "element with two positions wired"),
    ),
    "channel-differs": Vital(
        "line", "A channel differs from a sound vote", _channel_differs, _channel
    ),
}
EVENTS = {
    "unwired-line-changes": Vital(
        "line",
        "A line with no element changes between ACTIVE and PASSIVE",
        _unwired_lines,
        _unwired_line,
    )
}
