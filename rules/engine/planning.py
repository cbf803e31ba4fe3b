"""Works out the checks that the rules' stated conditions come to on one version of a site."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ..language.blocks import Block, Check, Count, Watch
from ..language.conditions import Scope
from ..language.logic import NOT_EVER, Atom
from ..language.railway import InapplicableError, Railway
from ..language.reports import tag
from ..language.rule import Rule
from ..language.subjects import OTHER_KINDS
from ..language.tuning import Settings, Tuned
from ..language.vitals import Part
from .episodes import Case, Identity

# A part's number is its block's place in the rule times this, plus its place in the block.
_BLOCK_PARTS = 2**20
# The records of a finding with a story are given from so long before its start, at the most.
_LONGEST_LEAD_US = 60_000_000
OFF = "switched off by the site"


@dataclass
class Coverage:
    """Where one rule applies, and why it does not elsewhere."""

    applies: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    # The lines that it names.
    lines: set[str] = field(default_factory=set)
    error: str | None = None


class Planner:
    def __init__(
        self, rules: Iterable[Rule], railway: Railway, line_ids: Mapping[str, int]
    ) -> None:
        self.railway, self.line_ids = railway, line_ids
        self.cases: dict[Identity, Case] = {}
        self.checks: dict[Identity, Check] = {}
        self.coverage: dict[str, Coverage] = {}
        for rule in rules:
            self.coverage[rule.id] = coverage = Coverage()
            try:
                planned = list(self._plan(rule, coverage))
            except Exception as error:
                self.coverage[rule.id] = Coverage(error=repr(error))
                continue
            for case, check in planned:
                identity = rule.id, case.part.subject, case.number
                self.cases[identity], self.checks[identity] = case, check

    def source_key(self, atom: Atom) -> int | None:
        if isinstance(atom.name, int):
            return atom.name
        if isinstance(atom.name, tuple):
            return self.railway.wiring.information_keys.get(atom.name)
        names = self.line_ids if atom.source == "lines" else self.railway.wiring.state_keys
        return names.get(atom.name)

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
        return [name for name in fitting if name in rule.subjects or not rule.subjects]

    def _plan(self, rule: Rule, coverage: Coverage) -> Iterator[tuple[Case, Check]]:
        site = self.railway.site
        tuned = Tuned(rule, site.rule, site.site.validity_timeout_ms)
        for subject in self._subjects(rule, coverage):
            settings, reasons, planned = tuned.of(subject), [], 0
            scope = Scope(self.railway, subject, _other_kind(rule), settings.numbers)
            for place, block in enumerate(rule.blocks.values()) if settings.enabled else ():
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
                    number = place * _BLOCK_PARTS + index
                    yield self._case(rule, subject, number, block, settings, check), check
            if planned:
                coverage.applies.append(subject)
            else:
                coverage.reasons[subject] = next(iter(reasons), OFF)

    def _case(
        self, rule: Rule, subject: str, number: int, block: Block, settings: Settings, check: Check
    ) -> Case:
        logic = self.railway.logic
        under = logic.under([check.formula] if isinstance(check, Watch | Count) else [])
        nodes = [logic.nodes[part] for part in sorted(under)]
        elements, lines = (
            [subject] * (not _other_kind(rule)),
            [tag(subject)] * (rule.each == ["object"]),
        )
        for atom in filter(None, (node.atom for node in nodes)):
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
        part = Part(
            subject, "", (*lines_of(self.railway, dict.fromkeys(elements)), *dict.fromkeys(lines))
        )
        lead_us = max((node.delay_us for node in nodes), default=0)
        severity = settings.severity or block.severity or rule.severity
        text, blames = block.message or rule.message, block.blames or rule.blames
        if blames:
            lead_us = min(lead_us, _LONGEST_LEAD_US)
        return Case(rule.id, number, part, severity, text, settings.numbers, lead_us, blames)


def lines_of(railway: Railway, elements: Iterable[str]) -> list[int]:
    """The elements' lines in turn. The route locking of sections is seldom to blame, so is last."""
    inputs = [
        ((element.kind, information.name) == ("section", "locked"), information)
        for element in filter(None, map(railway.wired, elements))
        for information in element.information
    ]
    inputs.sort(key=lambda pair: pair[0])
    return list(dict.fromkeys(line for _, information in inputs for line in information.lines))


def _other_kind(rule: Rule) -> str | None:
    return next((kind for kind in rule.each or () if kind in OTHER_KINDS), None)
