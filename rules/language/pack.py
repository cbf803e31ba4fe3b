"""Rule files, and the set of rules that is in force."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Self

from pydantic import Field

from psdk.errors import PsdkError
from psdk.model.document import Document, DocumentError, Problem, located, read_text, repeated

from .facts import MOST_FACTS, Definition, Fact, Facts, LinkError, linked
from .names import unknown
from .primitives import PRIMITIVES
from .rule import Rule

BUILT_IN = Path(__file__).parent.parent / "builtin"


class RuleFile(Document):
    """A rule file. Parsing checks only keys and types, since names may come from other files."""

    rule: list[Rule] = Field(default_factory=list)
    fact: list[Fact] = Field(default_factory=list)

    def problems_with(self, facts: Facts | None) -> Iterator[Problem]:
        if not self.model_fields_set & {"rule", "fact"}:
            yield ("rule",), "is missing"
        yield from repeated("rule", (rule.id for rule in self.rule))
        for index, rule in enumerate(self.rule):
            yield from rule.problems(("rule", index), facts)
        for index, fact in enumerate(self.fact):
            yield from fact.own_problems(("fact", index), facts)


class _BrokenFile(RuleFile):
    """A file with wrong keys or types. Parsing also lists its other mistakes, bar facts' names."""

    def problems(self) -> Iterator[Problem]:
        return self.problems_with(None)


@dataclass(frozen=True, eq=False)
class Pack:
    rules: Mapping[str, Rule]
    # The file of each rule that is the user's.
    origins: Mapping[str, str]
    # The facts that its files define. Any other comes from this PSDK's own files.
    facts: tuple[Definition, ...] = ()

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the rules and facts, so that stored results of others are not used."""
        texts = [rule.model_dump_json() for rule in self.rules.values()]
        texts += [defined.fact.model_dump_json(exclude_unset=True) for defined in self.facts]
        return sha256("".join(texts).encode()).hexdigest()

    @property
    def visible_facts(self) -> Facts:
        """The facts that a further file can name."""
        return _by_id((*built_in().facts, *self.facts))

    def narrowed_to(self, names: Iterable[str]) -> Self:
        """These rules, and those that explain them or lead to them."""
        wanted = set(names)
        rules = {
            name: rule
            for name, rule in self.rules.items()
            if name in wanted or not wanted.isdisjoint([*rule.explains, *rule.leads_to])
        }
        return replace(self, rules=rules)

    def with_files(self, texts: Mapping[str, str]) -> Self:
        """Adds rule files, or raises an error with all their mistakes.

        A rule displaces an earlier one with the same id. A fact does so only for these files, so
        that a name which happens to be taken cannot change a built-in rule.
        """
        if not texts:
            return type(self)(self.rules, {}, self.facts)
        files, errors = _parsed(texts)
        problems: dict[str, list[Problem]] = {origin: [] for origin in files}
        defined = _linked(files, self.visible_facts, problems)
        facts = _by_id((*built_in().facts, *self.facts, *(defined or ())))
        rules, origins = dict(self.rules) | _rules_in(files.values(), facts), dict[str, str]()
        for origin, file in files.items():
            problems[origin] += file.problems_with(None if errors or defined is None else facts)
            for index, rule in enumerate(file.rule):
                if origins.setdefault(rule.id, origin) != origin:
                    problems[origin].append(
                        (("rule", index, "id"), f"is in {origins[rule.id]} too")
                    )
                problems[origin] += () if errors else _effect_problems(index, rule, rules)
        for origin, found in problems.items():
            if found:
                errors.append(str(DocumentError(origin, located(found, texts[origin]))))
        if errors:
            raise PsdkError("\n".join(errors))
        return type(self)(rules, origins, (*self.facts, *(defined or ())))


def _parsed(texts: Mapping[str, str]) -> tuple[dict[str, RuleFile], list[str]]:
    """The files whose keys and types are right, and the errors of the others."""
    files, errors = {}, []
    for origin, text in texts.items():
        try:
            try:
                files[origin] = RuleFile.parse(text, origin)
            except DocumentError:
                _BrokenFile.parse(text, origin)
        except PsdkError as error:
            errors.append(str(error))
    return files, errors


def _linked(
    files: Mapping[str, RuleFile], earlier: Facts, problems: dict[str, list[Problem]]
) -> list[Definition] | None:
    """Links the facts of some files. Copies of rules may each bring the same fact with them."""
    first: dict[str, tuple[Fact, str, int]] = {}
    for origin, file in files.items():
        for index, fact in enumerate(file.fact):
            known, known_in, _ = first.setdefault(fact.id, (fact, origin, index))
            if known != fact:
                why = f"is defined differently in {known_in}"
                problems[origin].append((("fact", index, "id"), why))
            if len(first) > MOST_FACTS:
                problems[origin].append((("fact", index), f"is one more than {MOST_FACTS} facts"))
                return None
    try:
        return linked([fact for fact, _, _ in first.values()], earlier)
    except LinkError as error:
        _, origin, index = first[error.args[0]]
        problems[origin].append((("fact", index, "id"), error.args[1]))
        return None


def _by_id(definitions: Iterable[Definition]) -> Facts:
    return {**PRIMITIVES, **{defined.fact.id: defined for defined in definitions}}


def _rules_in(files: Iterable[RuleFile], facts: Facts) -> dict[str, Rule]:
    rules = {rule.id: rule for file in files for rule in file.rule}
    for rule in rules.values():
        for block in rule.blocks.values():
            block.facts.update(facts)
    return rules


def _effect_problems(index: int, rule: Rule, rules: Mapping[str, Rule]) -> Iterator[Problem]:
    """The mistakes in the other rules that a rule names."""
    others = [name for name in rules if name != rule.id]
    for name in rule.explains:
        yield from unknown(("rule", index, "explains"), name, others, "another rule", listed=False)
    doubted = [name for block in rule.doubted for name in block.rules]
    for key, names in (("leads_to", rule.leads_to), ("doubted", doubted)):
        for name in names:
            yield from unknown(("rule", index, key), name, rules, "a rule", listed=False)
    # Rules that explained each other would raise no alarm between them.
    waiting, reached = list(rule.explains), set()
    while waiting:
        if (name := waiting.pop()) in rules and name not in reached:
            reached.add(name)
            waiting += rules[name].explains
    if rule.id in reached:
        yield ("rule", index, "explains"), "leads back to this rule"


def texts_in(folder: Path) -> dict[str, str]:
    """The rule files of a folder. Editors' own files begin with a dot, a tilde or a hash."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.name[0] not in ".~#")
    except OSError as error:
        raise PsdkError(f"{folder}: cannot be read as a folder: {error.strerror}") from None
    # Notepad adds that ending and Windows hides it, so the rule would be missing with no sign.
    for path in (path for path in paths if path.name.lower().endswith(".toml.txt")):
        raise PsdkError(f"{path}: is not read as rules; rename it to {path.stem}, or move it away")
    return {str(path): read_text(path) for path in paths if path.suffix.lower() == ".toml"}


@cache
def built_in() -> Pack:
    """The built-in rules. A test checks their names, so that no command has to."""
    files = [RuleFile.stored(text) for text in texts_in(BUILT_IN).values()]
    defined = linked([fact for file in files for fact in file.fact], PRIMITIVES)
    return Pack(_rules_in(files, _by_id(defined)), {}, tuple(defined))
