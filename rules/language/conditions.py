"""The conditions that rule files state, their mistakes, and the formulas that they stand for."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, TypeVar

from pydantic import Field, PlainValidator

from psdk.errors import nearest
from psdk.model.document import Name, Problem, Table, Where
from psdk.model.state.meaning import KINDS

from .facts.catalogue import FACTS, fact
from .logic import Formula, negation
from .railway import ROLES, InapplicableError, Railway, members

T = TypeVar("T")

UNITS_US = {"ms": 10**3, "s": 10**6, "min": 60 * 10**6, "h": 3600 * 10**6, "days": 86_400 * 10**6}
# Every rule has this number, from the site.
VALIDITY_TIMEOUT = "validity_timeout_ms"
# The kinds of subject that are no element: a named line, the whole site, a reported object.
OTHER_KINDS = ("line", "site", "object")
SUBJECT_KINDS = (*KINDS, *OTHER_KINDS)
_LINE_STATES = ("ACTIVE", "PASSIVE", "INVALID")
_FORMS = ("states", "has", "fact", "all", "any", "negated", "in_order")


def _one_or_more(value: object) -> list[str]:
    words = value if isinstance(value, list) else [value]
    if not words or not all(isinstance(each, str) for each in words):
        raise ValueError(f"expected text in quotes, or a list of such, found {value!r:.80}")
    return list(map(str, words))


Words = Annotated[list[str], PlainValidator(_one_or_more)]


def duration_us(numbers: Mapping[str, float], name: str | None) -> int:
    return 0 if name is None else round(numbers[name] * UNITS_US[name.rpartition("_")[2]])


def unknown(
    where: Where, name: str, known: Collection[str], what: str, *, listed: bool = True
) -> Iterator[Problem]:
    if name not in known:
        choices = f"; expected one of {', '.join(known)}" if known and listed else ""
        yield where, f"{name!r} is not {what}{nearest(name, known) or choices}"


def duration_problems(where: Where, name: str | None, numbers: Iterable[str]) -> Iterator[Problem]:
    if name is not None:
        yield from unknown(where, name, [*numbers, VALIDITY_TIMEOUT], "one of the rule's numbers")
        if name in numbers and name.rpartition("_")[2] not in UNITS_US:
            yield where, f"{name!r} is a time, so it must end in _{', _'.join(UNITS_US)}"


@dataclass(frozen=True)
class Scope:
    """For whom a condition is stated."""

    railway: Railway
    subject: str
    # Its kind, if it is no element.
    other: str | None
    numbers: Mapping[str, float]


class Condition(Table):
    # About whom, if not the subject.
    of: str | None = None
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
    at_least: Annotated[int, Field(ge=1)] = 1

    # These apply in this order.
    lasted: str | None = Field(None, alias="for")
    becomes: bool = False
    within: str | None = None
    until: "Condition | None" = None
    before: bool = False

    def problems(
        self, where: Where, kinds: Sequence[str], numbers: Iterable[str]
    ) -> Iterator[Problem]:
        """`kinds` are those that the subject may be of."""
        if self.until:
            yield from self.until.problems((*where, "until"), kinds, numbers)
        yield from duration_problems((*where, "for"), self.lasted, numbers)
        yield from duration_problems((*where, "within"), self.within, numbers)
        if sum(getattr(self, each) is not None for each in _FORMS) != 1:
            yield where, "needs exactly one of is, has, fact, all, any, not and in_order"
        if sum(each is not None for each in (self.of, self.element, self.line)) > 1:
            yield where, "may have only one of of, element and line"
        if (self.since is None) != (self.in_order is None):
            yield where, "in_order and since go together"
        if "at_least" in self.model_fields_set and not (self.any or self.of):
            yield (*where, "at_least"), "needs any or of, to have something to count"
        if self.any and self.at_least > len(self.any):
            yield (*where, "at_least"), f"is more than the {len(self.any)} under any"
        if self.of is not None:
            fitting = [name for name, role in ROLES.items() if {*kinds} <= {*role.of}]
            what = f"something that a {' or '.join(kinds)} has"
            yield from unknown((*where, "of"), self.of, fitting, what)
            if self.of not in fitting:
                return
            kinds = ROLES[self.of].kinds
        elif self.element or self.line:
            kinds = list(KINDS) if self.element else ["line"]
        yield from self._word_problems(where, kinds, numbers)
        for key in ("all", "any", "in_order"):
            for index, each in enumerate(getattr(self, key) or ()):
                yield from each.problems((*where, key, index), kinds, numbers)
        if self.negated:
            yield from self.negated.problems((*where, "not"), kinds, numbers)
        if self.since:
            yield from self.since.problems((*where, "since"), kinds, numbers)

    def _word_problems(
        self, where: Where, kinds: Sequence[str], numbers: Iterable[str]
    ) -> Iterator[Problem]:
        owner = f"a {' or '.join(kinds)}" if len(kinds) < len(KINDS) else "an element"
        known = [KINDS[each] for each in kinds if each in KINDS]
        states = _LINE_STATES if "line" in kinds else [s for each in known for s in each.states]
        for state in self.states or ():
            yield from unknown((*where, "is"), state, dict.fromkeys(states), f"a state of {owner}")
        if self.has is not None:
            inputs = dict.fromkeys(name for each in known for name in (*each.deciding, *each.other))
            yield from unknown((*where, "has"), self.has, inputs, f"an input of {owner}")
        if self.fact is not None:
            facts = [name for name, each in FACTS.items() if each.of in kinds]
            yield from unknown((*where, "fact"), self.fact, facts, f"a fact about {owner}")
            for name in FACTS[self.fact].times if self.fact in facts else ():
                if name not in numbers:
                    yield (*where, "fact"), f"{self.fact!r} needs the rule to have a number {name}"

    def formula(self, scope: Scope) -> Formula:
        logic = scope.railway.logic
        if self.of:
            named = members(scope.railway, self.of, scope.subject)
            if not named:
                raise InapplicableError(f"{scope.subject} has no {self.of}")
            count = 1 if self.any else self.at_least
            each = possible(lambda name: self._plain(replace(scope, subject=name)), named, count)
            formula = logic.at_least(count, each)
        elif name := self.element or self.line:
            formula = self._plain(
                replace(scope, subject=name, other=None if self.element else "line")
            )
        else:
            formula = self._plain(scope)
        formula = logic.lasted(formula, duration_us(scope.numbers, self.lasted))
        formula = logic.rose(formula) if self.becomes else formula
        formula = logic.lately(formula, duration_us(scope.numbers, self.within))
        if self.until:
            formula = logic.latch(formula, until=self.until.formula(scope))
        return logic.before(formula) if self.before else formula

    def _plain(self, scope: Scope) -> Formula:
        railway, subject, logic = scope.railway, scope.subject, scope.railway.logic
        if self.states:
            return (railway.line if scope.other == "line" else railway.state)(subject, *self.states)
        if self.has:
            return railway.has(subject, self.has)
        if self.fact:
            if (scope.other or railway.kinds.get(subject)) != FACTS[self.fact].of:
                raise InapplicableError(f"{subject} is not a {FACTS[self.fact].of}")
            times = (duration_us(scope.numbers, name) for name in FACTS[self.fact].times)
            return fact(railway, self.fact, subject, *times)
        if self.negated:
            return negation(self.negated.formula(scope))
        if self.all:
            return logic.all(*(each.formula(scope) for each in self.all))
        choices, needed = self.any or self.in_order or [], self.at_least if self.any else 1
        steps = possible(lambda each: each.formula(scope), choices, needed)
        if not self.since:
            return logic.at_least(self.at_least, steps)
        since = self.since.formula(scope)
        return reduce(
            lambda done, step: logic.latch(logic.all(done, step), until=since),
            steps[1:],
            logic.latch(steps[0], until=since),
        )


def possible(formula: Callable[[T], Formula], choices: Sequence[T], needed: int) -> list[Formula]:
    """The formulas of those choices that can be stated, of which there must be enough."""
    formulas, reasons = [], []
    for each in choices:
        try:
            formulas.append(formula(each))
        except InapplicableError as reason:
            reasons.append(reason)
    if len(formulas) < needed:
        few = InapplicableError(f"it counts to {needed}, and there are only {len(formulas)}")
        raise reasons[0] if reasons else few
    return formulas
