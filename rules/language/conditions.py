"""The conditions that rule files state, and their mistakes. formulas.py gives their meaning."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from string import Formatter
from typing import Annotated, Any, Protocol

from pydantic import Field

from psdk.model.document import Name, Problem, Table, Where
from psdk.model.state.meaning import KINDS

from .durations import VALIDITY_TIMEOUT, duration_problems, terms
from .names import Words, unknown
from .primitives import SHORTEST_RELEASE, TYPES
from .railway import Railway
from .roles import ROLES, SELECTORS, roles_of
from .subjects import PART_INPUTS

# In place of a role, this leads back to the subject of the rule or the fact.
SUBJECT = "subject"
_LONGEST_PATH = 8
_LINE_STATES = ("ACTIVE", "PASSIVE", "INVALID")
_FORMS = {
    *("states", "has", "fact", "all", "any", "negated", "in_order"),
    *("first", "surely", "wired", "exists", "type"),
}
# A condition with one of these keys depends on the records.
_CHANGING = {
    *("states", "has", "in_order", "lasted", "becomes", "ceases", "within", "until", "ends"),
    "before",
}
# The fields that hold conditions, each with its key in a file.
_NESTED = {
    **{name: name for name in ("all", "any", "first", "in_order", "since", "surely", "wired")},
    **{name: name for name in ("needs", "where", "until", "ends")},
    "negated": "not",
}
# These are about the same subject as the condition around them, whatever `of` says.
_OUTER = ("needs", "where", "until", "ends")


def added_key(**default: Any) -> Any:
    """A key that format 1 began without. If unused, it leaves a rule's fingerprint unchanged."""
    return Field(**default, exclude_if=lambda value: not value)


@dataclass(frozen=True)
class Scope:
    """The subject for which a rule's conditions are stated."""

    railway: Railway
    subject: str
    # The subject's kind, if it is no element.
    other: str | None
    numbers: Mapping[str, float]


class Signature(Protocol):
    """As much of a fact as is needed to check a condition that names it."""

    @property
    def kinds(self) -> Sequence[str]: ...
    @property
    def numbers(self) -> Sequence[str]: ...
    @property
    def fixed(self) -> bool: ...


@dataclass(frozen=True)
class Context:
    """The names that a condition can use, where it stands in its file."""

    # The kinds that the condition may be about, and those of the rule's or the fact's subject.
    kinds: Sequence[str]
    subject_kinds: Sequence[str]
    # None in a fact, which takes its numbers from the rule that uses it.
    numbers: Collection[str] | None
    # None while some file cannot be read, since a fact may be defined there.
    facts: Mapping[str, Signature] | None

    @property
    def owner(self) -> str:
        return f"a {' or '.join(self.kinds)}" if len(self.kinds) < len(KINDS) else "an element"


