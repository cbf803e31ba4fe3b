"""Tests of rules, written as data: records in, findings expected."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import polars as pl
from pydantic import Field

from psdk.errors import PsdkError
from psdk.model.document import Document, DocumentError, Name, Problem, Table, located, read_text
from psdk.model.site.description import NO_SITE, Site
from psdk.model.site.tables import Numbers, Severity, Tuning
from psdk.model.state.traces import Memory
from psdk.model.telegrams.codebook import Codebook, Direction
from psdk.model.telegrams.codec import Codec
from psdk.model.telegrams.exchanges import exchange, exchange_frame
from psdk.records import ACTIVE, BEGINNING, INVALID, LOGGED_EVENTS, PASSIVE, UNKNOWN, frame_of

from .engine.engine import Engine, open_findings
from .engine.state import EngineState, failures
from .language.names import Words, unknown
from .language.pack import Pack
from .language.reports import HEEDED, Reports
from .language.wording import seconds

Seconds = Annotated[float, Field(ge=0, le=4e8)]
_STATES = {"active": ACTIVE, "passive": PASSIVE, "invalid": INVALID, "unknown": UNKNOWN}
# A test's second 0. Any time would do.
_ZERO = 1_767_225_600_000_000
_RECORDS = {"time": pl.Int64, "line": pl.UInt32, "channel": pl.Int8, "state": pl.Int8}


class Event(Table):
    unit: Name
    kind: Name
    text: str = ""


class Telegram(Table):
    """A message of one of the codebook's types, or else a row of another kind."""

    type: Name | None = None
    fields: dict[str, int | float | str] = Field(default_factory=dict)
    # For a type that can go both ways.
    direction: Direction = "sent"
    kind: Literal["data", "gap", "clear", "undecodable", "out_of_sequence", "silence"] = "data"

    def exchange(self, time: int, codec: Codec | None) -> dict[str, Any]:
        direction, telegram = self.direction, None
        if self.kind == "data":
            if not codec:
                raise PsdkError("a message needs the file to name a codebook")
            payload = codec.encode(self.type or "", **self.fields)
            direction = codec.types[self.type or ""].direction or direction
            telegram = codec.decode(payload, direction)
        ends = ("ours", "theirs") if direction == "sent" else ("theirs", "ours")
        return exchange(time, *ends, "channel", self.kind, codec, telegram)


class Step(Table):
    at_s: Seconds
    active: list[Name] = Field(default_factory=list)
    passive: list[Name] = Field(default_factory=list)
    invalid: list[Name] = Field(default_factory=list)
    unknown: list[Name] = Field(default_factory=list)
    channel: Annotated[int, Field(ge=1, le=3)] | None = None

    events: list[Event] = Field(default_factory=list)
    telegrams: list[Telegram] = Field(default_factory=list)

    def records(self) -> Iterator[tuple[str, int]]:
        return ((line, state) for key, state in _STATES.items() for line in getattr(self, key))


class Expected(Table):
    # By default the first that the test names.
    rule: Name | None = None
    subject: Name
    start_s: Seconds
    raised_s: Seconds
    # With none, it is still open.
    end_s: Seconds | None = None
    caused_by: Name | None = None
    severity: Severity | None = None
    # Words that its message must have.
    says: str = ""


class RuleTest(Table):
    name: Name
    rule: Words
    numbers: Numbers = Field(default_factory=dict)
    steps: list[Step]
    until_s: Seconds
    findings: list[Expected]


class RuleTests(Document):
    site: str | None = None
    codebook: str | None = None
    # At second 0 these lines are ACTIVE, and the site's others PASSIVE.
    active: list[Name] = Field(default_factory=list)
    # Lines that the site does not have.
    other_lines: list[Name] = Field(default_factory=list)
    test: Annotated[list[RuleTest], Field(min_length=1)]

    def problems_with(self, site: Site, codec: Codec | None, pack: Pack) -> Iterator[Problem]:
        lines = dict.fromkeys([*site.line_names(), *self.other_lines])
        what = "a line of the site, nor in other_lines"
        for line in self.active:
            yield from unknown(("active",), line, lines, what, listed=False)
        for index, test in enumerate(self.test):
            where = ("test", index)
            for name in test.rule:
                yield from unknown((*where, "rule"), name, pack.rules, "a rule", listed=False)
            if rule := pack.rules.get(test.rule[0]):
                yield from rule.number_problems((*where, "numbers"), test.numbers)
            for number, step in enumerate(test.steps):
                place = (*where, "steps", number)
                if step.at_s > test.until_s or step.at_s < test.steps[max(0, number - 1)].at_s:
                    yield (*place, "at_s"), "is before the step above it, or after until_s"
                for event in step.events:
                    yield from unknown(place, event.kind, HEEDED, "a kind that rules go by")
                for telegram in step.telegrams:
                    try:
                        telegram.exchange(0, codec)
                    except PsdkError as error:
                        yield place, str(error)
                for line, _ in step.records():
                    yield from unknown(place, line, lines, what, listed=False)
            for number, expected in enumerate(test.findings):
                at = (*where, "findings", number, "rule")
                yield from unknown(at, expected.rule or test.rule[0], test.rule, "under test")


