"""Folds nested formulas into one weighted gate, so that the loop has fewer nodes to work out.

A gate is yes once its inputs' weights for yes reach a threshold, and else no likewise. Alternatives
can take in one such gate of any shape, if each of the others outweighs it.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

# A weight for each value of a formula: no, no evidence, and yes.
Weights = tuple[int, ...]


class Term(NamedTuple):
    number: int
    for_yes: Weights
    for_no: Weights


class Threshold(NamedTuple):
    """The weights never reach both `yeses` and `noes`."""

    terms: Sequence[Term]
    yeses: int
    noes: int

    @classmethod
    def at_least(cls, count: int, formulas: Sequence[int]) -> "Threshold":
        return cls([_term(formula, 1, 1) for formula in formulas], count, len(formulas) - count + 1)

    @property
    def heaviest(self) -> int:
        """The most that either side can add up to."""
        return max(self._most_for_no(), self.negated()._most_for_no())

    def negated(self) -> "Threshold":
        terms = [Term(number, for_no, for_yes) for number, for_yes, for_no in self.terms]
        return Threshold(terms, self.noes, self.yeses)

    def surely(self) -> "Threshold":
        """No unless it is yes: the weights for no are what is lacking for yes."""
        terms = [
            Term(number, for_yes, tuple(max(for_yes) - weight for weight in for_yes))
            for number, for_yes, _ in self.terms
        ]
        most = sum(max(term.for_yes) for term in terms)
        return Threshold(terms, self.yeses, most - self.yeses + 1)

    def or_any_of(self, formulas: Iterable[int]) -> "Threshold":
        """Each of the formulas is enough for yes, and none can be done without for no."""
        weight = self._most_for_no() - self.noes + 1
        others = [_term(formula, self.yeses, weight) for formula in formulas]
        return Threshold([*self.terms, *others], self.yeses, self.noes + weight * len(others))

    def _most_for_no(self) -> int:
        return sum(max(term.for_no) for term in self.terms)


def _term(formula: int, for_yes: int, for_no: int) -> Term:
    step = 1 if formula > 0 else -1
    return Term(abs(formula), (0, 0, for_yes)[::step], (for_no, 0, 0)[::step])
