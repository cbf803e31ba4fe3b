"""Facts: the named conditions that rule files define, linked to the facts that they use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from pydantic import Field

from psdk.model.document import Name, Problem, Where

from .conditions import Condition, Context
from .names import Words, unknown
from .primitives import Primitive
from .subjects import OTHER_KINDS, PART_KINDS, SUBJECT_KINDS

MOST_FACTS = 1000
# Of conditions within conditions, through all the facts that a fact uses.
DEEPEST = 100


class Fact(Condition):
    id: Name
    each: Words
    about: str = ""
    # A subject for which one of these is not wired, or can never be true, does not have the fact.
    needs: list[Condition] = Field(default_factory=list)

    def own_problems(self, where: Where, facts: "Facts | None") -> Iterator[Problem]:
        kinds = (*SUBJECT_KINDS, *PART_KINDS)
        mistakes = [
            problem
            for kind in self.each
            for problem in unknown((*where, "each"), kind, kinds, "a kind")
        ]
        if len(self.each) > 1 and {*OTHER_KINDS} & {*self.each}:
            mistakes.append(((*where, "each"), "line, site and object each stand alone"))
        yield from mistakes or self.problems(where, Context(self.each, self.each, None, facts))


@dataclass(frozen=True, eq=False)
class Definition:
    """A fact, with the facts that its conditions name."""

    fact: Fact
    uses: "Facts"
    # The numbers that the rule must have, for this fact and for those that it uses.
    numbers: tuple[str, ...]
    fixed: bool
    depth: int

    @property
    def kinds(self) -> list[str]:
        return self.fact.each

    @property
    def about(self) -> str:
        return self.fact.about


Facts = Mapping[str, Definition | Primitive]


class LinkError(Exception):
    """A fact cannot be linked. The arguments are its id and the reason."""


def linked(facts: Sequence[Fact], earlier: Facts) -> list[Definition]:
    """Links new facts to each other, and to those earlier ones whose ids they do not take."""
    walks = {fact.id: fact.walk() for fact in facts}
    named = {
        name: dict.fromkeys(condition.fact for condition, _ in walk if condition.fact)
        for name, walk in walks.items()
    }
    try:
        order = list(TopologicalSorter(named).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise LinkError(cycle[0], f"leads back to itself: {' uses '.join(cycle)}") from None
    known, stated, definitions = dict(earlier), {fact.id: fact for fact in facts}, {}
    for name in filter(stated.__contains__, order):
        uses = {used: known[used] for used in named[name] if used in known}
        numbers = [number for condition, _ in walks[name] for number in condition.number_names()]
        numbers += [number for used in uses.values() for number in used.numbers]
        deepest = max(
            depth + (uses[condition.fact].depth if condition.fact in uses else 0)
            for condition, depth in walks[name]
        )
        if deepest > DEEPEST:
            raise LinkError(name, f"is nested more than {DEEPEST} deep, with the facts it uses")
        fact = stated[name]
        known[name] = definitions[name] = Definition(
            fact, uses, tuple(dict.fromkeys(numbers)), fact.is_fixed(uses), deepest
        )
    return [definitions[name] for name in stated]


def used_by(conditions: Sequence[Condition], facts: Facts) -> list[Definition]:
    """The facts of rule files that some conditions use, directly or through others."""
    names = (part.fact for condition in conditions for part, _ in condition.walk())
    found = list(dict.fromkeys(facts[name] for name in names if name))
    for fact in found:
        if isinstance(fact, Definition):
            found += [used for used in fact.uses.values() if used not in found]
    return [fact for fact in found if isinstance(fact, Definition)]