class Bench(NamedTuple):
    """A file of tests, with the site and the codebook that it names."""

    tests: RuleTests
    site: Site
    codec: Codec | None


def load_tests(path: Path, pack: Pack) -> Bench:
    text = read_text(path)
    tests = RuleTests.parse(text, str(path))
    site = Site.load(path.parent / tests.site) if tests.site else NO_SITE
    codec = Codec(Codebook.load(path.parent / tests.codebook)) if tests.codebook else None
    if problems := list(tests.problems_with(site, codec, pack)):
        raise DocumentError(str(path), located(problems, text))
    return Bench(tests, site, codec)


def _reports(test: RuleTest, codec: Codec | None) -> Reports:
    steps = [(_micros(step.at_s), step) for step in test.steps]
    events = [
        (at, event.unit, event.kind, event.text, 0) for at, step in steps for event in step.events
    ]
    telegrams = [telegram.exchange(at, codec) for at, step in steps for telegram in step.telegrams]
    return Reports(frame_of(events, LOGGED_EVENTS), exchange_frame(telegrams))


def _micros(at_s: float) -> int:
    return _ZERO + round(at_s * 1e6)


def played(
    bench: Bench, test: RuleTest, pack: Pack, *, cut: bool = False
) -> tuple[pl.DataFrame, Memory]:
    """The findings of the rules under test. With `cut`, each step is a scheduled run of its own."""
    (tests, site, codec), reports = bench, _reports(test, bench.codec)
    names = list(dict.fromkeys([*site.line_names(), *tests.other_lines]))
    ids = {name: index for index, name in enumerate(names)}
    rows = [(_ZERO, ids[name], 0, ACTIVE if name in tests.active else PASSIVE) for name in names]
    for step in test.steps:
        at = _micros(step.at_s)
        rows += [(at, ids[line], step.channel or 0, state) for line, state in step.records()]
    records = pl.DataFrame(rows, _RECORDS, orient="row")
    if test.numbers:
        tuning = Tuning(id=test.rule[0], numbers=test.numbers)
        site = site.model_copy(update={"rule": [*site.rule, tuning]})
    pack = pack.narrowed_to(test.rule)
    engine = Engine(
        pack, [(BEGINNING, site)], names, [(BEGINNING, codec.codebook)] if codec else []
    )
    state, found, start = EngineState(), [], BEGINNING
    for end in sorted({*(_micros(step.at_s) for step in test.steps if cut), _micros(test.until_s)}):
        state, ended, *_ = engine.advance(state, start, end, records, reports)
        found.append(ended)
        start = end + 1
    findings = pl.concat([*found, open_findings(pack, state)])
    return findings.filter(pl.col("rule").is_in(test.rule)).sort(
        "raised", "rule", "subject"
    ), state.memory


def differences(test: RuleTest, findings: pl.DataFrame, memory: Memory) -> list[str]:
    """Says how the findings differ from those that the test expects."""
    wrong = [f"{rule} failed: {error}" for rule, _, error, _ in failures(memory).iter_rows()]
    left = findings.to_dicts()
    for expected in test.findings:
        wanted = {
            "rule": expected.rule or test.rule[0],
            "subject": expected.subject,
            "start": _micros(expected.start_s),
            "raised": _micros(expected.raised_s),
            "end": None if expected.end_s is None else _micros(expected.end_s),
            "caused_by": expected.caused_by,
        }
        found = next((row for row in left if wanted.items() <= row.items()), None)
        if not found:
            wrong.append(f"missing: {_in_words(wanted)}")
            continue
        left.remove(found)
        if expected.severity not in (None, found["severity"]):
            wrong.append(f"{expected.subject} is a {found['severity']}, not a {expected.severity}")
        if expected.says not in found["message"]:
            wrong.append(f"the message {found['message']!r} lacks {expected.says!r}")
    return wrong + [f"not expected: {_in_words(expected)}" for expected in left]


def _in_words(finding: dict[str, Any]) -> str:
    times = ", ".join(
        f"{key}_s = {seconds(finding[key] - _ZERO, digits=6)}"
        for key in ("start", "raised", "end")
        if finding[key] is not None
    )
    cause = f", caused by {finding['caused_by']}" if finding["caused_by"] else ""
    return f"{finding['rule']} on {finding['subject']} ({times}{cause})"
