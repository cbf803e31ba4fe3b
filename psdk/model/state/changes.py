"""The changes of one window, read key by key from the loop's log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from psdk.model.state import loop
from psdk.model.state.loop import Log, State
from psdk.model.state.network import Program, chain_rows, logged
from psdk.model.state.stages import Stages
from psdk.model.state.traces import KEY, TRACE, Window, by_key
from psdk.model.state.wiring import Wiring
from psdk.records import BEGINNING, frame_of

# The times of a key's changes, and the values that it took then.
Rows = tuple[list[int], list[int]]


@dataclass(frozen=True)
class Changes:
    window: Window
    wiring: Wiring
    stages: Stages
    program: Program
    opening: State
    closing: State
    log: Log
    _rows: dict[int, Rows] = field(default_factory=dict)

    def moved(self, trace: str) -> list[int]:
        """The keys that change within the window."""
        nodes = self.stages.nodes_by_key(trace)
        changed, start = self.closing.changed, self.window.start
        return [key for key, node in nodes.items() if changed[node] >= start]

    def opening_value(self, trace: str, key: int) -> int:
        return self.opening.value[self.stages.traces[trace][key]]

    def within(self, trace: str, key: int) -> Iterator[tuple[int, int]]:
        """A key's changes within the window, each as its time and its value."""
        log, chain = self.log, self.program.network.chain[self.stages.traces[trace][key]]
        return ((log.time[row], log.value[row]) for row in chain_rows(log, chain))

    def of(self, trace: str, key: int) -> Rows:
        """The same after the row that the key carries in, and for an element one more, undated."""
        node, opening = self.stages.traces[trace][key], self.opening
        if node not in self._rows:
            rows = list(chain_rows(self.log, self.program.network.chain[node]))
            times, values = list[int](), list[int]()
            if opening.changed[node] != loop.NO_CHANGE:
                times, values = [opening.changed[node]], [opening.value[node]]
                if trace == "elements":
                    times, values = [BEGINNING, *times], [opening.earlier[node], *values]
            times += map(self.log.time.__getitem__, rows)
            values += map(self.log.value.__getitem__, rows)
            self._rows[node] = times, values
        return self._rows[node]

    def states(self, keys: Sequence[int]) -> pl.DataFrame:
        """The same for some elements, as a trace."""
        opening, index = self.opening, self.stages.indexes["elements"]
        carried = [
            row
            for key in keys
            if opening.changed[node := self.stages.traces["elements"][key]] != loop.NO_CHANGE
            for row in (
                (key, BEGINNING, opening.earlier[node]),
                (key, opening.changed[node], opening.value[node]),
            )
        ]
        wanted = index.filter(KEY.is_in(keys))
        new = logged(self.log, self.closing).join(wanted, on="node", maintain_order="left")
        return by_key(pl.concat([frame_of(carried, TRACE), new.select(*TRACE)]))

    def ended_after(self, line: int, time: int) -> Iterator[tuple[int, int, int]]:
        """A line's rows that were superseded in the window, after a time. The latest come first.

        Each is given as the time until which it held, its own time, and its state.
        """
        node, log = self.stages.traces["lines"][line], self.log
        row = log.last_row[self.program.network.chain[node]]
        while row and (until := log.time[row]) > time:
            if row := log.previous_row[row]:
                yield until, log.time[row], log.value[row]
            elif self.opening.changed[node] != loop.NO_CHANGE:
                yield until, self.opening.changed[node], self.opening.value[node]

    def of_lines(self, since: int) -> list[tuple[int, int, int]]:
        """The lines' changes within the window from a time on: time, line and state, in order."""
        log, nodes, found = self.log, self.stages.traces["lines"], []
        for row in range(self.closing.counts[loop.WRITTEN], 0, -1):
            if log.node[row] in nodes:
                if log.time[row] < since:
                    break
                found.append((log.time[row], log.node[row] - nodes[0], log.value[row]))
        return sorted(found)
