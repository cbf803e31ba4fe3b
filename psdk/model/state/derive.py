"""From records to the traces of lines, information and elements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import polars as pl

from psdk.model.site.description import NO_SITE, Site
from psdk.model.state import loop, network
from psdk.model.state.loop import Log, State
from psdk.model.state.network import Builder, Program
from psdk.model.state.stages import Stages, add_model
from psdk.model.state.traces import EMPTY, KEY, TIME, VALUE, Memory, Window, by_key
from psdk.model.state.wiring import Wiring, new_keys
from psdk.records import BEGINNING, UNKNOWN

# The traces that are logged, for those who ask about more than a window's end.
LOGGED = ("lines", "information", "elements")
# A store with no site does not tell its lines, so its network grows by so many at a time.
_MORE_LINES = 256


@dataclass(frozen=True)
class Traces:
    """The traces of one window, in which one version of the site holds."""

    window: Window
    wiring: Wiring
    _stages: Stages
    _carried: Memory
    _log: Log
    _closing: State

    @cached_property
    def lines(self) -> pl.DataFrame:
        return self._trace("lines", line_states(self._carried))

    @cached_property
    def information(self) -> pl.DataFrame:
        return self._trace("information", self._carried.get("information", EMPTY))

    @cached_property
    def elements(self) -> pl.DataFrame:
        """A value is an index into ELEMENT_STATES."""
        return self._trace("elements", self._carried.get("elements", EMPTY))

    @cached_property
    def _changes(self) -> pl.DataFrame:
        return network.logged(self._log, self._closing)

    def _trace(self, name: str, carried: pl.DataFrame) -> pl.DataFrame:
        new = self._changes.join(self._stages.indexes[name], on="node", maintain_order="left")
        return by_key(pl.concat([carried, new.select(KEY, TIME, VALUE)]))


class Model:
    """The versions of a site, each from the moment it took effect."""

    def __init__(self, versions: Sequence[tuple[int, Site]], line_ids: Mapping[str, int]) -> None:
        if not versions or versions[0][0] != BEGINNING:
            versions = [(BEGINNING, NO_SITE), *versions]
        keys = new_keys()
        self.wirings = [Wiring(site, since, line_ids, keys) for since, site in versions]
        self._lines = len(line_ids)
        self._built = lru_cache(8)(self._build)

    def wiring_at(self, time: int) -> Wiring:
        return next(wiring for wiring in reversed(self.wirings) if wiring.since <= time)

    def periods(self, start: int, end: int) -> Iterator[tuple[Wiring, int, int]]:
        """Cuts a period where a new version takes effect."""
        cuts = [wiring.since for wiring in self.wirings if start < wiring.since <= end]
        for first, following in zip([start, *cuts], [*cuts, end + 1], strict=True):
            if first < following:
                yield self.wiring_at(first), first, following - 1

    def window(self, start: int, end: int, memory: Memory) -> Window:
        """A window that knows when the next version is due."""
        window = Window(start, end, memory)
        for wiring in self.wirings:
            window.expect(wiring.since)
        return window

    def add_to(self, builder: Builder, wiring: Wiring, lines: int, others: int = 0) -> Stages:
        return add_model(builder, self.wirings[: self.wirings.index(wiring) + 1], lines, others)

    def follow(
        self, memory: Memory, start: int, end: int, records: pl.DataFrame
    ) -> Iterator[Traces]:
        """Applies the records, which are in order, from `start` to `end`.

        What the caller adds to one window's memory is carried on into the next.
        """
        lines = self._lines_in(memory, records)
        given = network.records_of(records, lines)
        for wiring, first, last in self.periods(start, end):
            stages, program = self._built(wiring, lines, LOGGED)
            state = stages.restore(network.copy_of(program.blank), memory)
            log = network.run(program, state, given, first, last)
            window = self.window(first, last, {**memory, **stages.remembered(state, memory)})
            window.expect(state.counts[loop.DUE])
            yield Traces(window, wiring, stages, memory, log, state)
            memory = window.memory

    def memories(
        self, memory: Memory, start: int, ends: Sequence[int], records: pl.DataFrame
    ) -> list[Memory]:
        """What is remembered at each of some rising times. No traces are made on the way."""
        lines = self._lines_in(memory, records)
        given = network.records_of(records, lines)
        found, running = [], None
        for end in ends:
            for wiring, first, last in self.periods(start, end):
                if wiring is not running:
                    stages, program = self._built(wiring, lines, ())
                    state, running = stages.restore(network.copy_of(program.blank), memory), wiring
                network.run(program, state, given, first, last)
                memory = {**memory, **stages.remembered(state, memory)}
            found.append(memory)
            start = end + 1
        return found

    def _lines_in(self, memory: Memory, records: pl.DataFrame) -> int:
        ids = (memory.get("channels", EMPTY)["key"], records["line"])
        highest = max(cast(int, column.max() or 0) for column in ids)
        if highest < self._lines:
            return self._lines
        return (highest // _MORE_LINES + 1) * _MORE_LINES

    def _build(self, wiring: Wiring, lines: int, logged: Sequence[str]) -> tuple[Stages, Program]:
        builder = Builder()
        stages = self.add_to(builder, wiring, lines)
        for name in logged:
            builder.log(stages.nodes(name))
        return stages, builder.program()


def line_states(memory: Memory) -> pl.DataFrame:
    """Gives each line's state, and since when.

    A stage that has never changed anything has no trace of its own, which keeps snapshots small.
    """
    return next((memory[name] for name in ("lines", "voted", "channels") if name in memory), EMPTY)


def states_by_key(memory: Memory, count: int, later: pl.DataFrame | None = None) -> pl.Series:
    """Gives the states of so many lines. `later` records must need no vote or debouncing."""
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
