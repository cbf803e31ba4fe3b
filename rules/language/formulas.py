"""Turns the conditions of rules into formulas, for the subjects of one site.

Each condition is compiled once into a function, since a big site asks it of hundreds of subjects.
"""

from collections.abc import Callable, Iterable, Mapping
from math import ceil
from string import Formatter

from psdk.errors import PsdkError

from .conditions import SUBJECT, Condition, Scope
from .durations import duration_us
from .facts import Definition, Facts
from .logic import ALWAYS, NOT_EVER, Formula, negation
from .primitives import SHORTEST_RELEASE, Primitive, shortest_release_us, type_of
from .railway import InapplicableError, Railway
from .roles import members
from .subjects import PART_INPUTS, Aspect, Named, Position, Subject, label

# Roles within roles multiply, so a condition or a fact may visit only so many for one subject.
MOST_VISITS = 100_000

# Is given the subject that the condition is about, and that of the rule or the fact around it.
# Raises InapplicableError if the site lacks what the condition needs.
Compiled = Callable[[Subject, Subject], Formula]
_Members = Callable[[Subject, Subject], list[Subject]]


def formula_of(condition: Condition, scope: Scope, facts: Facts) -> Formula:
    """The formula of one of a rule's own conditions."""
    railway, key = scope.railway, (id(condition), *scope.numbers.values())
    if key not in railway.compiled:
        compiled = _Compiler(railway, scope.numbers, facts).condition(condition)
        # The condition is kept too, so that its id is not given to another.
        railway.compiled[key] = compiled, condition
    subject = Named(scope.subject, scope.other) if scope.other else scope.subject
    railway.visits = 0
    return railway.compiled[key][0](subject, subject)


