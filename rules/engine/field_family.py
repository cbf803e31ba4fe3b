"""All rules about the elements of one version of a site. They share one circuit."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.traces import EMPTY, KEY, TIME, VALUE, Window, latest
from psdk.records import BEGINNING, NEVER

from ..language.blocks import Block, Check, Count, Drift, Timing, Watch
from ..language.conditions import OTHER_KINDS, Scope
from ..language.logic import NOT_EVER, Atom, Formula
from ..language.pack import Rule
from ..language.railway import InapplicableError, Railway
from ..language.reports import tag
from ..language.story import Past
from ..language.suspects import Scene, blamed_lines
from ..language.tuning import Settings, Tuned
from ..language.vitals import NO_EVIDENCE, YES, Part
from ..language.wording import MessageFields, MessageWriter, seconds
from .circuit import Circuit, Traces
from .counting import accumulated, crowded, crowds_frame, pulses
from .episodes import TERMS, Case
from .timing import Stopwatch

_COLUMNS = EMPTY.schema | dict.fromkeys(("began", "measured", "usual"), pl.Int64())
# The records of a finding with a story are given from so long before its start, at the most.
_LONGEST_LEAD_US = 60_000_000
_UNEXPLAINED = "; none of its logged conditions dropped first"
OFF = "switched off by the site"


@dataclass
class Coverage:
    """Where one rule applies, and why it does not elsewhere."""

    applies: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    # The lines that it names.
    lines: set[str] = field(default_factory=set)
    error: str | None = None


class FieldPlan:
    def __init__(
        self,
        rules: Iterable[Rule],
        railway: Railway,
        line_ids: Mapping[str, int],
        keys: Mapping[Hashable, int],
    ) -> None:
        self.railway, self.line_ids, self._keys = railway, line_ids, keys
        self.cases: dict[int, Case] = {}
        self.checks: dict[int, Check] = {}
        self.coverage: dict[str, Coverage] = {}
        for rule in rules:
            self.coverage[rule.id] = coverage = Coverage()
            try:
                planned = list(self._plan(rule, coverage))
            except Exception as error:
                self.coverage[rule.id] = Coverage(error=repr(error))
                continue
            for key, case, check in planned:
                self.cases[key], self.checks[key] = case, check

    def source_key(self, atom: Atom) -> int | None:
        if isinstance(atom.name, int):
            return atom.name
        if isinstance(atom.name, tuple):
            return self.railway.wiring.information_keys.get(atom.name)
        names = self.line_ids if atom.source == "lines" else self.railway.wiring.state_keys
        return names.get(atom.name)

    def lines_of(self, elements: Iterable[str]) -> list[int]:
        """Element by element, but the route locking of sections last: it is seldom to blame."""
        wired = filter(None, map(self.railway.wired, elements))
        inputs = [
            ((x.kind, y.name) == ("section", "locked"), y) for x in wired for y in x.information
        ]
        inputs.sort(key=lambda pair: pair[0])
        return list(dict.fromkeys(line for _, information in inputs for line in information.lines))

    def _subjects(self, rule: Rule, coverage: Coverage) -> list[str]:
        kinds = self.railway.kinds
        if rule.each == ["object"]:
            kinds = dict.fromkeys(self.railway.vocabulary.objects, "object")
        if rule.each == ["site"]:
            return [self.railway.site.site.id]
        if rule.each == ["line"]:
            return rule.subjects
        fitting = [name for name, kind in kinds.items() if kind in (rule.each or ())]
        for name in rule.subjects:
            if name not in fitting:
                coverage.reasons[name] = f"the site has no {' or '.join(rule.each or ())} {name}"
        return [each for each in fitting if each in rule.subjects or not rule.subjects]

    def _plan(self, rule: Rule, coverage: Coverage) -> Iterator[tuple[int, Case, Check]]:
        site = self.railway.site
        tuned = Tuned(rule, site.rule, site.site.validity_timeout_ms)
        for subject in self._subjects(rule, coverage):
            settings, reasons, planned = tuned.of(subject), [], 0
            scope = Scope(self.railway, subject, _other_kind(rule), settings.numbers)
            for place, block in rule.blocks.items() if settings.enabled else ():
                try:
                    checks = block.checks(scope)
                except InapplicableError as reason:
                    reasons.append(str(reason))
                    continue
                for index, check in enumerate(checks):
                    if isinstance(check, Watch | Count) and check.formula == NOT_EVER:
                        reasons.append(f"its condition can never be told for {subject}")
                        continue
                    planned += 1
                    case = self._case(rule, subject, block, settings, check)
                    yield self._keys[rule.id, subject, place, index], case, check
            if planned:
                coverage.applies.append(subject)
            else:
                coverage.reasons[subject] = next(iter(reasons), OFF)

    def _case(
        self, rule: Rule, subject: str, block: Block, settings: Settings, check: Check
    ) -> Case:
        logic = self.railway.logic
        under = logic.under([check.formula] if isinstance(check, Watch | Count) else [])
        nodes = [logic.nodes[each] for each in sorted(under)]
        elements, lines = (
            [subject] * (not _other_kind(rule)),
            [tag(subject)] * (rule.each == ["object"]),
        )
        for atom in filter(None, (each.atom for each in nodes)):
            if atom.source == "objects":
                named = (
                    name
                    for (_, name), key in self.railway.vocabulary.keys.items()
                    if key == atom.name
                )
                lines += map(tag, named)
                continue
            if atom.source != "lines":
                elements.append(atom.name[0] if isinstance(atom.name, tuple) else str(atom.name))
                continue
            self.coverage[rule.id].lines.add(str(atom.name))
            if (line := self.source_key(atom)) is not None:
                lines.append(line)
        part = Part(subject, "", (*self.lines_of(dict.fromkeys(elements)), *dict.fromkeys(lines)))
        lead_us = max((each.delay_us for each in nodes), default=0)
        severity = settings.severity or block.severity or rule.severity
        text, blames = block.message or rule.message, block.blames or rule.blames
        if blames:
            lead_us = min(lead_us, _LONGEST_LEAD_US)
        return Case(rule, part, severity, text, settings.numbers, lead_us, blames)


class FieldFamily:
    name = "field"

    def __init__(self, plan: FieldPlan, rules: Collection[str]) -> None:
        """Judges only these rules. The findings of the others stay as they are."""
        self._plan = plan
        self._identity = f"{plan.railway.wiring.since} {sorted(rules)}"
        checks = {
            key: each for key, each in plan.checks.items() if plan.cases[key].rule.id in rules
        }
        self._keys = list(checks)
        self._outputs: dict[str, list[tuple[int, Formula]]] = defaultdict(list)
        limits, crowds, timed = [], [], dict[int, Timing | Drift]()
        for key, check in sorted(checks.items()):
            if isinstance(check, Count):
                self._outputs["counted"].append((key, check.formula))
                crowds.append((key, check.crowd))
            elif isinstance(check, Watch):
                self._outputs["summed" if check.pauses else "held"].append((key, check.formula))
                self._outputs["began"] += [(key, check.began)] if check.began else []
                limits += [(key, check.delay_us)] * check.pauses
            else:
                timed[key] = check
        formulas = [formula for each in self._outputs.values() for _, formula in each]
        self._held_by: dict[int, list[tuple[int, Formula]]] = defaultdict(list)
        for key, formula in self._outputs["held"]:
            self._held_by[abs(formula)].append((key, formula))
        self._circuit = Circuit(plan.railway.logic, formulas, plan.source_key)
        self._crowds, self._stopwatch = crowds_frame(crowds), Stopwatch(timed)
        self._limits = pl.DataFrame(limits, {"key": pl.UInt32, "limit": pl.Int64}, orient="row")
        self._terms = pl.DataFrame(
            [
                (key, *_terms(each), bool(plan.cases[key].rule.explains))
                for key, each in checks.items()
            ],
            TERMS,
            orient="row",
        )

    def proposals(self, seen: Seen) -> pl.DataFrame:
        frames = [pl.DataFrame(schema=_COLUMNS), *(self._judged(seen) if self._keys else ())]
        return pl.concat([each.cast({"value": pl.Int8}) for each in frames], how="diagonal")

    def terms(self, keys: pl.Series) -> pl.DataFrame:
        return self._terms

    def case(self, key: int) -> Case | None:
        return self._plan.cases.get(key)

    def worded(self, seen: Seen, episodes: pl.DataFrame) -> pl.DataFrame:
        """One by one, which is affordable because findings are few beside records."""
        writer, messages, lines = MessageWriter(self._plan.railway, seen), [], []
        past = Past(seen, self._plan.line_ids)
        columns = episodes.select("key", "start", "raised", "measured", "usual")
        for key, start, raised, measured, usual in columns.iter_rows():
            case = self._plan.cases[key]
            subject = case.part.subject
            times = {"elapsed_s": raised - start, "measured_s": measured, "usual_s": usual}
            fields = MessageFields(subject, case.numbers, {k: seconds(v) for k, v in times.items()})
            scene = Scene(self._plan.railway, past, start, min(raised, seen.window.end))
            guilty = blamed_lines(scene, subject, case.blames)
            if raised != NEVER:
                fields.values["relay"] = past.name(guilty[0]) if guilty else subject
                own = guilty[:1] and guilty[0] in self._plan.lines_of([subject])
                fields.values["unexplained"] = _UNEXPLAINED if own else ""
                fields.values["story"] = past.story(guilty, start, raised)
            messages.append("" if raised == NEVER else writer.write(case.template, fields, raised))
            broken = fields.blamed and self._plan.lines_of([subject, *fields.blamed])
            lines.append(list(dict.fromkeys([*guilty, *(broken or case.part.lines)])))
        return episodes.with_columns(
            message=pl.Series(messages), lines=pl.Series(lines, dtype=pl.List(pl.UInt32))
        )

    def _judged(self, seen: Seen) -> Iterator[pl.DataFrame]:
        window = seen.window
        last = window.memory.get("circuit/identity")
        fresh = last is None or last.item() != self._identity
        if fresh:
            window.memory["circuit/identity"] = pl.DataFrame({"identity": [self._identity]})
            rows = [(key, window.start, NO_EVIDENCE) for key in self._keys]
            yield pl.DataFrame(rows, EMPTY.schema, orient="row")
        traces = self._circuit.run(seen, fresh=fresh)
        moved = self._outputs["held"]
        if not fresh:
            numbers = traces.moved(window.start)
            moved = sorted(each for number in numbers for each in self._held_by.get(number, ()))
        held = _truths(traces, moved)
        yield self._with_starts(window, traces, held, fresh=fresh)
        if summed := self._outputs["summed"]:
            yield accumulated(window, _truths(traces, summed), self._limits)
        if counted := self._outputs["counted"]:
            trace = window.with_earlier("counted", _truths(traces, counted))
            events = pulses(window, trace, self._crowds)
            sound = trace.select(KEY, TIME, sound=VALUE.ne(NO_EVIDENCE))
            if (found := crowded(window, self.name, events, self._crowds, sound)) is not None:
                yield found
        yield from self._stopwatch.proposals(seen)

    def _with_starts(
        self, window: Window, traces: Traces, held: pl.DataFrame, *, fresh: bool
    ) -> pl.DataFrame:
        """A truth `began` with its row, unless its check names something that came earlier."""
        held = held.with_columns(began=TIME.clip(lower_bound=window.start))
        moved = None if fresh else set(traces.moved(window.start))
        origins = [x for x in self._outputs["began"] if moved is None or abs(x[1]) in moved]
        rises = window.memory.get("began", EMPTY.drop("value"))
        if origins:
            new = traces.of(origins).filter(VALUE.eq(1), TIME.ge(window.start)).select(KEY, TIME)
            rises = pl.concat([rises, new]).sort("key", maintain_order=True)
            window.memory["began"] = latest(rises)
        if rises.is_empty() or not held["value"].eq(YES).any():
            return held
        return (
            held.join_asof(
                rises.with_columns(rose=TIME), on="time", by="key", check_sortedness=False
            )
            .with_columns(began=pl.coalesce("rose", "began"))
            .drop("rose")
        )


def _other_kind(rule: Rule) -> str | None:
    return next((each for each in rule.each or () if each in OTHER_KINDS), None)


def _truths(traces: Traces, outputs: list[tuple[int, Formula]]) -> pl.DataFrame:
    """What has been so since before any record can be dated has no evidence."""
    truth = pl.when(TIME.lt(BEGINNING // 2)).then(NO_EVIDENCE).otherwise(VALUE + 1)
    return traces.of(outputs).select(KEY, TIME, value=truth.cast(pl.Int8))


def _terms(check: Check) -> tuple[int, bool]:
    if isinstance(check, Watch):
        return 0 if check.pauses else check.delay_us, check.once
    return 0, isinstance(check, Timing)
