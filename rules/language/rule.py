"""One rule, as a rule file states it, and its mistakes."""

from collections.abc import Iterator, Mapping

from pydantic import Field

from psdk.model.document import (
    Name,
    Problem,
    Table,
    Where,
)
from psdk.model.site.tables import Numbers, Severity

from .blocks import (
    Block,
    Doubted,
    Drifting,
    Happens,
    Held,
    Lagging,
    Repeated,
    Timed,
    Unanswered,
)
from .conditions import Context, added_key
from .durations import LONGEST_DAYS, UNITS_US, duration_problems, duration_us
from .facts import Facts
from .names import Words, unknown
from .subjects import OTHER_KINDS, SUBJECT_KINDS
from .suspects import blame_problems
from .wording import DOUBTED_FIELDS, LAGGING_FIELDS, template_problems

_BLOCKS = ("held", "happens", "unanswered", "repeated", "timed", "drifting", "lagging", "doubted")


class Verdict(Table):
    severity: Severity
    message: str


class Rule(Verdict):
    id: Name
    about: str = ""
    advice: str = ""
    each: Words | None = None
    subjects: list[Name] = Field(default_factory=list)
    numbers: Numbers = Field(default_factory=dict)
    explains: list[Name] = Field(default_factory=list)
    # The rules whose findings follow from this one's, each with the number that says how soon.
    leads_to: dict[Name, str] = added_key(default_factory=dict)
    # What comes first among a finding's lines.
    blames: list[Name] = added_key(default_factory=list)
    # The verdict while voting masks every part that is in trouble.
    masked: Verdict | None = None

    held: list[Held] = Field(default_factory=list)
    happens: list[Happens] = Field(default_factory=list)
    unanswered: list[Unanswered] = Field(default_factory=list)
    repeated: list[Repeated] = Field(default_factory=list)
    timed: list[Timed] = Field(default_factory=list)
    drifting: list[Drifting] = Field(default_factory=list)
    lagging: list[Lagging] = added_key(default_factory=list)
    doubted: list[Doubted] = added_key(default_factory=list)

    @property
    def blocks(self) -> dict[tuple[str, int], Block]:
        return {(key, at): block for key in _BLOCKS for at, block in enumerate(getattr(self, key))}

    def problems(self, where: Where, facts: Facts | None) -> Iterator[Problem]:
        blocks, kinds = self.blocks, self.each or []
        vital = any(block.vital is not None for block in blocks.values())
        vital = vital or bool(self.lagging or self.doubted)
        if not blocks:
            yield where, f"needs one of {', '.join(_BLOCKS)}"
        if vital and (len(blocks) > 1 or kinds):
            yield (
                where,
                "a condition or event has its own subjects, so it allows no each or other block",
            )
        mistakes = [
            problem
            for kind in kinds
            for problem in unknown((*where, "each"), kind, SUBJECT_KINDS, "a kind")
        ]
        if blocks and not vital and not kinds:
            mistakes.append(((*where, "each"), "is missing"))
        if len(kinds) > 1 and {*OTHER_KINDS} & {*kinds}:
            mistakes.append(((*where, "each"), "line, site and object each stand alone"))
        if kinds == ["line"] and not self.subjects:
            yield (*where, "subjects"), "is missing: it names the lines"
        yield from mistakes
        if mistakes:
            return
        yield from self.number_problems((*where, "numbers"), self.numbers)
        yield from blame_problems((*where, "blames"), self.blames, kinds)
        for effect, number in self.leads_to.items():
            yield from duration_problems((*where, "leads_to", effect), number, self.numbers)
            if effect in self.explains:
                yield (*where, "leads_to", effect), "is under explains too"
        own = (*LAGGING_FIELDS * bool(self.lagging), *DOUBTED_FIELDS * bool(self.doubted))
        texts = {(*where, "message"): self.message}
        if self.masked:
            texts[*where, "masked", "message"] = self.masked.message
        for place, block in blocks.items():
            yield from block.problems((*where, *place), Context(kinds, kinds, self.numbers, facts))
            yield from blame_problems((*where, *place, "blames"), block.blames, kinds)
            if block.message:
                texts[*where, *place, "message"] = block.message
        for at, text in texts.items():
            yield from template_problems(at, text, kinds, [*self.numbers, *own])

    def number_problems(self, where: Where, numbers: Mapping[str, float]) -> Iterator[Problem]:
        counts = {name for block in self.blocks.values() for name in block.counts()}
        for name, value in numbers.items():
            yield from unknown((*where, name), name, self.numbers, f"a number of {self.id}")
            if name in counts and (value != int(value) or not 1 <= value <= 10_000):
                yield (*where, name), f"expected a whole number from 1 to 10000, found {value:g}"
            is_time = name.rpartition("_")[2] in UNITS_US
            if is_time and duration_us(numbers, name) > LONGEST_DAYS * UNITS_US["days"]:
                yield (*where, name), f"is more than {LONGEST_DAYS} days"
