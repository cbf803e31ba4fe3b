"""The simulated clock with its scheduled actions, and repeatable random numbers."""

from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import TypeVar

T = TypeVar("T")


class Clock:
    def __init__(self, now: int) -> None:
        self.now = now
        self._due: list[tuple[int, int, Callable[[], object]]] = []
        self._turns = count()

    def at(self, time: int, action: Callable[[], object]) -> None:
        heappush(self._due, (max(time, self.now), next(self._turns), action))

    def after(self, delay_ms: float, action: Callable[[], object]) -> None:
        self.at(self.now + round(delay_ms), action)

    def every(self, period_ms: int, action: Callable[[], object]) -> Callable[[], None]:
        """Run an action now and once every period. Return the function that stops it."""
        stopped: list[bool] = []

        def repeat() -> None:
            if not stopped:
                self.after(period_ms, repeat)
                action()

        repeat()
        return lambda: stopped.append(True)

    def run_until(self, time: int) -> None:
        while self._due and self._due[0][0] <= time:
            self.now, _, action = heappop(self._due)
            action()
        self.now = max(self.now, time)


class SeededRandom:
    """Random numbers from `random()` only, the one method that Python keeps the same for a seed."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._random = Random(f"{seed} {purpose}").random

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()

    def pick(self, choices: Sequence[T]) -> T:
        return choices[int(self._random() * len(choices))]
