"""Conditions over time, as formulas of three values: yes, no, and no evidence.

A formula is a number, and its negative is its negation. Equal formulas get the same number, so
what several rules ask is worked out once. The numbers are never stored.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Literal, NamedTuple, NewType

Formula = NewType("Formula", int)
ALWAYS, NOT_EVER, UNSURE = Formula(1), Formula(-1), Formula(2)

AtomName = str | tuple[str, str] | int
Source = Literal["elements", "information", "lines", "objects"]


class Atom(NamedTuple):
    source: Source
    # Of an element or a line, of an element with its information, or else the key itself.
    name: AtomName
    # The values of the source's trace that mean yes, and no.
    yes: frozenset[int]
    no: frozenset[int]


class Node(NamedTuple):
    kind: Literal["constant", "atom", "gate", "latch", "lasted", "before", "rose"]
    inputs: tuple[Formula, ...] = ()
    # A gate is yes with this many inputs at yes, and else no with this many at no.
    yeses: int = 0
    noes: int = 0
    delay_us: int = 0
    atom: Atom | None = None


def negation(formula: Formula) -> Formula:
    return Formula(-formula)


class Logic:
    def __init__(self) -> None:
        self.nodes = [Node("constant")] * 3
        self._numbers: dict[Node, Formula] = {}

    def atom(
        self, source: Source, name: AtomName, yes: Collection[int], no: Collection[int]
    ) -> Formula:
        if no and (not yes or min(no) < min(yes)):
            return negation(self.atom(source, name, no, yes))
        return self._add(Node("atom", atom=Atom(source, name, frozenset(yes), frozenset(no))))

    def at_least(self, count: int, formulas: Iterable[Formula]) -> Formula:
        given = list(formulas)
        count -= given.count(ALWAYS)
        inputs = sorted(formula for formula in given if abs(formula) != ALWAYS)
        if count <= 0 or count > len(inputs):
            return ALWAYS if count <= 0 else NOT_EVER
        if len(inputs) == 1:
            return inputs[0]
        return self._add(Node("gate", tuple(inputs), count, len(inputs) - count + 1))

    def any(self, *formulas: Formula) -> Formula:
        return self.at_least(1, set(formulas))

    def all(self, *formulas: Formula) -> Formula:
        return negation(self.any(*map(negation, formulas)))

    def surely(self, formula: Formula) -> Formula:
        """No, where there is no evidence."""
        return formula if abs(formula) == ALWAYS else self._add(Node("gate", (formula,), 1, 0))

    def lasted(self, formula: Formula, delay_us: int) -> Formula:
        """Yes once it has been so for the delay. Until then it stays what it was."""
        if not delay_us or abs(formula) == ALWAYS:
            return formula
        return self._add(Node("lasted", (formula,), delay_us=delay_us))

    def lately(self, formula: Formula, within_us: int) -> Formula:
        return negation(self.lasted(negation(formula), within_us))

    def before(self, formula: Formula) -> Formula:
        """The formula's value one microsecond earlier."""
        if abs(formula) == ALWAYS:
            return formula
        earlier = self._add(Node("before", (Formula(abs(formula)),), delay_us=1))
        return earlier if formula > 0 else negation(earlier)

    def rose(self, formula: Formula) -> Formula:
        """Yes for the microsecond in which it goes from no to yes."""
        if abs(formula) == ALWAYS:
            return NOT_EVER
        return self._add(Node("rose", (formula,), delay_us=1))

    def latch(self, formula: Formula, *, until: Formula) -> Formula:
        """Once yes, it stays so. `until` wins over it."""
        if formula == NOT_EVER or until == ALWAYS:
            return NOT_EVER
        if formula == ALWAYS:
            return negation(until)
        return self._add(Node("latch", (formula, until)))

    def either(self, *, yes: Formula, no: Formula) -> Formula:
        """Without evidence while neither is yes."""
        return self.any(self.surely(yes), self.all(negation(no), UNSURE))

    def under(self, formulas: Iterable[Formula]) -> Iterator[int]:
        """The numbers of the formulas, and of all their parts."""
        waiting, seen = [abs(formula) for formula in formulas], set()
        while waiting:
            if (number := waiting.pop()) not in seen:
                seen.add(number)
                yield number
                waiting += map(abs, self.nodes[number].inputs)

    def _add(self, node: Node) -> Formula:
        number = self._numbers.setdefault(node, Formula(len(self.nodes)))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number
