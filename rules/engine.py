"""Runs the rules over one window after another. All that it remembers is in the window's memory."""

from collections.abc import Sequence
from string import Formatter

import polars as pl

from psdk.model.derive import Seen
from psdk.model.traces import Memory
from psdk.records import FINDINGS, NEVER, SEVERITIES

from .causes import causes_in, explain
from .episodes import END, EPISODES, RAISED, START, episodes_of
from .pack import Pack, Rule, Verdict

_RULE, _CAUSED_BY = pl.col("rule"), pl.col("caused_by")
_ALL_EXPLAINED = pl.when(_CAUSED_BY.is_not_null().all()).then(_CAUSED_BY.min())


def judge(pack: Pack, seen: Seen, line_names: Sequence[str]) -> pl.DataFrame:
    """The findings that ended within the window. They are final."""
    window, grace_us = seen.window, seen.wiring.timeout_us
    remembered = window.memory.get("episodes", EPISODES.to_frame())
    still_open = remembered.filter(END.eq(NEVER))
    current = pl.concat(
        episodes_of(rule, seen, line_names, still_open.filter(_RULE.eq(rule.id)))
        for rule in pack.rule
    )
    if current.is_empty():
        return FINDINGS.to_frame()

    causes = causes_in(pack, window, current, grace_us)
    effects = explain(pack, current.filter(RAISED.ne(NEVER)), causes, grace_us, window.end)
    window.expect(effects["start"] + grace_us)
    episodes = _grouped(pl.concat([remembered.filter(END.ne(NEVER)), effects]))
    lasts = END.max().over("finding").eq(NEVER)
    # A part may flap for months under one open finding, so its ended episodes are kept as one.
    window.memory["episodes"] = (
        episodes.filter(lasts)
        .group_by("finding", "key", END.eq(NEVER).alias("open"), maintain_order=True)
        .agg(
            pl.exclude("finding", "key", "start", "raised", "end", "caused_by").first(),
            START.min(),
            RAISED.min(),
            END.max(),
            _ALL_EXPLAINED,
        )
        .select(*EPISODES)
    )
    return _findings(pack, episodes.filter(~lasts))


def open_findings(pack: Pack, memory: Memory) -> pl.DataFrame:
    return _findings(pack, _grouped(memory.get("episodes", EPISODES.to_frame())))


def _grouped(episodes: pl.DataFrame) -> pl.DataFrame:
    """Number the findings: episodes of one subject belong together if they overlap or touch."""
    reach = END.cum_max().shift().over("rule", "subject")
    return episodes.sort("rule", "subject", "raised").with_columns(
        finding=RAISED.gt(reach).fill_null(True).cum_sum()
    )


def _findings(pack: Pack, episodes: pl.DataFrame) -> pl.DataFrame:
    if episodes.is_empty():
        return FINDINGS.to_frame()
    merged = episodes.group_by("finding").agg(
        pl.col("rule", "subject").first(),
        pl.col("masked").all(),
        START.min(),
        RAISED.min(),
        END.max(),
        _ALL_EXPLAINED,
        gravity=pl.col("gravity").max(),
        parts=pl.col("detail").unique().sort().str.join("; "),
    )
    message = pl.coalesce(
        pl.when(_RULE.eq(rule.id)).then(
            pl.when("masked")
            .then(_message(rule, rule.masked or rule))
            .otherwise(_message(rule, rule))
        )
        for rule in pack.rule
    )
    return merged.with_columns(
        END.replace(NEVER, None),
        severity=pl.lit(pl.Series(SEVERITIES)).gather("gravity"),
        message=message,
    ).select(*FINDINGS)


def _message(rule: Rule, verdict: Verdict) -> pl.Expr:
    numbers = rule.block.model_dump()
    pieces = []
    for text, field, _, _ in Formatter().parse(verdict.message):
        pieces.append(pl.lit(text))
        if field:
            pieces.append(pl.lit(str(numbers[field])) if field in numbers else pl.col(field))
    return pl.concat_str(pieces)
