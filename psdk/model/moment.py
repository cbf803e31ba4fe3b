"""The railway at one instant, read from what the model remembers then."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import polars as pl

from psdk.model.derive import line_states
from psdk.model.meaning import DARK_PHASE, INFORMATION_NAMES, element_state
from psdk.model.traces import EMPTY, Memory
from psdk.model.wiring import Wiring
from psdk.records import INVALID, PASSIVE, STATE_NAMES, UNKNOWN


class ElementState(TypedDict):
    state: str
    flagged: bool
    information: dict[str, str]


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

    @cached_property
    def elements(self) -> dict[str, ElementState]:
        if not self.wiring.elements:
            return {}
        information, flashing = self._values("information"), self._values("flashing")
        lines = {key: (value, since) for key, since, value in line_states(self.memory).iter_rows()}
        elements = {}
        for element in self.wiring.elements.values():
            values, shown = {}, {}
            for each in element.information:
                shown[each.name] = information.get(each.key, UNKNOWN)
                values[each.name] = INFORMATION_NAMES[shown[each.name]]
                if each.flashing and flashing.get(each.key) == DARK_PHASE:
                    shown[each.name] = DARK_PHASE
            own = [lines.get(line, (UNKNOWN, 0)) for line in element.lines]
            unplugged = element.shows_plug and all(
                state == PASSIVE and since + self.wiring.timeout_us <= self.at
                for state, since in own
            )
            elements[element.id] = ElementState(
                state=element_state(element.kind, shown),
                flagged=unplugged or any(state == INVALID for state, _ in own),
                information=values,
            )
        return elements

    def _values(self, trace: str) -> dict[int, int]:
        return dict(self.memory.get(trace, EMPTY).select("key", "value").iter_rows())
