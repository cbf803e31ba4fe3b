"""The railway at one instant, read from what the model remembers then."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NotRequired, TypedDict, TypeVar

import polars as pl

from psdk.model.interlocking.block import BlockAspect, block_signals, permitted
from psdk.model.interlocking.supervision import Supervisor
from psdk.model.site import aspects
from psdk.model.site.description import Site
from psdk.model.state.derive import line_states
from psdk.model.state.meaning import ELEMENT_STATES, INFORMATION_NAMES, SET
from psdk.model.state.picture import Picture, Reading
from psdk.model.state.traces import EMPTY, TIME, VALUE, Memory
from psdk.model.state.wiring import WiredElement, Wiring
from psdk.records import INVALID, PASSIVE, STATE_NAMES, UNKNOWN

K = TypeVar("K")


class ElementState(TypedDict):
    state: str
    flagged: bool
    information: dict[str, str]
    # Of a signal with named aspects, the one that it shows and the one that it is called to show.
    aspect: NotRequired[str | None]
    called: NotRequired[str | None]
    # Of a block signal, what the block controller permits.
    block: NotRequired[BlockAspect]
    # Of a point, the set routes that hold it, each as "route" or as "flank".
    held_by: NotRequired[dict[str, str]]


@dataclass(frozen=True)
class Moment:
    at: int
    wiring: Wiring
    memory: Memory
    line_names: pl.Series

    @cached_property
    def lines(self) -> pl.DataFrame:
        """Every line, in the order of its key: name, state, since, and its packed channels."""
        states, channels = line_states(self.memory), self.memory.get("channels", EMPTY)

        def spread(trace: pl.DataFrame, column: str) -> pl.Series:
            blank = trace[column].clear(len(self.line_names))
            return blank.scatter(trace["key"], trace[column])

        return pl.DataFrame(
            {
                "name": self.line_names,
                "state": pl.Series(STATE_NAMES).gather(spread(states, "value").fill_null(UNKNOWN)),
                "since": spread(states, "time"),
                "channels": spread(channels, "value").fill_null(UNKNOWN),
            }
        )

    @property
    def wired_states(self) -> "_Readings[str]":
        """What each element's own inputs say."""
        return _Readings(self.wiring.state_keys, self.memory.get("elements", EMPTY), ELEMENT_STATES)

    @cached_property
    def picture(self) -> Picture:
        wiring, states = self.wiring, self.wired_states
        states.instead = appointments(wiring.site, states)
        information = self.memory.get("information", EMPTY)
        return Picture(states, _Readings(wiring.information_keys, information, INFORMATION_NAMES))

    @cached_property
    def flagged(self) -> list[str]:
        lines = self.wiring.element_lines.join(line_states(self.memory), on="key", how="left")
        long_passive = VALUE.eq(PASSIVE) & TIME.le(self.at - self.wiring.timeout_us)
        unplugged = (pl.col("shows_plug") & long_passive.fill_null(False)).all()
        elements = lines.group_by("element").agg(flagged=unplugged | VALUE.eq(INVALID).any())
        return elements.filter("flagged")["element"].to_list()

    def elements(self, only: Container[str] | None = None) -> dict[str, ElementState]:
        if not self.wiring.elements:
            return {}
        site, picture, flagged = self.wiring.site, self.picture, set(self.flagged)
        wanted = [own for own in self.wiring.elements.values() if only is None or own.id in only]
        signals = {element.id for element in wanted}.intersection(block_signals(site.tracks))
        block = {signal: permitted(site.tracks, picture, signal) for signal in signals}
        any_set = any(picture.state(route.id) in SET for route in site.route)
        locks = Supervisor(site, picture).locks() if any_set else {}
        return {
            own.id: described(site, own, picture, own.id in flagged, block, locks) for own in wanted
        }


def described(
    site: Site,
    element: WiredElement,
    picture: Picture,
    flagged: bool,
    block: Mapping[str, BlockAspect],
    locks: Mapping[str, dict[str, str]],
) -> ElementState:
    name = element.id
    state = ElementState(
        state=picture.state(name) or "unknown",
        flagged=flagged,
        information={
            wired.name: picture.information[name, wired.name].value for wired in element.information
        },
    )
    if element.kind == "signal" and (named := site.tracks.elements[name].aspects):
        state["aspect"] = aspects.shown(name, named, picture)
        state["called"] = aspects.called(name, named, picture)
    if name in block:
        state["block"] = block[name]
        if not element.information:
            state["state"] = block[name]["aspect"]
    if name in locks:
        state["held_by"] = locks[name]
    return state


class _Readings(Mapping[K, Reading]):
    """A trace by name. A wide site is mostly asked about a few of its elements."""

    def __init__(self, keys: Mapping[K, int], trace: pl.DataFrame, words: Sequence[str]) -> None:
        self._keys, self._words = keys, words
        self._rows = dict(zip(trace["key"].to_list(), count()))
        self._values, self._times = trace["value"].to_list(), trace["time"].to_list()
        self.instead: Mapping[K, Reading] = {}

    def __getitem__(self, name: K) -> Reading:
        if name in self.instead:
            return self.instead[name]
        row = self._rows.get(self._keys[name])
        if row is None:
            return Reading("unknown", None)
        return Reading(self._words[self._values[row]], self._times[row])

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def appointments(site: Site, states: Mapping[str, Reading]) -> dict[str, Reading]:
    """The free routes whose appointing relays are all up, and are not up for a route that is set.

    Two directions and two tracks at once do not say which goes with which, so those are unknown.
    """
    routes = [route for route in site.route if route.appointed_by]
    taken = {
        relay for route in routes if states[route.id].value in SET for relay in route.appointed_by
    }
    candidates = {}
    for route in routes:
        relays = [states.get(relay) for relay in route.appointed_by if relay not in taken]
        readings = [relay for relay in relays if relay and relay.value != "at_rest"]
        if states[route.id].value == "free" and len(readings) == len(route.appointed_by):
            candidates[route.id] = frozenset(route.appointed_by), readings
    # A route and its detours have one appointment.
    claims = Counter(
        relay for group in {candidate[0] for candidate in candidates.values()} for relay in group
    )
    return {
        name: Reading(
            "appointed"
            if all(reading.value == "off_rest" for reading in readings)
            and all(claims[relay] == 1 for relay in group)
            else "unknown",
            max((own.since for own in [states[name], *readings] if own.since), default=None),
        )
        for name, (group, readings) in candidates.items()
    }