class Condition(Table):
    # These say whom it is about, if not the subject.
    of: str | None = None
    every: str | None = added_key(default=None)
    element: Name | None = None
    line: Name | None = None

    states: Words | None = Field(None, alias="is")
    has: str | None = None
    fact: str | None = None
    all: "list[Condition] | None" = Field(None, min_length=1)
    any: "list[Condition] | None" = Field(None, min_length=1)
    negated: "Condition | None" = Field(None, alias="not")
    in_order: "list[Condition] | None" = Field(None, min_length=1)
    since: "Condition | None" = None
    first: "list[Condition] | None" = added_key(default=None, min_length=1)
    surely: "Condition | None" = added_key(default=None)
    wired: "Condition | None" = added_key(default=None)
    exists: str | None = added_key(default=None)
    type: Words | None = added_key(default=None)
    at_least: Annotated[int, Field(ge=1)] = 1
    share: Annotated[float, Field(ge=0, le=1)] = added_key(default=0.0)

    # These apply in this order.
    lasted: str | None = Field(None, alias="for")
    becomes: bool = False
    ceases: bool = added_key(default=False)
    within: str | None = None
    until: "Condition | None" = None
    ends: "Condition | None" = added_key(default=None)
    before: bool = False

    # These say what happens on a site that lacks something.
    where: "Condition | None" = added_key(default=None)
    if_unwired: bool | None = Field(None, exclude_if=lambda value: value is None)
    reason: str | None = added_key(default=None)

    def nested(self) -> Iterator[tuple[Where, "Condition"]]:
        """The conditions directly within this one, each with its place."""
        for name in sorted(self.model_fields_set & _NESTED.keys()):
            value = getattr(self, name)
            if isinstance(value, list):
                yield from (((_NESTED[name], index), part) for index, part in enumerate(value))
            else:
                yield (_NESTED[name],), value

    def walk(self) -> list[tuple["Condition", int]]:
        """This condition and all within it, each with its depth."""
        found: list[tuple[Condition, int]] = [(self, 1)]
        for condition, depth in found:
            found += [(part, depth + 1) for _, part in condition.nested()]
        return found

    def number_names(self) -> Iterator[str]:
        for text in filter(None, (self.lasted, self.within)):
            yield from terms(text)[1] if text != SHORTEST_RELEASE else ()

    def is_fixed(self, facts: Mapping[str, Signature]) -> bool:
        """Whether the site's description settles this condition, with no record."""
        if not _CHANGING.isdisjoint(self.model_fields_set):
            return False
        if self.fact:
            return self.fact not in facts or facts[self.fact].fixed
        inner = (part for place, part in self.nested() if place[0] not in ("wired", *_OUTER))
        return all(part.is_fixed(facts) for part in inner)

    def problems(self, where: Where, context: Context) -> Iterator[Problem]:
        yield from self._key_problems(where)
        yield from self._outer_problems(where, context)
        kinds = list(KINDS) if self.element else ["line"] if self.line else context.kinds
        for key, path in (("of", self.of), ("every", self.every)):
            if path is not None:
                kinds, mistakes = _followed((*where, key), path, context)
                yield from mistakes
        inner = replace(context, kinds=kinds)
        if kinds:
            yield from self._word_problems(where, inner)
        for place, part in self.nested():
            if place[0] in _OUTER or kinds:
                yield from part.problems((*where, *place), context if place[0] in _OUTER else inner)

    def _key_problems(self, where: Where) -> Iterator[Problem]:
        given = self.model_fields_set
        if len(given & _FORMS) != 1:
            forms = "is, has, fact, all, any, not, in_order, first, surely, wired, exists and type"
            yield where, f"needs exactly one of {forms}"
        if len(given & {"of", "every", "element", "line"}) > 1:
            yield where, "may have only one of of, every, element and line"
        if (self.since is None) != (self.in_order is None):
            yield where, "in_order and since go together"
        if "at_least" in given and not (self.any or self.of or self.exists):
            yield (*where, "at_least"), "needs any, of or exists, to have something to count"
        if "share" in given and not self.of:
            yield (*where, "share"), "needs of, to have something to count"
        if self.any and self.at_least > len(self.any):
            yield (*where, "at_least"), f"is more than the {len(self.any)} under any"

    def _outer_problems(self, where: Where, context: Context) -> Iterator[Problem]:
        for key, text in (("for", self.lasted), ("within", self.within)):
            if text != SHORTEST_RELEASE:
                yield from duration_problems((*where, key), text, context.numbers)
            elif list(context.kinds) != ["signal"]:
                yield (*where, key), f"is a time of a signal, and not of {context.owner}"
        if self.where and not self.where.is_fixed(context.facts or {}):
            yield (*where, "where"), "can only ask about the site: use wired, exists or type"
        try:
            fields = [name for _, name, _, _ in Formatter().parse(self.reason or "")]
        except ValueError as error:
            yield (*where, "reason"), f"{error}; write a brace that is only text twice"
            return
        for name in fields:
            if name is not None:
                known = [SUBJECT, *roles_of(context.kinds)]
                yield from unknown((*where, "reason"), name, known, "a field of this reason")

    def _word_problems(self, where: Where, context: Context) -> Iterator[Problem]:
        kinds, owner = context.kinds, context.owner
        known = [KINDS[kind] for kind in kinds if kind in KINDS]
        states = [state for kind in known for state in kind.states]
        states += _LINE_STATES * ("line" in kinds)
        for state in self.states or ():
            yield from unknown((*where, "is"), state, dict.fromkeys(states), f"a state of {owner}")
        if self.has is not None:
            inputs = [name for kind in known for name in (*kind.deciding, *kind.other)]
            inputs += [name for kind in kinds for name in PART_INPUTS.get(kind, ())]
            what = f"an input of {owner}"
            yield from unknown((*where, "has"), self.has, dict.fromkeys(inputs), what)
        types = dict.fromkeys(word for kind in kinds for word in TYPES.get(kind, ()))
        for word in self.type or ():
            yield from unknown((*where, "type"), word, types, f"a type of {owner}")
        if self.exists is not None:
            yield from _followed((*where, "exists"), self.exists, context)[1]
        if self.fact is not None and context.facts is not None:
            facts = {name: fact for name, fact in context.facts.items() if {*kinds} & {*fact.kinds}}
            place, what = (*where, "fact"), f"a fact about {owner}"
            yield from unknown(place, self.fact, facts, what, listed=len(facts) < 20)
            if self.fact in facts and context.numbers is not None:
                for name in facts[self.fact].numbers:
                    if name not in (*context.numbers, VALIDITY_TIMEOUT):
                        yield place, f"{self.fact!r} needs the rule to have a number {name}"


def _followed(where: Where, path: str, context: Context) -> tuple[Sequence[str], list[Problem]]:
    """The kinds that a path of roles leads to. There are none if it has a mistake."""
    kinds, words, selectable = context.kinds, path.split("."), False
    if len(words) > _LONGEST_PATH:
        return (), [(where, f"has more than {_LONGEST_PATH} steps")]
    if words[0] == SUBJECT:
        kinds, words = context.subject_kinds, words[1:]
    for word in words:
        fitting = [*roles_of(kinds), *(SELECTORS if selectable else ())]
        what = f"something that {replace(context, kinds=kinds).owner} has"
        if word not in fitting:
            return (), list(unknown(where, word, fitting, what))
        selectable = word in ROLES
        kinds = ROLES[word].kinds if selectable else kinds
    return kinds, []
