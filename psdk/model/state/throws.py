"""Each passage of a point, a derailer or a barrier from one end to the other."""

from functools import lru_cache

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.meaning import ELEMENT_STATES, KINDS
from psdk.model.state.traces import KEY, TIME, VALUE, before
from psdk.model.state.wiring import WiredElement, Wiring

# `time` is the arrival, and `value` the state arrived at.
THROWS = pl.Schema({"key": pl.UInt32, "time": pl.Int64, "value": pl.Int8, "began": pl.Int64})
_BETWEEN = [ELEMENT_STATES.index(each.between) for each in KINDS.values() if each.between]
_ENDS = [ELEMENT_STATES.index(end) for k in KINDS.values() if k.between for end in k.deciding]


def shows_throws(element: WiredElement) -> bool:
    """A changeover contact has no middle, so it does not."""
    kind = KINDS[element.kind]
    ends = {each.lines for each in element.information if each.name in kind.deciding}
    return bool(kind.between) and len(ends) == 2


@lru_cache(8)
def _thrown(wiring: Wiring) -> list[int]:
    return [key for key, each in wiring.elements.items() if shows_throws(each)]


def throws(seen: Seen) -> pl.DataFrame:
    """Those that end within the window. One that was partly unknown or invalid is none."""
    trace = seen.recent_states.filter(KEY.is_in(_thrown(seen.wiring)))
    passed_between = before(VALUE).is_in(_BETWEEN)
    origin = pl.when(passed_between).then(before(before(VALUE))).otherwise(before(VALUE))
    return trace.with_columns(
        began=pl.when(passed_between).then(before(TIME)).otherwise(TIME)
    ).filter(TIME.ge(seen.window.start), VALUE.is_in(_ENDS), origin.is_in(_ENDS), origin.ne(VALUE))
