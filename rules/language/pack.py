"""Rule files, and the set of rules that is in force."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Self

from pydantic import Field

from psdk.errors import PsdkError
from psdk.model.document import (
    Document,
    DocumentError,
    Name,
    Problem,
    Table,
    Where,
    located,
    read_text,
    repeated,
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
    added_key,
)
from .conditions import (
    OTHER_KINDS,
    SUBJECT_KINDS,
    UNITS_US,
    Words,
    duration_problems,
    duration_us,
    unknown,
)
from .suspects import blame_problems
from .wording import DOUBTED_FIELDS, LAGGING_FIELDS, template_problems

BUILT_IN = Path(__file__).parent.parent / "builtin"
_BLOCKS = ("held", "happens", "unanswered", "repeated", "timed", "drifting", "lagging", "doubted")
_LONGEST_DAYS = 3660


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
        return {(key, at): each for key in _BLOCKS for at, each in enumerate(getattr(self, key))}

    def problems(self, where: Where) -> Iterator[Problem]:
        blocks, kinds = self.blocks, self.each or []
        vital = any(each.vital is not None for each in blocks.values())
        vital = vital or bool(self.lagging or self.doubted)
        if not blocks:
            yield where, f"needs one of {', '.join(_BLOCKS)}"
        if vital and (len(blocks) > 1 or kinds):
            yield (
                where,
                "a condition or event has its own subjects, so it allows no each or other block",
            )
        mistakes = [p for k in kinds for p in unknown((*where, "each"), k, SUBJECT_KINDS, "a kind")]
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
            yield from block.problems((*where, *place), kinds, self.numbers)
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
            if is_time and duration_us(numbers, name) > _LONGEST_DAYS * UNITS_US["days"]:
                yield (*where, name), f"is more than {_LONGEST_DAYS} days"


class RuleFile(Document):
    rule: list[Rule]

    def problems(self) -> Iterator[Problem]:
        yield from repeated("rule", (each.id for each in self.rule))
        for index, rule in enumerate(self.rule):
            yield from rule.problems(("rule", index))


@dataclass(frozen=True, eq=False)
class Pack:
    rules: Mapping[str, Rule]
    # The file of each rule that is the user's.
    origins: Mapping[str, str]

    @cached_property
    def fingerprint(self) -> str:
        """Changes when the rules do, so that their stored results are not used again."""
        text = "".join(each.model_dump_json() for each in self.rules.values())
        return sha256(text.encode()).hexdigest()

    def narrowed_to(self, names: Iterable[str]) -> Self:
        """These rules, and those that explain them or lead to them."""
        wanted = set(names)
        rules = {
            name: rule
            for name, rule in self.rules.items()
            if name in wanted or not wanted.isdisjoint([*rule.explains, *rule.leads_to])
        }
        return type(self)(rules, self.origins)

    def with_files(self, texts: Mapping[str, str]) -> Self:
        """A rule displaces one of ours with the same id. All mistakes are given at once."""
        files, errors = {}, []
        for origin, text in texts.items():
            try:
                files[origin] = RuleFile.parse(text, origin)
            except PsdkError as error:
                errors.append(str(error))
        rules = dict(self.rules) | {rule.id: rule for each in files.values() for rule in each.rule}
        origins: dict[str, str] = {}
        for origin, file in files.items():
            problems: list[Problem] = []
            for index, rule in enumerate(file.rule):
                if origins.setdefault(rule.id, origin) != origin:
                    problems.append((("rule", index, "id"), f"is in {origins[rule.id]} too"))
                others = [each for each in rules if each != rule.id]
                for name in rule.explains if not errors else ():
                    problems += unknown(
                        ("rule", index, "explains"), name, others, "another rule", listed=False
                    )
                doubted = [name for block in rule.doubted for name in block.rules]
                for key, names in (("leads_to", rule.leads_to), ("doubted", doubted)):
                    for name in names if not errors else ():
                        problems += unknown(
                            ("rule", index, key), name, rules, "a rule", listed=False
                        )
                if rule.id in _explained(rules, rule.explains):
                    problems.append((("rule", index, "explains"), "leads back to this rule"))
            if problems:
                errors.append(str(DocumentError(origin, located(problems, texts[origin]))))
        if errors:
            raise PsdkError("\n".join(errors))
        return type(self)(rules, origins)


def _explained(rules: Mapping[str, Rule], first: Iterable[str]) -> set[str]:
    """Rules that explained each other would raise no alarm between them."""
    waiting, reached = list(first), set()
    while waiting:
        if (name := waiting.pop()) in rules and name not in reached:
            reached.add(name)
            waiting += rules[name].explains
    return reached


def texts_in(folder: Path) -> dict[str, str]:
    """The rule files of a folder. Editors' own files begin with a dot, a tilde or a hash."""
    try:
        paths = sorted(each for each in folder.iterdir() if each.name[0] not in ".~#")
    except OSError as error:
        raise PsdkError(f"{folder}: cannot be read as a folder: {error.strerror}") from None
    # Notepad adds that ending and Windows hides it, so the rule would be missing with no sign.
    for path in (each for each in paths if each.name.lower().endswith(".toml.txt")):
        raise PsdkError(f"{path}: is not read as rules; rename it to {path.stem}, or move it away")
    return {str(each): read_text(each) for each in paths if each.suffix.lower() == ".toml"}


@cache
def built_in() -> Pack:
    return Pack(Pack({}, {}).with_files(texts_in(BUILT_IN)).rules, {})
