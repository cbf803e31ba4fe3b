"""Simulated time and chance."""

from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import TypeVar

T = TypeVar("T")


class Agenda:
    def __init__(self, now: int) -> None:
        self.now = now
        self._due: list[tuple[int, int, Callable[[], object]]] = []
        self._turns = count()

    def at(self, time: int, action: Callable[[], object]) -> None:
        heappush(self._due, (max(time, self.now), next(self._turns), action))

    def after(self, delay_ms: float, action: Callable[[], object]) -> None:
        self.at(self.now + round(delay_ms), action)

    def run_until(self, time: int) -> None:
        while self._due and self._due[0][0] <= time:
            self.now, _, action = heappop(self._due)
            action()
        self.now = max(self.now, time)


class Dice:
    """Uses only `random()`, which alone Python promises to keep the same for a seed."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._random = Random(f"{seed} {purpose}").random

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()

    def pick(self, choices: Sequence[T]) -> T:
        return choices[int(self._random() * len(choices))]
