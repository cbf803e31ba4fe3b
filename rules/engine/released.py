"""Takes over the opening state of an incident file from before state was stored by meaning.

Such a file has its conditions under node numbers, which say nothing now. So the conditions are
rebuilt, by replaying the last changes of the lines. The model's traces, the open episodes, the
throws and the notes are taken as they are. Counts of events begin again.
"""

from dataclasses import astuple
from typing import Any

import polars as pl

from psdk.model.state import loop, network
from psdk.model.state.loop import State
from psdk.model.state.traces import EMPTY, KEY, TIME, Memory, Window
from psdk.records import BEGINNING, NEVER

from ..language.reports import YES, Claim, remember
from .episodes import Episode
from .reported import part_number
from .site_rules import SiteRules
from .state import NOTE, EngineState

# Of the names with no slash, which were the rules' own.
_DROPPED = ("circuit", "episodes", "causes", "names", "counted", "accumulated", "began")


def is_released(memory: Memory) -> bool:
    """Every state of the rules has the trace "earlier", and the model's alone has not."""
    return "earlier" in memory and NOTE not in memory


def converted(memory: Memory, time: int, rules: SiteRules) -> EngineState:
    circuit, nodes = rules.plan.circuit, _replayed(memory, time, rules)
    kept = {name: rows for name, rows in memory.items() if "/" not in name and name not in _DROPPED}
    window, names = Window(time, time, kept), memory.get("names", EMPTY).rows()
    stored = {name: memory.get(name, EMPTY).to_dicts() for name in ("episodes", "causes")}
    # The open episodes are the first to choose their parts.
    parts: dict[tuple[str, str, int], int] = {}
    for row in sorted([*stored["episodes"], *stored["causes"]], key=lambda row: -row["end"]):
        if (key := (row["rule"], row["subject"], row["key"])) not in parts:
            parts[key] = _part(key, rules, nodes, parts, names)
    episodes = {name: [astuple(_episode(row, parts)) for row in stored[name]] for name in stored}
    remember(window, NOTE, episodes)
    for rule in rules.reported.keys() & {name.removesuffix("/truth") for name in memory}:
        rows = memory[f"{rule}/truth"].filter(value=YES).select(KEY, TIME, "began", "note").rows()
        raised = {
            row["key"] for row in stored["episodes"] if (row["rule"], row["end"]) == (rule, NEVER)
        }
        waiting = [
            Claim(since, names[key][0], YES, note, names[key][1], NEVER, since - began)
            for key, since, began, note in rows
            if key not in raised
        ]
        remember(window, f"claims of {rule}", {"waiting": waiting})
    # The file's open episodes are all that there are, whatever the replay has raised.
    for node in circuit.reporting():
        if nodes.value[node] == loop.RAISED and circuit.program.network.kind[node] == loop.EPISODE:
            nodes.value[node] = loop.OVER
    window.memory["nodes"] = circuit.stored(nodes, {})["nodes"]
    return EngineState.from_stored(window.memory)


def _replayed(memory: Memory, time: int, rules: SiteRules) -> State:
    circuit = rules.plan.circuit
    objects = memory.get("objects", EMPTY).filter(rules.vocabulary.size > KEY)
    traces = (
        memory.get("recent lines", EMPTY).select(*EMPTY.columns),
        memory.get("channels", EMPTY),
        objects.with_columns(KEY + circuit.stages.traces["objects"][0]),
    )
    records = pl.concat(traces).select(TIME, line=KEY, channel=0, state="value")
    given = network.records_of(records.sort(TIME, maintain_order=True), circuit.program.inputs)
    nodes = network.copy_of(circuit.program.blank)
    network.run(circuit.program, nodes, given, BEGINNING, time)
    return nodes


def _part(
    stored: tuple[str, str, int],
    rules: SiteRules,
    nodes: State,
    taken: dict[tuple[str, str, int], int],
    names: list[tuple[Any, ...]],
) -> int:
    """A stated rule's key was its place in the planning, so its likeliest part is taken."""
    rule, subject, key = stored

    def unlikeliness(part: int) -> tuple[bool, bool]:
        node = rules.plan.circuit.node_of((rule, subject, part))
        is_taken = any(own[:2] == stored[:2] and number == part for own, number in taken.items())
        return is_taken, node is None or nodes.value[node] not in (loop.WAITING, loop.RAISED)

    if rule in rules.reported:
        return part_number(names[key][1])
    own_parts = (identity[2] for identity in rules.plan.cases if identity[:2] == stored[:2])
    return min(own_parts, key=unlikeliness, default=key)


def _episode(row: dict[str, Any], parts: dict[tuple[str, str, int], int]) -> Episode:
    renamed = {
        "part": parts[row["rule"], row["subject"], row["key"]],
        "lead_us": row.get("lead", 0),
    }
    return Episode(
        **{name: row[name] for name in row.keys() - {"key", "lead", "family"}}, **renamed
    )
