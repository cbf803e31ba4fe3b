"""The built-in conditions about units, sources and the centre itself, from their logged events."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple
from zlib import crc32

import polars as pl

from psdk.model.site.description import Site
from psdk.model.state.traces import Window
from psdk.model.telegrams.codebook import Codebook
from psdk.records import EXCHANGES, LOGGED_EVENTS

# The values of a claim.
NO, NO_EVIDENCE, YES = range(3)
# The kinds of logged event that any rule goes by.
HEEDED = ("state", "restart", "silent", "answers", "clock", "unwell", "well", "away", "back")
# The first microsecond of a gap, and its end. They are worked out, and never stored.
AWAY, BACK = HEEDED[-2:]
# Most live runs have neither, and an empty frame takes longer to make than such a run.
_NO_EVENTS, _NO_TELEGRAMS = LOGGED_EVENTS.to_frame(), EXCHANGES.to_frame()
_UP = ("up", "active", "standby")


@dataclass(frozen=True)
class Reports:
    """A period's logged events and telegrams, in order."""

    events: pl.DataFrame = field(default_factory=lambda: _NO_EVENTS)
    telegrams: pl.DataFrame = field(default_factory=lambda: _NO_TELEGRAMS)

    def __bool__(self) -> bool:
        return bool(self.events.height or self.telegrams.height)

    def within(self, window: Window) -> "Reports":
        if not self:
            return self
        inside = pl.col("time").is_between(window.start, window.end)
        return Reports(self.events.filter(inside), self.telegrams.filter(inside))


class Claim(NamedTuple):
    """From this time on, a condition is so for one part of a subject. Or else an event happens."""

    time: int
    subject: str
    value: int
    # What a message says of it.
    note: str = ""
    part: str = ""
    # For a condition with a limit: it is only true while this reaches that.
    measure_us: int = 0
    # How long it had been so before that was known.
    age_us: int = 0


Claims = dict[str, list[Claim]]


def tag(name: str) -> int:
    """Stands among a finding's lines for a unit, an object or a channel. No line has such an id."""
    return 2**31 | crc32(name.encode())


def recalled(window: Window, name: str) -> dict[str, Any]:
    stored = window.memory.get(name)
    return {} if stored is None else dict(json.loads(stored.item()))


def remember(window: Window, name: str, what: dict[str, Any]) -> None:
    window.memory[name] = pl.DataFrame({"json": [json.dumps(what)]})


def unit_claims(window: Window, site: Site, events: pl.DataFrame, *, rebuilt: bool) -> Claims:
    claims: Claims = defaultdict(list)
    if events.is_empty() and not rebuilt:
        return claims
    known = recalled(window, "units")
    states, offsets = known.setdefault("states", {}), known.setdefault("offsets", {})
    opening: list[tuple[int, list[tuple[Any, ...]]]] = [(window.start, [])] * rebuilt
    moments = opening + [
        (time, list(rows))
        for time, rows in groupby(
            events.select("time", "unit", "kind", "text").rows(), itemgetter(0)
        )
    ]
    for time, rows in moments:
        for _, unit, kind, text in rows:
            if kind == "state":
                states[unit] = text
            elif kind == "restart":
                claims["unit-restarts"].append(Claim(time, unit, YES))
            elif kind in ("silent", "answers"):
                value = YES if kind == "silent" else NO
                claims["source-silent"].append(Claim(time, unit, value, text, age_us=_micros(text)))
            elif kind in (AWAY, BACK):
                value = YES if kind == AWAY else NO
                claims["logger-away"].append(Claim(time, unit, value, text, age_us=1))
            elif kind in ("unwell", "well"):
                claims["centre-unwell"].append(
                    Claim(time, unit, YES if kind == "unwell" else NO, text)
                )
            elif kind == "clock":
                offset = _micros(text)
                step, offsets[unit] = abs(offset - offsets.get(unit, offset)), offset
                note = text + f", after a step of {step / 1e6:.3f} s" * (step > abs(offset))
                claims["clock-offset"].append(
                    Claim(time, unit, YES, note, "", max(abs(offset), step))
                )
        if not rows or any(row[2] == "state" for row in rows):
            for name, claim in _of_groups(time, site, states):
                claims[name].append(claim)
    remember(window, "units", known)
    return claims


def _micros(text: str) -> int:
    """The centre's own events give their time first, in seconds."""
    found = re.search(r"[-+]?\d+(\.\d+)?(?= s\b)", text)
    return round(float(found[0]) * 1e6) if found else 0


def _of_groups(time: int, site: Site, states: dict[str, str]) -> Iterator[tuple[str, Claim]]:
    for group in site.group:
        down = [member for member in group.members if states.get(member) == "down"]
        up = [member for member in group.members if states.get(member) in _UP]
        for member in group.members:
            value = YES if member in down else NO if member in up else NO_EVIDENCE
            yield "member-down", Claim(time, group.id, value, member, member)
        too_few = len(group.members) - len(down) < group.needs
        value = YES if too_few else NO if len(up) >= group.needs else NO_EVIDENCE
        note = f"it needs {group.needs} of {len(group.members)}, and {', '.join(down)} are down"
        yield "too-few-members", Claim(time, group.id, value, note)


@dataclass(frozen=True)
class Reported:
    subject: str
    meaning: str
    # Why it can find nothing, if that is so.
    lacks: Callable[[Site, Codebook | None], str | None] = lambda *_: None
    has_limit: bool = False


def _lacks_group(site: Site, _: Codebook | None) -> str | None:
    return None if site.group else "the site has no group"


def _lacks_type(wanted: Callable[[Any], object], what: str) -> Callable[..., str | None]:
    def lacks(_: Site, codebook: Codebook | None) -> str | None:
        if codebook is None:
            return "there is no codebook"
        return None if any(map(wanted, codebook.telegram)) else f"the codebook has no {what}"

    return lacks


REPORTED = {
    "member-down": Reported("group", "A member reports `down`", _lacks_group),
    "too-few-members": Reported("group", "Fewer members than it `needs` are left", _lacks_group),
    "source-silent": Reported("source", "A live source has not answered in time"),
    "logger-away": Reported("source", "A file has a gap, which ends with the logger's restart"),
    "clock-offset": Reported(
        "source", "Its clock is the `limit` from ours, or has just stepped by that", has_limit=True
    ),
    "centre-unwell": Reported("part", "The centre has trouble with this part of itself"),
    "acknowledgement-due": Reported(
        "object or channel",
        "A telegram awaits its acknowledgement, and no later one about the same has had one",
        _lacks_type(lambda telegram: telegram.acknowledges, "acknowledgement"),
    ),
    "answer-due": Reported(
        "channel",
        "An object has not been reported since a general query",
        _lacks_type(lambda telegram: telegram.role == "general_query", "general query"),
    ),
}
REPORTED_EVENTS = {
    "unit-restarts": Reported("unit", "It logs a `restart`"),
    "corrupt-packets": Reported(
        "channel", "A packet is undecodable or out of sequence, or has a wrong checksum"
    ),
}
