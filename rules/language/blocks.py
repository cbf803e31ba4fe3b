"""The building blocks of rules, and the checks that they come to for one subject.

A key that holds a count names one of the rule's numbers, and so may one that holds a time.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from pydantic import Field

from psdk.model.document import Name, Problem, Table, Where
from psdk.model.site.tables import Severity
from psdk.model.state.meaning import KINDS
from psdk.model.state.throws import shows_throws

from .conditions import Condition, Context, Scope, added_key
from .durations import duration_problems, duration_us
from .facts import Definition
from .formulas import formula_of
from .logic import Formula, negation
from .names import unknown
from .primitives import Primitive
from .railway import InapplicableError
from .reports import REPORTED, REPORTED_EVENTS
from .vitals import EVENTS, VITALS


@dataclass(frozen=True)
class Watch:
    formula: Formula
    delay_us: int = 0
    # The finding is over as soon as it is raised.
    once: bool = False
    # Time without evidence stops the clock, and does not set it back.
    pauses: bool = False
    # The finding starts when this last became true, if it tells of something earlier.
    began: Formula | None = None


@dataclass(frozen=True)
class Crowd:
    times: int
    span_us: int
    quiet_us: int = 0
    shortest_us: int = 0
    # With none, each beginning counts at once.
    longest_us: int | None = None


@dataclass(frozen=True)
class Count:
    formula: Formula
    crowd: Crowd


@dataclass(frozen=True)
class Timing:
    element: int
    factor: float
    slower: bool
    # With none, the median of so many throws, once there are enough.
    usual_us: int | None
    throws: int
    enough: int


@dataclass(frozen=True)
class Drift:
    element: int
    end: str
    factor: float
    throws: int
    enough: int
    period_us: int


Check = Watch | Count | Timing | Drift


class Block(Table):
    # In place of the rule's.
    message: str | None = None
    severity: Severity | None = added_key(default=None)
    blames: list[Name] = added_key(default_factory=list)

    # The keys that name a time, and those that name a count or a factor.
    times_in: ClassVar[tuple[str, ...]] = ()
    counts_in: ClassVar[tuple[str, ...]] = ()
    factors_in: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def facts(self) -> dict[str, Definition | Primitive]:
        """The facts that the block can name. Its pack fills them in when all files are read."""
        return {}

    @property
    def vital(self) -> str | None:
        return None

    def checks(self, scope: Scope) -> list[Check]:
        raise NotImplementedError

    def problems(self, where: Where, context: Context) -> Iterator[Problem]:
        for key, field in type(self).model_fields.items():
            value, place = getattr(self, key), (*where, field.alias or key)
            if key in self.times_in:
                yield from duration_problems(place, value, context.numbers)
            elif key in (*self.counts_in, *self.factors_in) and value is not None:
                yield from unknown(place, value, context.numbers or (), "one of the rule's numbers")
        for place, condition in self.conditions():
            yield from condition.problems((*where, *place), context)

    def conditions(self) -> Iterator[tuple[Where, Condition]]:
        for key, value in self:
            if isinstance(value, Condition):
                yield (key,), value
            elif key in ("when", "unless"):
                yield from (((key, index), condition) for index, condition in enumerate(value))

    def counts(self) -> Iterable[str]:
        """The numbers that must be whole."""
        return filter(None, (getattr(self, key) for key in self.counts_in))


class _Stated(Block):
    """All of `when`, and none of `unless`. An exception that is not wired never applies."""

    when: list[Condition] = Field(default_factory=list)
    unless: list[Condition] = Field(default_factory=list)

    def checks(self, scope: Scope) -> list[Check]:
        parts = [self._formula(condition, scope) for condition in self.when]
        for exception in self.unless:
            with suppress(InapplicableError):
                parts.append(negation(self._formula(exception, scope)))
        return [self._check(scope.railway.logic.all(*parts), scope)]

    def _formula(self, condition: Condition, scope: Scope) -> Formula:
        return formula_of(condition, scope, self.facts)

    def _check(self, when: Formula, scope: Scope) -> Check:
        raise NotImplementedError

    def problems(self, where: Where, context: Context) -> Iterator[Problem]:
        if self.vital is None and not self.when:
            yield (*where, "when"), "is missing or empty"
        yield from super().problems(where, context)

    def _vital_problems(self, where: Where, key: str, known: Collection[str]) -> Iterator[Problem]:
        if self.vital is not None:
            yield from unknown((*where, key), self.vital, known, f"a known {key}")
            allowed = {key, "message", "delay", "limit", "times", "within", "quiet"}
            for other in sorted(self.model_fields_set - allowed):
                yield (*where, other), f"does not go with {key}"


class Held(_Stated):
    """A condition, or a forbidden combination, that has held for a time."""

    condition: str | None = None
    delay: str | None = Field(None, alias="for")
    ends: Condition | None = None
    pauses: bool = False
    limit: str | None = None
    began: Condition | None = added_key(default=None)

    times_in = ("delay", "limit")

    @property
    def vital(self) -> str | None:
        return self.condition

    def problems(self, where: Where, context: Context) -> Iterator[Problem]:
        yield from self._vital_problems(where, "condition", [*VITALS, *REPORTED])
        has_limit = self.condition in REPORTED and REPORTED[self.condition].has_limit
        if has_limit != (self.limit is not None):
            yield (
                (*where, "limit"),
                "is missing" if has_limit else "does not go with this condition",
            )
        yield from super().problems(where, context)

    def _check(self, when: Formula, scope: Scope) -> Check:
        if self.ends:
            when = scope.railway.logic.either(yes=when, no=self._formula(self.ends, scope))
        began = self._formula(self.began, scope) if self.began else None
        return Watch(when, duration_us(scope.numbers, self.delay), pauses=self.pauses, began=began)


class Happens(_Stated):
    """An instant, which may have to stand for a time before it counts."""

    delay: str | None = Field(None, alias="for")
    began: Condition | None = added_key(default=None)

    times_in = ("delay",)

    def _check(self, when: Formula, scope: Scope) -> Check:
        began = self._formula(self.began, scope) if self.began else None
        return Watch(when, duration_us(scope.numbers, self.delay), once=True, began=began)


class Unanswered(_Stated):
    """A condition begins, and the one that should follow does not come in time."""

    expect: Condition
    within: str

    times_in = ("within",)

    def _check(self, when: Formula, scope: Scope) -> Check:
        logic, within_us = scope.railway.logic, duration_us(scope.numbers, self.within)
        asked, answered = logic.rose(when), self._formula(self.expect, scope)
        # The wait is over once it has been judged, so that the next one counts too.
        waiting = logic.latch(asked, until=answered)
        return Watch(logic.all(waiting, logic.lately(asked, within_us)), within_us, once=True)


class Repeated(_Stated):
    """So many beginnings, or pulses of a certain width, within a time."""

    event: str | None = None
    times: str
    within: str
    quiet: str | None = None
    shortest: str | None = None
    longest: str | None = None

    times_in = ("within", "quiet", "shortest", "longest")
    counts_in = ("times",)

    @property
    def vital(self) -> str | None:
        return self.event

    def problems(self, where: Where, context: Context) -> Iterator[Problem]:
        yield from self._vital_problems(where, "event", [*EVENTS, *REPORTED_EVENTS])
        if self.shortest and not self.longest:
            yield (*where, "shortest"), "needs longest too"
        yield from super().problems(where, context)

    def crowd(self, numbers: Mapping[str, float]) -> Crowd:
        span, quiet, shortest, longest = (
            duration_us(numbers, getattr(self, key)) for key in self.times_in
        )
        times = int(numbers[self.times])
        return Crowd(times, span, quiet, shortest, longest if self.longest else None)

    def _check(self, when: Formula, scope: Scope) -> Check:
        return Count(when, self.crowd(scope.numbers))


class _Thrown(Block):
    factor: str
    throws: str
    enough: str

    counts_in = ("throws", "enough")
    factors_in = ("factor",)

    def problems(self, where: Where, context: Context) -> Iterator[Problem]:
        for kind in context.kinds:
            if kind not in KINDS or not KINDS[kind].between:
                yield where, f"needs a subject with two end positions, which a {kind} is not"
        yield from super().problems(where, context)

    def _element(self, scope: Scope) -> int:
        element = scope.railway.wired(scope.subject)
        if not element or not shows_throws(element):
            raise InapplicableError(f"{scope.subject} has no input of its own for each end")
        return element.key


class Timed(_Thrown):
    """A throw that takes longer, or shorter, than a factor of the usual."""

    slower: bool

    def checks(self, scope: Scope) -> list[Check]:
        numbers, key = scope.numbers, self._element(scope)
        nominal_ms = scope.railway.elements[scope.subject].throw_time_ms
        counts = int(numbers[self.throws]), int(numbers[self.enough])
        return [
            Timing(
                key, numbers[self.factor], self.slower, nominal_ms and 1000 * nominal_ms, *counts
            )
        ]


class Drifting(_Thrown):
    """The latest throws to one end are slower than those of a period before them."""

    period: str

    times_in = ("period",)

    def checks(self, scope: Scope) -> list[Check]:
        numbers, key = scope.numbers, self._element(scope)
        rest = int(numbers[self.throws]), int(numbers[self.enough])
        return [
            Drift(key, end, numbers[self.factor], *rest, duration_us(numbers, self.period))
            for end in KINDS[scope.railway.kinds[scope.subject]].deciding
        ]


class Lagging(Block):
    """A relay that follows the one before it much later than it did in its first operations."""

    factor: str
    margin: str
    longest: str
    enough: str
    times: str

    factors_in = ("factor",)
    times_in = ("margin", "longest")
    counts_in = ("enough", "times")


class Doubted(Block):
    """One of some rules has fired regularly on a subject, with no clean history before that."""

    rules: list[Name]
    times: str
    share: str
    least_share: str
    clean: str

    factors_in = ("share", "least_share")
    counts_in = ("times", "clean")
