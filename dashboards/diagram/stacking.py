"""Finds the order of the rows, from top to bottom, that costs least."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate
from random import Random

# Rows are numbered from 0. This one lies above them all, so that every cost is about three rows.
TOP = -1
_TRIES = 240


class Stacking:
    def __init__(self, fixed: list[int]) -> None:
        """Begin a search, in which the rows in `fixed` keep that order."""
        self._fixed = fixed
        self._costs: dict[tuple[int, int, int], float] = defaultdict(float)
        self._joined: dict[int, list[int]] = defaultdict(list)
        self._about: dict[int, list[tuple[int, int, int, float]]] = defaultdict(list)

    def join(self, one: int, other: int) -> None:
        self._joined[one].append(other)
        self._joined[other].append(one)

    def charge(self, one: int, middle: int, other: int, cost: float) -> None:
        """Add a cost for `middle` lying between the other two rows."""
        if len({one, middle, other}) == 3:
            self._costs[min(one, other), middle, max(one, other)] += cost

    def best(self, by_weight: list[int]) -> list[int]:
        """Build an order row by row. Then take out a few neighbours, and put them back."""
        for rows, cost in self._costs.items():
            for row in rows:
                self._about[row].append((*rows, cost))
        order, random = [TOP, *self._fixed], Random(0)
        self._insert(order, self._outward(by_weight), None)
        least = sum(min(cost, 0) for cost in self._costs.values())
        cost, broken = self._judge(order)
        for _ in range(_TRIES):
            if cost <= least or not broken:
                break
            taken = self._around(random.choice(broken), random)
            trial = [row for row in order if row not in taken]
            self._insert(trial, taken, random)
            change = self._cost_of(trial, taken) - self._cost_of(order, taken)
            if change <= 0:
                order = trial
            if change < 0:
                cost, broken = self._judge(order)
        return order[1:]

    def _outward(self, by_weight: list[int]) -> list[int]:
        """Order the rows so that each follows one that it is joined to, the weightiest first."""
        rank = {row: index for index, row in enumerate(by_weight)}
        left, found = set(by_weight) - set(self._fixed), list[int]()
        near = {other for row in self._fixed for other in self._joined[row]}
        while left:
            row = min(near & left or left, key=rank.__getitem__)
            left.remove(row)
            near.update(self._joined[row])
            found.append(row)
        return found

    def _around(self, rows: tuple[int, ...], random: Random) -> list[int]:
        taken = [random.choice([row for row in rows if row != TOP])]
        for _ in range(random.choice((0, 2, 4, 8, 24))):
            row = random.choice(self._joined[random.choice(taken)] or taken)
            if row not in taken:
                taken.append(row)
        taken += [row for row in rows if row not in (TOP, *taken) and random.random() < 0.5]
        return [row for row in taken[:: random.choice((1, -1))] if row not in self._fixed]

    def _insert(self, order: list[int], rows: Iterable[int], random: Random | None) -> None:
        for row in rows:
            at = {placed: index for index, placed in enumerate(order)}
            # The cost of going in just below order[n] is the sum of these up to n.
            steps = [0.0] * (len(order) + 1)
            for first, middle, other, cost in self._about[row]:
                if middle == row:
                    if first in at and other in at:
                        low, high = sorted((at[first], at[other]))
                        steps[low] += cost
                        steps[high] -= cost
                elif middle in at and (far := other if first == row else first) in at:
                    steps[at[middle]] += cost if at[far] < at[middle] else -cost
            costs = list(accumulate(steps[:-1]))
            lowest = min(costs)
            places = [index for index, cost in enumerate(costs) if cost <= lowest]
            order.insert((random.choice(places) if random else places[-1]) + 1, row)

    def _judge(self, order: list[int]) -> tuple[float, list[tuple[int, ...]]]:
        at = {placed: index for index, placed in enumerate(order)}
        total, broken = 0.0, list[tuple[int, ...]]()
        for (first, middle, other), cost in self._costs.items():
            between = (at[first] < at[middle]) == (at[middle] < at[other])
            total += cost * between
            if between == (cost > 0):
                broken.append((first, middle, other))
        return total, broken

    def _cost_of(self, order: list[int], rows: list[int]) -> float:
        at = {placed: index for index, placed in enumerate(order)}
        terms = {term for row in rows for term in self._about[row]}
        return sum(
            cost
            for first, middle, other, cost in terms
            if (at[first] < at[middle]) == (at[middle] < at[other])
        )