class _Compiler:
    """Compiles conditions with one rule's numbers, and the facts that one file can name."""

    def __init__(self, railway: Railway, numbers: Mapping[str, float], facts: Facts) -> None:
        self._railway, self._logic = railway, railway.logic
        self._numbers, self._facts = numbers, facts

    def condition(self, condition: Condition) -> Compiled:
        form = _with_default(self._form(condition), condition.if_unwired)
        compiled = self._over_time(condition, self._about(condition, form))
        if condition.where:
            compiled = _only_where(self.condition(condition.where), compiled, condition.if_unwired)
        return self._with_reason(compiled, condition.reason) if condition.reason else compiled

    def _form(self, condition: Condition) -> Compiled:
        """Compiles a condition's one key of `is`, `has`, `fact`, `all` and so on."""
        railway, logic, count = self._railway, self._logic, condition.at_least
        if condition.fact:
            return self._fact(self._facts[condition.fact])
        if states := condition.states:
            return lambda about, _: (
                railway.line(about.name, *states)
                if isinstance(about, Named)
                else railway.state(label(about), *states)
            )
        if name := condition.has:
            return lambda about, _: railway.has(*_input_of(about, name))
        if condition.negated:
            return _then(self.condition(condition.negated), negation)
        if condition.surely:
            return _then(self.condition(condition.surely), logic.surely)
        if condition.wired:
            inner = self.condition(condition.wired)
            return lambda about, subject: _constant(_is_wired(inner, about, subject))
        if condition.exists:
            named = self._members(condition.exists)
            return lambda about, subject: _constant(len(named(about, subject)) >= count)
        if types := condition.type:
            return lambda about, _: _constant(type_of(railway, about) in types)
        listed = condition.all or condition.any or condition.first or condition.in_order or ()
        parts = list(map(self.condition, listed))
        if condition.all:
            return lambda about, subject: logic.all(*[part(about, subject) for part in parts])
        if condition.since:
            return self._in_order(parts, self.condition(condition.since))
        if condition.first:
            return lambda about, subject: _first(parts, about, subject)
        return lambda about, subject: self._counted(count, _wired(parts, [about], subject, count))

    def _about(self, condition: Condition, form: Compiled) -> Compiled:
        """Applies `of`, `every`, `element` or `line`."""
        if other := condition.element or (condition.line and Named(condition.line, "line")):
            return lambda _, subject: form(other, subject)
        if not (path := condition.of or condition.every):
            return form
        named, logic = self._members(path), self._logic
        if condition.every:
            return lambda about, subject: logic.all(
                *[form(member, subject) for member in named(about, subject)]
            )
        count = 1 if condition.any or condition.exists else condition.at_least
        share, default = condition.share, condition.if_unwired

        def some(about: Subject, subject: Subject) -> Formula:
            if not (found := named(about, subject)):
                return _default(default, f"{label(about)} has no {path}")
            if len(found) == 1 == count:
                return form(found[0], subject)
            formulas = _wired([form], found, subject, count)
            return self._counted(max(count, ceil(share * len(formulas))), formulas)

        return some

    def _over_time(self, condition: Condition, compiled: Compiled) -> Compiled:
        logic = self._logic
        if condition.lasted:
            compiled = self._timed(compiled, logic.lasted, condition.lasted)
        if condition.becomes and condition.ceases:
            compiled = _then(
                compiled, lambda now: logic.any(logic.rose(now), logic.rose(negation(now)))
            )
        elif condition.becomes or condition.ceases:
            compiled = _then(
                compiled if condition.becomes else _then(compiled, negation), logic.rose
            )
        if condition.within:
            compiled = self._timed(compiled, logic.lately, condition.within)
        if condition.until:
            until = self.condition(condition.until)
            compiled = _joined(compiled, until, lambda now, end: logic.latch(now, until=end))
        if condition.ends:
            ends = self.condition(condition.ends)
            compiled = _joined(compiled, ends, lambda now, end: logic.either(yes=now, no=end))
        return _then(compiled, logic.before) if condition.before else compiled

    def _timed(
        self, inner: Compiled, timer: Callable[[Formula, int], Formula], text: str
    ) -> Compiled:
        if text == SHORTEST_RELEASE:
            return lambda about, subject: timer(
                inner(about, subject), shortest_release_us(self._railway, about)
            )
        time_us = duration_us(self._numbers, text)
        return lambda about, subject: timer(inner(about, subject), time_us)

    def _in_order(self, steps: list[Compiled], since: Compiled) -> Compiled:
        def in_order(about: Subject, subject: Subject) -> Formula:
            formulas = _wired(steps, [about], subject, 1)
            done, reset = ALWAYS, since(about, subject)
            for step in formulas:
                done = self._logic.latch(self._logic.all(done, step), until=reset)
            return done

        return in_order

    def _counted(self, count: int, formulas: list[Formula]) -> Formula:
        if count > 1:
            return self._logic.at_least(count, formulas)
        return self._logic.any(*formulas) if len(formulas) > 1 else formulas[0]

    def _fact(self, fact: Definition | Primitive) -> Compiled:
        """A fact is worked out once for each subject, in all rules that give it equal numbers."""
        railway, key = self._railway, (fact, *(self._numbers[name] for name in fact.numbers))
        if key not in railway.compiled:
            railway.compiled[key] = self._remembered(fact), fact
        return railway.compiled[key][0]

    def _remembered(self, fact: Definition | Primitive) -> Compiled:
        railway, kinds = self._railway, fact.kinds
        # For each subject, its formula or the reason why it has none.
        known: dict[Subject, Formula | str] = {}
        body: Callable[[Subject], Formula] | None = None

        def remembered(about: Subject, _: Subject) -> Formula:
            nonlocal body
            if (found := known.get(about)) is None:
                body = body or self._body(fact)
                visits, railway.visits = railway.visits, 0
                try:
                    if railway.kind_of(about) not in kinds:
                        raise InapplicableError(f"{label(about)} is not a {' or '.join(kinds)}")
                    found = known[about] = body(about)
                except InapplicableError as error:
                    found = known[about] = str(error)
                railway.visits = visits
            if isinstance(found, str):
                raise InapplicableError(found)
            return found

        return remembered

    def _body(self, defined: Definition | Primitive) -> Callable[[Subject], Formula]:
        if isinstance(defined, Primitive):
            return lambda about: defined.formula(self._railway, about)
        fact, compiler = defined.fact, _Compiler(self._railway, self._numbers, defined.uses)
        lacking = "{subject} lacks what " + fact.id.replace("{", "{{").replace("}", "}}") + " needs"
        needs = [(compiler.condition(need), need.reason or lacking) for need in fact.needs]
        compiled = compiler.condition(fact)

        def body(about: Subject) -> Formula:
            for need, reason in needs:
                if need(about, about) == NOT_EVER:
                    raise InapplicableError(self._filled(reason, about))
            return compiled(about, about)

        return body

    def _members(self, path: str) -> _Members:
        railway, (head, _, rest) = self._railway, path.partition(".")
        if path == SUBJECT:
            return lambda _, subject: [subject]
        roles = rest if head == SUBJECT else path

        def named(about: Subject, subject: Subject) -> list[Subject]:
            found = members(railway, roles, subject if head == SUBJECT else about)
            railway.visits += len(found)
            if railway.visits > MOST_VISITS:
                raise PsdkError(f"its roles lead to over {MOST_VISITS:,} members for one subject")
            return found

        return named

    def _with_reason(self, inner: Compiled, reason: str) -> Compiled:
        def with_reason(about: Subject, subject: Subject) -> Formula:
            try:
                return inner(about, subject)
            except InapplicableError:
                raise InapplicableError(self._filled(reason, about)) from None

        return with_reason

    def _filled(self, reason: str, about: Subject) -> str:
        pieces = []
        for text, name, _, _ in Formatter().parse(reason):
            named = [about] if name == SUBJECT else name and members(self._railway, name, about)
            pieces.append(text + ", ".join(map(label, named or ())))
        return "".join(pieces)


