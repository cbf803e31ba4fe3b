"""Each passage of a point, a derailer or a barrier from one end to the other."""

from functools import lru_cache

import polars as pl

from psdk.model.state.meaning import ELEMENT_STATES, KINDS
from psdk.model.state.traces import TIME, VALUE, before
from psdk.model.state.wiring import WiredElement, Wiring

# `time` is the arrival, and `value` the state arrived at.
THROWS = pl.Schema({"key": pl.UInt32, "time": pl.Int64, "value": pl.Int8, "began": pl.Int64})
_BETWEEN = [ELEMENT_STATES.index(kind.between) for kind in KINDS.values() if kind.between]
ENDS = [
    ELEMENT_STATES.index(end) for kind in KINDS.values() if kind.between for end in kind.deciding
]


def shows_throws(element: WiredElement) -> bool:
    """Whether each end has lines of its own. A changeover contact has no middle."""
    kind = KINDS[element.kind]
    ends = {wired.lines for wired in element.information if wired.name in kind.deciding}
    return bool(kind.between) and len(ends) == 2


@lru_cache(8)
def thrown(wiring: Wiring) -> list[int]:
    """The keys of the elements whose throws show."""
    return [key for key, element in wiring.elements.items() if shows_throws(element)]


def throws(states: pl.DataFrame, start: int) -> pl.DataFrame:
    """The throws that end from `start` on. One that was partly unknown or invalid is none.

    `states` is a trace of elements whose throws show, with two rows each from before `start`.
    """
    passed_between = before(VALUE).is_in(_BETWEEN)
    origin = pl.when(passed_between).then(before(before(VALUE))).otherwise(before(VALUE))
    return states.with_columns(
        began=pl.when(passed_between).then(before(TIME)).otherwise(TIME)
    ).filter(TIME.ge(start), VALUE.is_in(ENDS), origin.is_in(ENDS), origin.ne(VALUE))
