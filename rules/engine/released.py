"""Takes over the opening state of an incident file from before state was stored by meaning.

Such a file has its conditions under node numbers, which say nothing now. So the conditions are
rebuilt from the model's last changes, and one that rests on earlier changes has no evidence.
The model's traces, the open episodes, the throws and the notes are taken as they are.
"""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import polars as pl

from psdk.model.state import loop, network
from psdk.model.state.loop import State
from psdk.model.state.traces import EMPTY, TIME, Memory, Window
from psdk.records import BEGINNING, NEVER

from ..language.reports import YES, Claim, remember
from .episodes import Episode, Identity
from .reported import part_number
from .site_rules import SiteRules
from .state import NOTE, EngineState

# These are converted or dropped, as are all whose names have a slash.
_CONVERTED = ("circuit", "episodes", "causes", "names", "counted", "accumulated", "began")
# The stored traces that are replayed, each with the nodes that take its rows.
_REPLAYED = {"earlier": "elements"} | {
    name: name for name in ("channels", "objects", "information", "elements")
}


def is_released(memory: Memory) -> bool:
    """Every state of the rules has the trace "earlier", and the model's alone has not."""
    return "earlier" in memory and NOTE not in memory


class ReleasedState:
    def __init__(self, memory: Memory, time: int, rules: SiteRules) -> None:
        self._memory, self._time, self._rules = memory, time, rules
        self._circuit, self._names = rules.plan.circuit, memory.get("names", EMPTY).rows()
        # A stated rule's keys are places in the planning. They count only if the plan fits them.
        planned = list(rules.plan.cases)
        stated = [row for row in self._episodes() if row["family"] == "field"]
        fits = memory.get("field/truth", EMPTY)["key"].max() == len(planned) - 1 and all(
            planned[row["key"]][:2] == (row["rule"], row["subject"]) for row in stated
        )
        self._planned = planned if fits else []

    def converted(self) -> EngineState:
        kept = (name for name in self._memory if "/" not in name and name not in _CONVERTED)
        window = Window(self._time, self._time, {name: self._memory[name] for name in kept})
        episodes = {
            name: [astuple(self._episode(row)) for row in self._rows(name)]
            for name in ("episodes", "causes")
        }
        remember(window, NOTE, episodes)
        for rule in self._rules.reported:
            if waiting := list(self._waiting_claims(rule)):
                remember(window, f"claims of {rule}", {"waiting": waiting})
        nodes = self._replayed()
        self._take_counts(nodes)
        window.memory["nodes"] = self._circuit.stored(nodes, {})["nodes"]
        return EngineState.from_stored(window.memory)

    def _rows(self, name: str) -> list[dict[str, Any]]:
        return self._memory.get(name, EMPTY).to_dicts()

    def _episodes(self) -> list[dict[str, Any]]:
        return [*self._rows("episodes"), *self._rows("causes")]

    def _episode(self, row: dict[str, Any]) -> Episode:
        key, family, lead_us = row.pop("key"), row.pop("family"), row.pop("lead")
        if family in self._rules.reported:
            key = part_number(self._names[key][1])
        elif family == "field":
            planned = self._planned[key : key + 1] or self._rules.plan.cases
            own = (part for *whose, part in planned if whose == [row["rule"], row["subject"]])
            key = next(own, key)
        return Episode(**row, part=key, lead_us=lead_us)

    def _waiting_claims(self, rule: str) -> Iterator[Claim]:
        raised = {
            row["key"] for row in self._episodes() if (row["rule"], row["end"]) == (rule, NEVER)
        }
        for row in self._rows(f"{rule}/truth"):
            if row["value"] == YES and row["key"] not in raised:
                (subject, part), time = self._names[row["key"]], row["time"]
                yield Claim(time, subject, YES, row["note"], part, NEVER, time - row["began"])

    def _replayed(self) -> State:
        circuit, indexes = self._circuit, self._circuit.stages.indexes
        rows = pl.concat(
            self._memory.get(name, EMPTY)
            .join(indexes[trace], on="key")
            .select(TIME, line="node", channel=0, state="value")
            for name, trace in _REPLAYED.items()
        )
        fed = {*circuit.stages.nodes("information"), *circuit.stages.nodes("elements")}
        program = network.fed_directly(circuit.program, fed)
        nodes = network.copy_of(program.blank)
        given = network.records_of(rows.sort(TIME), len(nodes.value))
        network.run(program, nodes, given, BEGINNING, self._time)
        # The file's open episodes are all that there are, whatever the replay has raised.
        for node in circuit.reporting():
            if circuit.program.network.kind[node] == loop.COUNTER:
                nodes.due[node], nodes.notes[self._notes(node) + loop.COUNTED] = loop.NO_TIMER, 0
            elif nodes.value[node] == loop.RAISED:
                nodes.value[node] = loop.OVER
        return nodes

    def _take_counts(self, nodes: State) -> None:
        """Puts in the time that conditions have held in all, and the counters' latest events."""
        fixed, notes = self._circuit.program.network, nodes.notes
        for node, row in self._by_node("field", "accumulated", loop.EPISODE):
            if nodes.value[node] in (loop.WAITING, loop.PAUSED) and row["carried_began"]:
                notes[self._notes(node) + loop.BEGAN] = row["carried_began"]
                notes[self._notes(node) + loop.WAITED] = row["carried"]
        for family in ("field", *self._rules.vitals):
            for node, row in self._by_node(family, f"{family}/recent", loop.COUNTER):
                place, settings = self._notes(node), fixed.settings[node]
                times, span_us, quiet_us = fixed.tables[settings : settings + 3]
                count = notes[place + loop.COUNTED] = notes[place + loop.COUNTED] + 1
                notes[place + loop.RING + count % times] = row["began"]
                first = notes[place + loop.RING + (count + 1) % times]
                if count >= times and row["began"] - first < span_us:
                    nodes.due[node] = max(first + span_us, row["time"] + quiet_us)

    def _by_node(self, family: str, name: str, kind: int) -> Iterator[tuple[int, dict[str, Any]]]:
        for row in self._rows(name):
            key = row["key"]
            own: list[Identity] = (
                self._planned[key : key + 1] if family == "field" else [(family, "", key)]
            )
            for node in map(self._circuit.node_of, own):
                if node is not None and self._circuit.program.network.kind[node] == kind:
                    yield node, row

    def _notes(self, node: int) -> int:
        return self._circuit.program.network.notes_from[node]
