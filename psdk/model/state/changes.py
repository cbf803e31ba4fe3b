"""The changes of one window, read key by key from the loop's log, with no frames."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from psdk.model.state import loop
from psdk.model.state.loop import Log, State
from psdk.model.state.network import Program, chain_rows
from psdk.model.state.stages import Stages
from psdk.model.state.traces import Window
from psdk.model.state.wiring import Wiring
from psdk.records import BEGINNING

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

    def of_lines(self, since: int) -> list[tuple[int, int, int]]:
        """The lines' changes within the window from a time on: time, line and state, in order."""
        log, nodes, found = self.log, self.stages.traces["lines"], []
        for row in range(self.closing.counts[loop.WRITTEN], 0, -1):
            if log.node[row] in nodes:
                if log.time[row] < since:
                    break
                found.append((log.time[row], log.node[row] - nodes[0], log.value[row]))
        return sorted(found)
