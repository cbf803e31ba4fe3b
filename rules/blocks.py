"""The building blocks of rules. Each gives the truth of its parts, and when that `began`."""

from typing import Annotated, Literal

import polars as pl
from pydantic import Field

from psdk.model.derive import Seen
from psdk.model.document import Milliseconds, Table
from psdk.model.meaning import SOUND
from psdk.model.traces import KEY, TIME, VALUE, after, before
from psdk.model.wiring import Wiring
from psdk.records import NEVER

from .conditions import CONDITIONS, EVENTS, PartOf, truth

BEGAN = pl.col("began")


class Held(Table):
    """A condition that has held for a time."""

    condition: str
    for_ms: Milliseconds | Literal["validity_timeout"] = 0

    @property
    def part(self) -> PartOf:
        return CONDITIONS[self.condition].part

    def delay_us(self, wiring: Wiring) -> int:
        return wiring.timeout_us if self.for_ms == "validity_timeout" else self.for_ms * 1000

    def proposals(self, seen: Seen, name: str) -> pl.DataFrame:
        began = TIME.clip(lower_bound=seen.window.start)
        return CONDITIONS[self.condition].proposals(seen).with_columns(began=began)


class Repeated(Table):
    """So many events within a time."""

    event: str
    times: Annotated[int, Field(ge=2)]
    within_ms: Annotated[Milliseconds, Field(gt=0)]

    @property
    def part(self) -> PartOf:
        return EVENTS[self.event].part

    def delay_us(self, wiring: Wiring) -> int:
        return 0

    def proposals(self, seen: Seen, name: str) -> pl.DataFrame:
        window, span = seen.window, self.within_ms * 1000
        trace = EVENTS[self.event].trace(seen)
        sound = VALUE.is_in(SOUND)
        steps = trace.filter(TIME.ge(window.start) & sound & before(sound)).select(KEY, TIME)
        recent = window.memory.get(f"{name}/recent", steps.clear())
        steps = pl.concat([recent, steps]).sort("key", maintain_order=True)
        window.memory[f"{name}/recent"] = steps.filter(TIME.gt(window.end - span))

        back = self.times - 1
        full = steps.with_columns(
            value=1, began=pl.when(KEY.eq(KEY.shift(back))).then(TIME.shift(back))
        ).filter((TIME - BEGAN).lt(span))
        expiries = full.filter(after(TIME).fill_null(NEVER) > BEGAN + span)
        busy = window.settle(
            f"{name}/busy", full, expiries.with_columns(time=BEGAN + span, value=0)
        )

        soundness = trace.join(busy, on="key", how="semi").select(KEY, TIME, sound=sound)
        return (
            pl.concat([busy, soundness], how="diagonal")
            .sort("key", "time")
            .with_columns(pl.col("value", "began", "sound").forward_fill().over("key"))
            .filter(pl.col("sound").is_not_null())
            .select(KEY, TIME, truth(VALUE.eq(1), pl.col("sound")), BEGAN)
        )
