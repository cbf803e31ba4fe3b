"""From records to the traces of lines, information and elements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from psdk.model.site.description import NO_SITE, Site
from psdk.model.state.meaning import (
    CONTACT_FORMS,
    DARK_PHASE,
    DISAGREES,
    ELEMENT_STATES,
    FALSE,
    SOUND,
    TRUE,
    element_state,
    reading,
    vote,
)
from psdk.model.state.traces import (
    EMPTY,
    FEW,
    KEY,
    TIME,
    VALUE,
    Memory,
    Window,
    before,
    lasting,
    latest_at,
    look_up,
)
from psdk.model.state.wiring import Wiring, new_keys
from psdk.records import BEGINNING, INVALID, UNKNOWN

_FAR_US = 2**40
_VOTES = [vote(packed) for packed in range(64)]
_READINGS = [reading(form, both & 3, both >> 2) for form in CONTACT_FORMS for both in range(16)]


@dataclass(frozen=True)
class Seen:
    """The traces of one window, in which one version of the site holds."""

    window: Window
    wiring: Wiring
    channels: pl.DataFrame
    lines: pl.DataFrame
    readings: pl.DataFrame
    information: pl.DataFrame
    # A value is an index into ELEMENT_STATES.
    elements: pl.DataFrame
    # The same with one earlier row for each, once `looking_back` has been called.
    recent_states: pl.DataFrame = field(default_factory=EMPTY.clear)

    def looking_back(self) -> "Seen":
        """It must be called in every window, or in none."""
        return replace(self, recent_states=self.window.with_earlier("earlier", self.elements))


class Model:
    """The versions of a site, each from the moment it took effect."""

    def __init__(self, versions: Sequence[tuple[int, Site]], line_ids: Mapping[str, int]) -> None:
        if not versions or versions[0][0] != BEGINNING:
            versions = [(BEGINNING, NO_SITE), *versions]
        keys = new_keys()
        self.wirings = [Wiring(site, since, line_ids, keys) for since, site in versions]

    def wiring_at(self, time: int) -> Wiring:
        return next(each for each in reversed(self.wirings) if each.since <= time)

    def follow(
        self,
        memory: Memory,
        start: int,
        end: int,
        records: pl.DataFrame,
    ) -> Iterator[Seen]:
        """Apply the records, which are in order and stamped from `start` to `end`.

        What the caller adds to one window's memory is carried on into the next.
        """
        if start > end:
            return
        cuts = {each.since for each in self.wirings[1:]}
        if records.height >= FEW and records["time"][0] - start > _FAR_US:
            # A window that does not reach far back sorts faster.
            cuts.add(records["time"][0])
        firsts = [start, *sorted(each for each in cuts if start < each <= end)]
        for first, following in zip(firsts, [*firsts[1:], end + 1], strict=True):
            window = Window(first, following - 1, memory)
            window.expect(pl.Series([each.since for each in self.wirings]))
            within = records.filter(TIME.is_between(window.start, window.end))
            yield _derive(window, self.wiring_at(first), within)
            memory = window.memory

    def memories(
        self, memory: Memory, start: int, ends: Sequence[int], records: pl.DataFrame
    ) -> list[Memory]:
        """What is remembered at each of several times. One pass is quicker than one for each."""
        found: list[Memory] = []
        for seen in self.follow(memory, start, ends[-1], records):
            window = seen.window
            within = [each for each in ends if window.start <= each <= window.end]
            if len(ends) > 1 and "voted" in window.memory and "voted" not in memory:
                # That trace is not there before the first vote, and this pass cannot tell when.
                first = window.start
                for end in within:
                    found += self.memories(memory, first, [end], records)
                    memory, first = found[-1], end + 1
            else:
                rows = {name: latest_at(trace, within) for name, trace in window.traces.items()}
                for index in range(len(within)):
                    found.append(window.memory | {name: x[index] for name, x in rows.items()})
            memory = window.memory
        return found


def line_states(memory: Memory) -> pl.DataFrame:
    """Each line's state, and since when.

    A stage that has never changed anything has no trace of its own. For most sites that saves two
    thirds of the work, and of each snapshot.
    """
    return next((memory[name] for name in ("lines", "voted", "channels") if name in memory), EMPTY)


def states_by_key(memory: Memory, count: int, later: pl.DataFrame | None = None) -> pl.Series:
    """Of so many lines. `later` are records in order that need no vote and no debouncing."""
    trace = line_states(memory)
    states = pl.Series([UNKNOWN], dtype=pl.Int8).new_from_index(0, count)
    states.scatter(trace["key"], trace["value"])
    # Values are set one after another, so a line's last record counts.
    return states if later is None else states.scatter(later["line"], later["state"])


def pack(records: pl.DataFrame, channels: pl.DataFrame) -> pl.DataFrame:
    """Each record's line with all three channels after it, given the `channels` before them all."""
    if not records["channel"].ne(0).any():
        return records.select(key="line", time=TIME, value="state")
    first, names = VALUE & 3, ("first", "second", "third")
    carried = channels.select(
        KEY, TIME, first=first, second=first ^ (VALUE // 4 & 3), third=first ^ (VALUE // 16)
    )
    named = records.select(
        pl.col("line").alias("key"),
        TIME,
        *(
            pl.when(pl.col("channel").is_in([0, number])).then("state").alias(name)
            for number, name in enumerate(names, 1)
        ),
    )
    one, two, three = (pl.col(name) for name in names)
    return (
        pl.concat([carried, named])
        .with_columns(pl.col(names).forward_fill().over("key").fill_null(0))
        .slice(carried.height)
        .select(KEY, TIME, value=one + (one ^ two) * 4 + (one ^ three) * 16)
    )


def _derive(window: Window, wiring: Wiring, records: pl.DataFrame) -> Seen:
    memory = window.memory
    old_channels = memory.get("channels", EMPTY)
    old_voted = memory.get("voted", old_channels)
    lines = channels = window.settle("channels", pack(records, old_channels))
    if "voted" in memory or channels["value"].gt(INVALID).any():
        memory["voted"] = old_voted
        lines = window.settle("voted", channels.with_columns(value=look_up(_VOTES, VALUE)))
    if "lines" in memory or wiring.debounce_us:
        memory.setdefault("lines", old_voted)
        lines = _debounce(window, lines, wiring.debounce_us)
    if not wiring.information:
        return Seen(window, wiring, channels, lines, EMPTY, EMPTY, EMPTY)

    readings = window.settle(
        "readings",
        window.sums(lines, wiring.contacts)
        .join(wiring.forms, on="key", maintain_order="left")
        .select(KEY, TIME, value=look_up(_READINGS, pl.col("form") * 16 + VALUE)),
    )
    shown = information = _information(window, wiring, readings)
    if wiring.flashing:
        flashing = KEY.is_in(wiring.flashing)
        steady = _steady(window, information.filter(flashing), wiring.flash_phase_us)
        shown = pl.concat([information.filter(~flashing), steady.filter(flashing)])
    elements = _elements(window, wiring, shown)
    return Seen(window, wiring, channels, lines, readings, information, elements)


def _information(window: Window, wiring: Wiring, readings: pl.DataFrame) -> pl.DataFrame:
    """The contacts and pairs first, and then their combinations, from the inside out."""
    carried = window.memory.get("information", EMPTY)
    trace = window.settle(
        "information",
        readings.filter(VALUE.ne(DISAGREES)),
        lasting(readings, wiring.timeout_us, VALUE.eq(DISAGREES)).with_columns(value=INVALID),
    )
    if not wiring.combinations:
        return trace
    # A sum counts the members that are false or true, those that are true, and the invalid ones.
    shares = look_up([0, 1, 1 + 2**16, 2**32], VALUE, pl.Int64)
    value = (
        pl.when(VALUE >= 2**32)
        .then(INVALID)
        .when(pl.col("size") > VALUE % 2**16)
        .then(UNKNOWN)
        .when(pl.col("needed") <= VALUE // 2**16)
        .then(TRUE)
        .otherwise(FALSE)
    )
    for layer in wiring.combinations:
        inner = trace.filter(KEY.is_in(layer.members["key"].implode())).with_columns(value=shares)
        sums = window.sums(inner, layer.members).join(layer.sizes, on="key", maintain_order="left")
        own = KEY.is_in(layer.sizes["key"].implode())
        found = window.settled(carried.filter(own), sums.select(KEY, TIME, value=value))
        trace = pl.concat([trace.filter(~own), found])
    return window.keep("information", trace.sort("key", maintain_order=True))


def _elements(window: Window, wiring: Wiring, shown: pl.DataFrame) -> pl.DataFrame:
    def state(case: int) -> int:
        digits, shape = divmod(case, len(wiring.shapes))
        kind, names = wiring.shapes[shape]
        if digits >= 5 ** len(names):
            return ELEMENT_STATES.index("invalid")
        values = {name: digits // 5**index % 5 for index, name in enumerate(names)}
        return ELEMENT_STATES.index(element_state(kind, values))

    if wiring.of_aspects:
        is_invalid = VALUE.eq(INVALID).cast(pl.Int8)
        of_aspect = KEY.is_in(wiring.of_aspects)
        shown = shown.with_columns(value=pl.when(of_aspect).then(is_invalid).otherwise(VALUE))
    cases = (
        window.sums(shown, wiring.digits)
        .join(wiring.shape_of, on="key", maintain_order="left")
        .select(KEY, TIME, value=VALUE * len(wiring.shapes) + pl.col("shape"))
    )
    states = {case: state(case) for case in cases["value"].unique()}
    return window.settle("elements", cases.with_columns(VALUE.replace_strict(states)))


def _debounce(window: Window, voted: pl.DataFrame, delay_us: int) -> pl.DataFrame:
    sound = VALUE.is_in(SOUND)
    from_unsound = TIME.ge(window.start) & ~before(sound).fill_null(False)
    return window.settle(
        "lines", voted.filter(~sound | from_unsound), lasting(voted, delay_us, sound)
    )


def _steady(window: Window, aspects: pl.DataFrame, phase_us: int) -> pl.DataFrame:
    after_flash = VALUE.eq(FALSE) & before(VALUE).eq(TRUE) & (TIME - before(TIME)).le(phase_us)
    shown = aspects.with_columns(value=pl.when(after_flash).then(DARK_PHASE).otherwise(VALUE))
    return window.settle(
        "flashing",
        # Whether a carried `false` is a dark phase was decided in an earlier window.
        shown.filter(TIME.ge(window.start) | VALUE.ne(FALSE)),
        lasting(aspects, phase_us, VALUE.eq(FALSE)),
    )