def _then(inner: Compiled, operator: Callable[[Formula], Formula]) -> Compiled:
    return lambda about, subject: operator(inner(about, subject))


def _joined(
    left: Compiled, right: Compiled, operator: Callable[[Formula, Formula], Formula]
) -> Compiled:
    return lambda about, subject: operator(left(about, subject), right(about, subject))


def _constant(truth: bool) -> Formula:
    return ALWAYS if truth else NOT_EVER


def _input_of(about: Subject, name: str) -> tuple[str, str]:
    """The element and the input that `has` names."""
    if isinstance(about, Aspect | Position) and name in PART_INPUTS[about.kind]:
        return about[0], PART_INPUTS[about.kind][name].format(about[1])
    return label(about), name


def _default(truth: bool | None, reason: str) -> Formula:
    if truth is None:
        raise InapplicableError(reason)
    return _constant(truth)


def _with_default(inner: Compiled, truth: bool | None) -> Compiled:
    def with_default(about: Subject, subject: Subject) -> Formula:
        try:
            return inner(about, subject)
        except InapplicableError:
            return _constant(bool(truth))

    return inner if truth is None else with_default


def _only_where(where: Compiled, inner: Compiled, truth: bool | None) -> Compiled:
    return lambda about, subject: (
        inner(about, subject)
        if _is_wired(where, about, subject)
        else _default(truth, f"its condition is not for {label(about)}")
    )


def _is_wired(condition: Compiled, about: Subject, subject: Subject) -> bool:
    """Whether a condition can be stated, and can be true."""
    try:
        return condition(about, subject) != NOT_EVER
    except InapplicableError:
        return False


def _first(choices: list[Compiled], about: Subject, subject: Subject) -> Formula:
    for choice in choices[:-1]:
        try:
            return choice(about, subject)
        except InapplicableError:
            continue
    return choices[-1](about, subject)


def _wired(
    conditions: Iterable[Compiled], named: list[Subject], subject: Subject, needed: int
) -> list[Formula]:
    """The formulas of the conditions for the subjects, where wired. There must be enough."""
    formulas, reason = [], ""
    for condition in conditions:
        for about in named:
            try:
                formulas.append(condition(about, subject))
            except InapplicableError as error:
                reason = reason or str(error)
    if len(formulas) < needed:
        few = f"it counts to {needed}, and there are only {len(formulas)}"
        raise InapplicableError(reason or few)
    return formulas
