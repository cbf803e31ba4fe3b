"""From the truth of the rules' parts to their episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.traces import KEY, TIME, VALUE, Window, after, lasting, latest
from psdk.records import NEVER, SEVERITIES

from ..language.pack import Rule
from ..language.vitals import NO, YES, Part

_DESCRIBED: dict[str, pl.DataType] = {
    "key": pl.UInt32(),
    "rule": pl.String(),
    "subject": pl.String(),
    "detail": pl.String(),
    "lines": pl.List(pl.UInt32),
    "channel": pl.Int8(),
    "masked": pl.Boolean(),
    "gravity": pl.Int8(),
    "message": pl.String(),
    # How long before its start the records bear on it.
    "lead": pl.Int64(),
}
# An open episode ends NEVER. One whose delay is still running is also raised NEVER.
EPISODES = pl.Schema(
    _DESCRIBED
    | dict.fromkeys(("start", "raised", "end"), pl.Int64())
    | {"caused_by": pl.String(), "family": pl.String()}
)
START, RAISED, END = pl.col("start"), pl.col("raised"), pl.col("end")
# With `once`, an episode ends as it is raised. One that `explains` counts while its delay runs.
TERMS = pl.Schema({"key": pl.UInt32, "delay": pl.Int64, "once": pl.Boolean, "explains": pl.Boolean})


@dataclass(frozen=True)
class Case:
    """One part of one subject, under one rule."""

    rule: Rule
    part: Part
    severity: str
    template: str
    numbers: Mapping[str, float]
    lead_us: int = 0
    blames: Sequence[str] = ()


class Family(Protocol):
    """Parts that are judged together, each under its own key."""

    name: str

    def proposals(self, seen: Seen) -> pl.DataFrame:
        """Each part's truth, and when that `began`."""

    def terms(self, keys: pl.Series) -> pl.DataFrame: ...

    def case(self, key: int) -> Case | None:
        """None if this version of the site does not have the part, or has switched it off."""

    def worded(self, seen: Seen, episodes: pl.DataFrame) -> pl.DataFrame:
        """With a message in place of each template."""


def episodes_of(family: Family, seen: Seen, still_open: pl.DataFrame) -> pl.DataFrame:
    """The episodes that reach into the window, given those that were open before it."""
    window = seen.window
    proposals = _proposals(family, seen)
    # NO and no evidence only differ for a part that has been YES, so they need not be kept.
    if not proposals["value"].eq(YES).any() and is_calm(family.name, window):
        return EPISODES.to_frame()

    truth = window.settle(f"{family.name}/truth", proposals)
    terms = family.terms(truth.filter(VALUE.eq(YES))["key"].unique())
    rows = truth.join(terms, on="key", how="left", maintain_order="left")
    matured, once = lasting(rows, pl.col("delay"), VALUE.eq(YES)), pl.col("once")
    window.expect(matured["time"])
    was_raised = KEY.is_in(pl.concat([matured.filter(~once)["key"], still_open["key"]]).implode())
    raised = window.settle(
        f"{family.name}/raised",
        truth.filter(was_raised, VALUE.eq(NO)),
        matured.filter(~once).select(truth.columns),
    )
    spans = raised.with_columns(end=after(TIME).fill_null(NEVER)).filter(VALUE.eq(YES))
    instants = matured.filter(once, TIME.le(window.end)).with_columns(end=TIME)
    waiting = (
        latest(rows)
        .filter(VALUE.eq(YES), "explains", ~once)
        .join(spans.filter(END.eq(NEVER)), on="key", how="anti")
        .with_columns(time=NEVER, end=NEVER)
    )
    new = (
        pl.concat([each.select(spans.columns) for each in (spans, instants, waiting)])
        .filter(TIME.ge(window.start))
        .rename({"began": "start", "time": "raised"})
    )
    carried = still_open.drop("end").join(spans.select(KEY, END, raised=TIME), on=["key", "raised"])
    if new.is_empty():
        return carried.select(*EPISODES)
    described = family.worded(seen, new.join(_described(family, new["key"].unique()), on="key"))
    described = described.with_columns(
        caused_by=pl.lit(None, pl.String), family=pl.lit(family.name)
    )
    return pl.concat([carried.select(*EPISODES), described.select(*EPISODES)])


def is_calm(family: str, window: Window) -> bool:
    """No episode is open, and no delay is running."""
    traces = (window.memory.get(f"{family}/{each}") for each in ("truth", "raised"))
    return not any(each is not None and each["value"].eq(YES).any() for each in traces)


def _proposals(family: Family, seen: Seen) -> pl.DataFrame:
    proposals = family.proposals(seen).cast({"key": pl.UInt32, "value": pl.Int8})
    known = seen.window.memory.get(f"{family.name}/truth")
    if known is None or seen.window.start != seen.wiring.since:
        return proposals
    # A rebuild ends the episodes of what it takes away.
    gone = known.filter(
        pl.Series([family.case(key) is None for key in known["key"]], dtype=pl.Boolean)
    )
    return pl.concat([proposals, gone.with_columns(value=pl.lit(NO, pl.Int8))])


def _described(family: Family, keys: pl.Series) -> pl.DataFrame:
    rows = []
    for key in keys:
        if case := family.case(key):
            part, gravity = case.part, SEVERITIES.index(case.severity)
            named = (case.rule.id, part.subject, part.detail, list(part.lines), part.channel)
            rows.append((key, *named, part.masked, gravity, case.template, case.lead_us))
    return pl.DataFrame(rows, _DESCRIBED, orient="row")
