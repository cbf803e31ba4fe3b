"""Hypothesis strategies for tests that can afford only a few examples, so that each must be rich.

Every draw here is of a number under 100. Hypothesis draws those evenly. Into wider ranges it mixes
constants from the modules that happen to be loaded, which would change the examples between runs.
"""

import os
from random import Random

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

# By default a property test has one round, of the same examples in every run.
ROUNDS = int(os.environ.get("PSDK_TEST_SEEDS", "10")) // 10

# Without the filter, a test of one example would get the seed of zeros in every round.
SEEDS = st.lists(st.integers(0, 99), min_size=4, max_size=4).filter(any).map(bytes)
# For the details of an example that are not worth shrinking.
RANDOMS = SEEDS.map(Random)
# Nearly always true, and shrinks to false.
NEARLY_ALWAYS = st.integers(0, 49).map(bool)


def unshrunk(examples):
    """Settings for a slow test of only RANDOMS, where a smaller seed is no simpler example."""
    return settings(max_examples=examples, phases=[Phase.explicit, Phase.generate])


def long_lists(elements, length):
    """Lists that nearly always have about `length` elements, and still shrink to none."""
    return NEARLY_ALWAYS.flatmap(
        lambda long: st.lists(elements, min_size=length * long, max_size=length + 1)
    )


class DrawnRandom(Random):
    """A Random whose choices hypothesis draws, and shrinks to first options and no rare events.

    `st.randoms` would not do: its floats crowd at 0, which makes every rare event common.
    """

    def __init__(self, draw):
        super().__init__()
        self._draw = draw

    def random(self):
        return (99.5 - self._draw(st.integers(0, 99))) / 100

    def getrandbits(self, k):
        low = self._draw(st.integers(0, 2 ** min(k, 6) - 1))
        return low if k <= 6 else self.getrandbits(k - 6) << 6 | low


def examples_of(strategy, count):
    """The same examples in every run, for checking that a strategy reaches what it should."""
    found = []

    @settings(max_examples=count, derandomize=True)
    @given(strategy)
    def collect(example):
        found.append(example)

    collect()
    return found
