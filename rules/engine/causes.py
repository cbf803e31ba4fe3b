"""Which episodes explain which. The numbers in the comments are those of docs/concepts/rules.md."""

import polars as pl

from psdk.model.state.traces import Window
from psdk.records import NEVER

from ..language.pack import Pack
from .episodes import END, EPISODES, RAISED, START


def causes_in(pack: Pack, window: Window, current: pl.DataFrame, grace_us: int) -> pl.DataFrame:
    """The episodes that can explain something in this window."""
    explaining = pl.col("rule").is_in([rule.id for rule in pack.rules.values() if rule.explains])
    recent = window.memory.get("causes", EPISODES.to_frame())
    # Contacts bounce: a cause that returns within the grace counts from its first start.
    apart = END.shift().over("rule", "key") + grace_us < START
    causes = (
        pl.concat([recent, current.filter(explaining)])
        .sort("rule", "key", "raised")
        .with_columns(run=apart.fill_null(True).cum_sum())
        .with_columns(START.min().over("run"))
    )
    needed = causes.filter(END.ne(NEVER) & END.max().over("run").gt(window.end - grace_us))
    window.memory["causes"] = needed.unique("run", keep="last").drop("run")
    window.expect(needed["end"] + grace_us)
    return causes.drop("run")


def explain(
    pack: Pack, effects: pl.DataFrame, causes: pl.DataFrame, grace_us: int, now: int
) -> pl.DataFrame:
    """The effects, with `caused_by` as it stands now. It is final for one that has ended.

    An effect that has a cause already keeps it.
    """
    if causes.is_empty():
        return effects
    explains = pl.DataFrame(
        [(cause.id, effect) for cause in pack.rules.values() for effect in cause.explains],
        {"cause": pl.String, "rule": pl.String},
        orient="row",
    )
    effects = effects.with_row_index("effect")
    causes = causes.sort("start", "raised").select(
        pl.col("lines", "channel", "gravity", "start", "raised", "end").name.prefix("cause_"),
        cause="rule",
        cause_key="key",
        turn=pl.int_range(pl.len()),
    )
    part = ["cause", "cause_key"]
    cause_lines = causes.unique(part, keep="last").explode("cause_lines")
    channel, cause_channel = pl.col("channel"), pl.col("cause_channel")
    # An open effect has lasted beyond now.
    reach = pl.when(END.eq(NEVER)).then(now + 1).otherwise(END)
    # 1 and 2: the parts that could explain each effect.
    pairs = (
        effects.join(explains, on="rule")
        .explode("lines")
        .join(cause_lines, left_on=["cause", "lines"], right_on=["cause", "cause_lines"])
        .filter(channel.eq(0) | cause_channel.eq(0) | channel.eq(cause_channel))
        .filter(pl.col("cause_gravity").ge(pl.col("gravity")) | reach.le(START + grace_us))
        .select(
            "effect",
            *part,
            START,
            END,
            started_by=pl.max_horizontal(RAISED, START + grace_us),
            raised_by=pl.when(END.eq(NEVER) | END.eq(RAISED)).then(END).otherwise(END - 1),
        )
        .unique()
    )
    # 3 and 5: of a part's episodes that came in time, the last one lasts longest.
    for limit, column in (("started_by", "cause_start"), ("raised_by", "cause_raised")):
        turns = causes.sort(column, "turn").select(
            *part, column, pl.col("turn").alias(f"turn_{limit}")
        )
        pairs = (
            pairs.sort(limit)
            .join_asof(turns, left_on=limit, right_on=column, by=part, check_sortedness=False)
            .drop_nulls()
        )
    cause_end = pl.col("cause_end")
    found = (
        pairs.with_columns(turn=pl.min_horizontal("turn_started_by", "turn_raised_by"))
        .join(causes.select("turn", cause_end), on="turn")
        .filter((cause_end.gt(START) | END.eq(START)) & reach.le(cause_end + grace_us))  # 4
        .group_by("effect")
        .agg(pl.col("cause").min())
    )
    return (
        effects.join(found, on="effect", how="left")
        .with_columns(caused_by=pl.coalesce("caused_by", "cause"))
        .drop("effect", "cause")
    )
