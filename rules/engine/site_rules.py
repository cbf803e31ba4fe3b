"""Runs the rules over the windows in which one version of a site holds."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property

import polars as pl

from psdk.model.state import loop, network
from psdk.model.state.changes import Changes
from psdk.model.state.derive import Model
from psdk.model.state.loop import State
from psdk.model.state.traces import TIME, Window
from psdk.model.state.wiring import Wiring
from psdk.model.telegrams.codebook import Codebook
from psdk.records import NEVER, frame_of

from ..language.blocks import Timing
from ..language.dialogue import Dialogue, Vocabulary
from ..language.logic import Logic
from ..language.pack import Pack
from ..language.railway import Railway
from ..language.reports import REPORTED, REPORTED_EVENTS, Claims, Reports, unit_claims
from ..language.story import superseded
from ..language.tuning import Tuned
from ..language.vitals import EVENTS, VITALS
from .built_in import VitalRule
from .episodes import Case, Identity, WindowEpisodes
from .habits import HabitRule, followers
from .plans import plan_for
from .reported import ReportedRule
from .review import reviewed
from .state import EngineState, note_failures
from .stated import EpisodeWriter
from .timing import Stopwatch

log = logging.getLogger("psdk")

_INPUTS = pl.Schema({"time": pl.Int64, "line": pl.UInt32, "channel": pl.Int8, "state": pl.Int8})


class SiteRules:
    def __init__(
        self,
        pack: Pack,
        model: Model,
        wiring: Wiring,
        codebook: Codebook | None,
        line_names: Sequence[str],
    ) -> None:
        self.pack, self.wiring, self.line_names = pack, wiring, line_names
        self.vocabulary = Vocabulary(codebook)
        self.vitals: dict[str, VitalRule] = {}
        self.reported: dict[str, ReportedRule] = {}
        self.habits: dict[str, HabitRule] = {}
        for name, rule in pack.rules.items():
            condition = next(iter(rule.blocks.values())).vital
            if rule.lagging:
                self.habits[name] = HabitRule(rule, wiring, line_names)
            elif condition in VITALS | EVENTS:
                self.vitals[name] = VitalRule(rule, wiring, line_names)
            elif condition:
                self.reported[name] = ReportedRule(rule, wiring)
        vitals = list(self.vitals.values())
        self.plan = plan_for(pack, model, wiring, self.vocabulary, line_names, vitals)
        self.stopwatch = Stopwatch(self.plan.timed)
        timeout_ms = wiring.site.site.validity_timeout_ms
        self.tuned = cache(lambda rule: Tuned(pack.rules[rule], wiring.site.rule, timeout_ms))
        # The nodes that can explain other episodes while their own delay runs.
        foretelling = (parts for parts in self.plan.circuit.parts if parts.foretells)
        self.explaining = {
            node for parts in foretelling if pack.rules[parts.rule].explains for node in parts.nodes
        }
        self.unplanned = {rule: own.error for rule, own in self.plan.coverage.items() if own.error}

    @cached_property
    def railway(self) -> Railway:
        return Railway(self.wiring, Logic(), self.vocabulary)

    def lacks(self) -> dict[str, str | None]:
        """For each rule with a built-in condition or event, why it can find nothing, if so."""
        wiring, vitals, reported = self.wiring, VITALS | EVENTS, REPORTED | REPORTED_EVENTS
        no_relays = None if followers(wiring) else "the site has no calls or aspects wired"
        no_elements = None if wiring.information else "the site has no element with inputs"
        return (
            dict.fromkeys(self.habits, no_relays)
            | {name: no_elements for name, rule in self.pack.rules.items() if rule.doubted}
            | {
                name: vitals[str(own.block.vital)].lacks(wiring)
                for name, own in self.vitals.items()
            }
            | {
                name: reported[str(own.block.vital)].lacks(wiring.site, self.vocabulary.codebook)
                for name, own in self.reported.items()
            }
        )

    def case(self, identity: Identity) -> Case | None:
        """None if this version of the site does not have the part, or has switched it off."""
        rule, subject, part = identity
        if built_in := self.vitals.get(rule) or self.reported.get(rule) or self.habits.get(rule):
            return built_in.case(subject, part)
        return self.plan.cases.get(identity)

    def judge(
        self, state: EngineState, window: Window, records: pl.DataFrame, reports: Reports
    ) -> tuple[EngineState, pl.DataFrame]:
        """The state after a window, and the findings that have ended in it. Those are final."""
        return _WindowRun(self, state, window).judge(records, reports)


class _WindowRun:
    """A rule that fails is tried again in each window. Its open findings stay open."""

    def __init__(self, rules: SiteRules, state: EngineState, window: Window) -> None:
        self._rules, self._state, self._window = rules, state, window
        self._circuit, self._failed = rules.plan.circuit, dict(rules.unplanned)
        self._episodes = WindowEpisodes(state.findings.episodes)

    def judge(self, records: pl.DataFrame, reports: Reports) -> tuple[EngineState, pl.DataFrame]:
        rules, window, episodes, circuit = self._rules, self._window, self._episodes, self._circuit
        opening = self._opening()
        claims: Claims = {}
        with self._guarded(*rules.reported):
            claims, records = self._heard(reports, records)
        closing = network.copy_of(opening)
        given = network.records_of(records, circuit.program.inputs)
        written = network.run(circuit.program, closing, given, window.start, window.end)
        window.due = min(window.due, closing.counts[loop.DUE])
        changes = Changes(
            window, rules.wiring, circuit.stages, circuit.program, opening, closing, written
        )
        writer = cache(
            lambda: EpisodeWriter(rules.railway, changes, self._state.superseded, rules.line_names)
        )
        self._take_logged(changes, writer)
        self._take_throws(changes, writer)
        for name, reported in rules.reported.items():
            with self._guarded(name):
                reported.judge(window, claims.get(str(reported.block.vital), ()), episodes)
        for name, habit in rules.habits.items():
            with self._guarded(name):
                habit.judge(changes, episodes)
        findings, ended = reviewed(rules.pack, rules.tuned, changes, self._state.findings, episodes)
        for name in note_failures(window, self._failed):
            log.error("Rule %s failed: %s", name, self._failed[name])
        earlier = superseded(self._state.superseded, changes)
        return EngineState(window.memory, (circuit, closing), findings, earlier), ended

    @contextmanager
    def _guarded(self, *rules: str) -> Iterator[None]:
        try:
            yield
        except (Exception, pl.exceptions.PanicException) as error:
            self._failed |= dict.fromkeys(rules, repr(error))

    def _opening(self) -> State:
        """The nodes as the window opens. Those of another circuit are taken over by meaning."""
        rules, circuit, window = self._rules, self._circuit, self._window
        if self._state.nodes and self._state.nodes[0] is circuit:
            return self._state.nodes[1]
        window.memory = dict(self._state.stored())
        nodes = circuit.restored(window.memory)
        # The open episodes decide which nodes are raised.
        for node in circuit.reporting():
            if nodes.value[node] == loop.RAISED:
                nodes.value[node] = loop.CALM
        for identity in list(self._episodes.still_open):
            if identity[0] in rules.unplanned or rules.pack.rules[identity[0]].doubted:
                continue
            if not rules.case(identity):
                # A rebuild ends the episodes of what it takes away.
                self._episodes.end(identity, window.start)
            elif (raised := circuit.node_of(identity)) is not None:
                nodes.value[raised] = loop.RAISED
        return nodes

    def _heard(self, reports: Reports, records: pl.DataFrame) -> tuple[Claims, pl.DataFrame]:
        """The claims of units and telegrams, and the records with the reported objects' changes."""
        window, wiring = self._window, self._rules.wiring
        rebuilt, is_known = window.start == wiring.since, "dialogue" in window.memory
        claims = unit_claims(window, wiring.site, reports.events, rebuilt=rebuilt)
        if reports.telegrams.height or is_known:
            dialogue = Dialogue(window, self._rules.vocabulary, rebuilt=rebuilt or not is_known)
            if changes := dialogue.follow(reports.telegrams):
                nodes = self._circuit.stages.traces["objects"]
                rows = [(time, nodes[key], 0, value) for key, time, value in changes]
                both = [records.select(*_INPUTS), frame_of(rows, _INPUTS)]
                records = pl.concat(both).sort(TIME, maintain_order=True)
            claims |= dialogue.claims
        return claims, records

    def _take_logged(self, changes: Changes, writer: Callable[[], EpisodeWriter]) -> None:
        """Takes the episodes that the loop has raised or ended, and those that it waits for."""
        written, nodes, program, began = changes.log, changes.closing, changes.program, 0
        for row in network.chain_rows(written, loop.EPISODES):
            time, stage = written.time[row], written.value[row]
            if stage == loop.WAITING:
                began = time
            elif stage == loop.CALM:
                self._episodes.end(self._identity(written.node[row]), time)
            else:
                identity = self._identity(written.node[row])
                self._add(writer, identity, began, time, once=stage == loop.OVER)
        for node in sorted(network.running_timers(nodes)):
            kind = program.network.kind[node]
            if kind != loop.LASTED:
                self._window.expect(nodes.due[node])
            if node in self._rules.explaining:
                began = nodes.notes[program.network.notes_from[node] + loop.BEGAN]
                self._add(writer, self._identity(node), began, NEVER)

    def _take_throws(self, changes: Changes, writer: Callable[[], EpisodeWriter]) -> None:
        stopwatch, episodes, throws = self._rules.stopwatch, self._episodes, None
        with self._guarded(*stopwatch.rules):
            throws = stopwatch.throws(changes)
        if throws is None:
            return
        for rule in stopwatch.rules:
            with self._guarded(rule):
                for verdict in stopwatch.verdicts(rule, throws, self._window.start):
                    identity, time, is_odd, began, measured_us, usual_us = verdict
                    if not is_odd:
                        episodes.end(identity, time)
                    elif not episodes.is_open(identity):
                        once = isinstance(self._rules.plan.timed[identity], Timing)
                        self._add(writer, identity, began, time, measured_us, usual_us, once=once)

    def _identity(self, node: int) -> Identity:
        rule, subject, key = self._circuit.part_at(node)
        case = None if subject else self._rules.vitals[rule].case_of(key)
        return rule, case.part.subject if case else subject, key

    def _add(
        self,
        writer: Callable[[], EpisodeWriter],
        identity: Identity,
        start: int,
        raised: int,
        measured_us: int | None = None,
        usual_us: int | None = None,
        *,
        once: bool = False,
    ) -> None:
        """An episode whose wording fails is raised all the same, with the rule's own words."""
        rule, case = self._rules.pack.rules[identity[0]], self._rules.case(identity)
        assert case
        episode = case.episode(start, raised, message=rule.about or rule.id if rule.each else None)
        if rule.each:
            with self._guarded(rule.id):
                episode = writer().episode(case, start, raised, measured_us, usual_us)
        if once:
            episode.end = raised
        self._episodes.add(episode)
