"""The network that runs the model and the rules for one version of a site, and its stored state.

Stored state names no node. A condition is stored under a digest of its meaning, and a part of a
rule under its identity. Gates are not stored, since they follow from their inputs.
"""

from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import blake2b
from typing import NamedTuple

import polars as pl

from psdk.model.state import loop, network
from psdk.model.state.derive import LOGGED
from psdk.model.state.loop import State
from psdk.model.state.network import Gate, Input, Program
from psdk.model.state.stages import Stages
from psdk.model.state.traces import EMPTY, TRACE, Memory
from psdk.records import BEGINNING, frame_of

from ..language.blocks import Count, Watch
from ..language.logic import ALWAYS, Atom, Formula, Logic
from ..language.vitals import ModelNodes
from .episodes import Identity
from .thresholds import Threshold

# It is part of each digest. Raise it when the loop's stored numbers change their meaning.
_STATE_FORMAT = 1
# Weights multiply as gates are folded, and must stay well within a field of the tally.
_HEAVIEST = 100
_KINDS = {"lasted": loop.LASTED, "before": loop.BEFORE, "rose": loop.ROSE}
NODES = pl.Schema(
    {
        "name": pl.String,
        "key": pl.Int64,
        "value": pl.Int8,
        "changed": pl.Int64,
        "earlier": pl.Int8,
        "due": pl.Int64,
        "notes": pl.Binary,
    }
)


class Parts(NamedTuple):
    """A row of nodes that report episodes. The subject is empty where each key has its own."""

    first_node: int
    rule: str
    subject: str
    keys: range
    # While its delay runs, a lasting episode is in sight.
    foretells: bool

    @property
    def nodes(self) -> range:
        return range(self.first_node, self.first_node + len(self.keys))


@dataclass(frozen=True, eq=False)
class Circuit:
    stages: Stages
    program: Program
    # The node of each condition that remembers something, by its meaning.
    conditions: dict[str, int]
    parts: list[Parts]
    # Changes with the meaning of any condition or check, and not with their order.
    digest: str

    def part_at(self, node: int) -> Identity:
        parts = self.parts[bisect_right(self.parts, node, key=lambda parts: parts.first_node) - 1]
        return parts.rule, parts.subject, parts.keys[node - parts.first_node]

    def node_of(self, identity: Identity) -> int | None:
        rule, subject, key = identity
        rows = self._parts_by_name.get((rule, subject)) or self._parts_by_name.get((rule, ""), [])
        return next((row.first_node + row.keys.index(key) for row in rows if key in row.keys), None)

    def reporting(self) -> Iterator[int]:
        return (node for parts in self.parts for node in parts.nodes)

    def stored(self, state: State, earlier: Memory) -> dict[str, pl.DataFrame]:
        """The model's traces as a snapshot has them, and the nodes that are no longer blank."""
        notes_from, rows = self.program.network.notes_from, []
        for (name, key), node in self._named():
            numbers = state.value[node], state.changed[node], state.earlier[node], state.due[node]
            notes = state.notes[notes_from[node] : notes_from[node + 1]]
            if numbers != (0, loop.NO_CHANGE, 0, loop.NO_TIMER) or any(notes):
                rows.append((name, key, *numbers, notes.tobytes()))
        elements = self.stages.nodes_by_key("elements").items()
        before = [(key, BEGINNING, state.earlier[node]) for key, node in elements]
        own = {"nodes": frame_of(rows, NODES), "earlier": frame_of(before, TRACE)}
        return self.stages.remembered(state, earlier) | own

    def restored(self, memory: Memory) -> State:
        """A condition that is not in the memory starts with no evidence."""
        state = self.stages.restore(network.copy_of(self.program.blank), memory)
        elements = self.stages.nodes_by_key("elements")
        for key, value in memory.get("earlier", EMPTY).select("key", "value").iter_rows():
            if key in elements:
                state.earlier[elements[key]] = value
        if "nodes" not in memory:
            return state
        nodes, notes_from = dict(self._named()), self.program.network.notes_from
        for name, key, *numbers, notes in memory["nodes"].select(*NODES).iter_rows():
            if (node := nodes.get((name, key))) is not None:
                place = slice(notes_from[node], notes_from[node + 1])
                if len(notes) == state.notes.itemsize * (place.stop - place.start):
                    state.value[node], state.changed[node], state.earlier[node] = numbers[:3]
                    state.due[node], state.notes[place] = numbers[3], array("q", notes)
        return state

    @cached_property
    def _parts_by_name(self) -> dict[tuple[str, str], list[Parts]]:
        named: dict[tuple[str, str], list[Parts]] = {}
        for parts in self.parts:
            named.setdefault((parts.rule, parts.subject), []).append(parts)
        return named

    def _named(self) -> Iterator[tuple[tuple[str, int], int]]:
        yield from (((meaning, 0), node) for meaning, node in self.conditions.items())
        for first_node, rule, subject, keys, _ in self.parts:
            name = f"{rule}\n{subject}"
            yield from (((name, key), node) for node, key in enumerate(keys, first_node))


class CircuitBuilder:
    """Adds the rules' checks to the model's nodes. `key_of` gives an atom's key in its trace."""

    def __init__(
        self,
        model: ModelNodes,
        logic: Logic,
        key_of: Callable[[Atom], int | None],
        checks: Iterable[Watch | Count],
    ) -> None:
        self._model, self._builder, self._logic, self._key_of = model, model.builder, logic, key_of
        self._conditions: dict[str, int] = {}
        self._parts: list[Parts] = []
        self._checked: list[str] = []
        self._node, self._meaning = cache(self._add_node), cache(self._meaning_of)
        self._weights = cache(self._builder.truth_weights)
        roots = [root for check in checks for root in (check.formula, _began(check)) if root]
        inputs = (formula for part in logic.under(roots) for formula in logic.nodes[part].inputs)
        # A gate that has a single reader needs no node of its own.
        self._readers = Counter(map(abs, (*roots, *inputs)))

    def add_check(self, identity: Identity, check: Watch | Count) -> None:
        rule, subject, key = identity
        onset, meaning = loop.END, self._signed_meaning(check.formula)
        if began := _began(check):
            name = f"onset of {self._signed_meaning(began)}"
            if name not in self._conditions:
                self._conditions[name] = self._builder.add(loop.ONSET, self._gate(began))
            onset, meaning = self._conditions[name], f"{meaning} {name}"
        gate = self._gate(check.formula)
        settings = self._add_parts(rule, subject, range(key, key + 1), gate, check, onset)
        self._checked.append(f"{identity} {meaning} {settings}")

    def add_vital(self, rule: str, keys: range, gate: Gate, check: Watch | Count) -> None:
        self._add_parts(rule, "", keys, gate, check, loop.END)

    def circuit(self) -> Circuit:
        stages = self._model.stages
        for trace in (*LOGGED, "objects"):
            self._builder.log(stages.nodes(trace))
        digest = _digest(repr((_STATE_FORMAT, sorted(self._checked))))
        return Circuit(stages, self._builder.program(), self._conditions, self._parts, digest)

    def _add_parts(
        self, rule: str, subject: str, keys: range, gate: Gate, check: Watch | Count, onset: int
    ) -> tuple[int, ...]:
        settings: tuple[int, ...]
        if isinstance(check, Watch):
            kind, notes = loop.EPISODE, loop.WAITED + 1
            settings = check.delay_us, int(check.once), int(check.pauses)
        else:
            crowd, falls_count = check.crowd, int(not subject)
            kind, notes = loop.COUNTER, loop.RING + crowd.times
            widths = crowd.shortest_us, -1 if crowd.longest_us is None else crowd.longest_us
            settings = crowd.times, crowd.span_us, crowd.quiet_us, *widths, falls_count
        node = self._builder.add(kind, gate, settings, timed_by=onset, notes=notes, count=len(keys))
        foretells = isinstance(check, Watch) and not check.once and not check.pauses
        self._parts.append(Parts(node, rule, subject, keys, foretells))
        return settings

    def _add_node(self, number: int) -> int:
        node, builder = self._logic.nodes[number], self._builder
        if node.kind == "constant":
            return builder.add(loop.GATE, Gate((), int(number != ALWAYS), 1))
        if atom := node.atom:
            key = self._key_of(atom)
            inputs = [] if key is None else [self._model.read(atom.source, key, atom.yes, atom.no)]
            return builder.add(loop.GATE, Gate(inputs, 1, 1))
        if node.kind == "gate":
            return builder.add(loop.GATE, self._wired(self._opened(number)))
        if node.kind == "latch":
            # A latch is a gate that reads itself: set or held, and not `until`.
            setting, until = node.inputs
            unset = self._folded(setting).or_any_of([number]).negated()
            gate = unset.or_any_of(self._alternatives([until])).negated()
            [held] = [term for term in gate.terms if term.number == number]
            others = gate._replace(terms=[term for term in gate.terms if term is not held])
            added = builder.add(loop.GATE, self._wired(others), feedback=self._weights(*held[1:]))
        else:
            added = builder.add(_KINDS[node.kind], self._gate(node.inputs[0]), (node.delay_us,))
        self._conditions[self._meaning(number)] = added
        return added

    def _gate(self, formula: int) -> Gate:
        return self._wired(self._folded(formula))

    def _wired(self, gate: Threshold) -> Gate:
        inputs = [Input(self._node(number), self._weights(*rest)) for number, *rest in gate.terms]
        return Gate(inputs, gate.yeses, gate.noes)

    def _can_fold(self, formula: int) -> bool:
        return self._logic.nodes[abs(formula)].kind == "gate" and self._readers[abs(formula)] == 1

    def _folded(self, formula: int) -> Threshold:
        if self._can_fold(formula) and (gate := self._opened(abs(formula))).heaviest <= _HEAVIEST:
            return gate if formula > 0 else gate.negated()
        return Threshold.at_least(1, [formula])

    def _opened(self, number: int) -> Threshold:
        """A gate in terms of its inputs. Of alternatives, the largest gate is folded in."""
        node = self._logic.nodes[number]
        if node.yeses > 1:
            return Threshold.at_least(node.yeses, node.inputs)
        *others, largest = sorted(
            self._alternatives(node.inputs),
            key=lambda formula: (
                self._can_fold(formula) * len(self._logic.nodes[abs(formula)].inputs)
            ),
        )
        gate = self._folded(largest).or_any_of(others)
        return gate if node.noes else gate.surely()

    def _alternatives(self, formulas: Iterable[int]) -> Iterator[int]:
        """Spreads out those of some alternatives that are alternatives themselves."""
        for formula in formulas:
            node = self._logic.nodes[abs(formula)]
            if formula > 0 and self._can_fold(formula) and node.noes == len(node.inputs):
                yield from self._alternatives(node.inputs)
            else:
                yield formula

    def _meaning_of(self, number: int) -> str:
        node = self._logic.nodes[number]
        if node.kind == "constant":
            return "yes" if number == ALWAYS else "no evidence"
        if atom := node.atom:
            return _digest(repr((atom.source, atom.name, sorted(atom.yes), sorted(atom.no))))
        inputs = [self._signed_meaning(formula) for formula in node.inputs]
        if node.kind == "gate":
            inputs.sort()
        return _digest(f"{node.kind} {node.yeses} {node.noes} {node.delay_us} {','.join(inputs)}")

    def _signed_meaning(self, formula: int) -> str:
        return self._meaning(formula) if formula > 0 else f"not {self._meaning(-formula)}"


def _began(check: Watch | Count) -> Formula | None:
    return check.began if isinstance(check, Watch) and not check.pauses else None


def _digest(text: str) -> str:
    return blake2b(text.encode(), digest_size=10).hexdigest()
