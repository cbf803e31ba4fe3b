"""Tables made from the findings: the exceptions, repeat offenders, and the time to repair."""

import polars as pl

from psdk.analysis.analytics.recording import END, START, Stretches
from psdk.analysis.analytics.scope import Scope, seconds
from psdk.records import NEVER, SEVERITIES

_RAISED, _SEVERITY = pl.col("raised"), pl.col("severity")
_IS_ALARM = _SEVERITY.ne("note") & pl.col("caused_by").is_null()
# The first records after a gap say how things stand, not when they came to be so.
_RESUMING_US = 1_000_000


def exceptions(
    findings: pl.DataFrame, scope: Scope, grace_us: int, sources: Stretches
) -> pl.DataFrame:
    """The findings that were open at any time in the period, each cause before its effects."""
    rows = (
        findings.filter(END.fill_null(NEVER).gt(scope.start) | _RAISED.ge(scope.start))
        .sort(
            -_SEVERITY.replace_strict(SEVERITIES, range(3), return_dtype=pl.Int8),
            *("raised", "rule", "subject"),
        )
        .with_row_index("id")
    )
    number, under = pl.col("id"), pl.col("under")
    rows = rows.join(_root_causes(rows, grace_us), on="id", how="left").sort(
        pl.coalesce(under, number), under.is_not_null(), number
    )
    return rows.select(
        number=under.is_null().cum_sum(),
        effect=under.is_not_null(),
        alarm=_IS_ALARM,
        new=_RAISED.ge(scope.start),
        supposed=~sources.covers(_RAISED, _RAISED + 1),
        **{name: pl.col(name) for name in ("severity", "rule", "subject")},
        **{name: scope.dated(pl.col(name)) for name in ("start", "raised", "end")},
        lasted_s=seconds(END.fill_null(scope.known_end).sub(_RAISED)),
        **{
            name: pl.col(name) for name in ("caused_by", "message", "advice", "lines", "proof_from")
        },
    )


def _root_causes(rows: pl.DataFrame, grace_us: int) -> pl.DataFrame:
    """Links each explained finding to the finding at its root; `caused_by` names only a rule."""
    causes = rows.filter(pl.col("caused_by").ne_missing(pl.col("rule"))).select(
        "lines", caused_by="rule", under="id", cause_start=START, cause_end=END.fill_null(NEVER)
    )
    # A cause that `leads_to` its effect may have ended before that began.
    lasts, under = pl.col("cause_end").gt(START), pl.col("under")
    cause = pl.coalesce(under.filter(lasts).min(), under.sort_by("cause_end", under).last())
    direct = (
        rows.drop_nulls("caused_by")
        .select("id", "caused_by", "lines", START, by=pl.max_horizontal(_RAISED, START + grace_us))
        .explode("lines")
        .sort("by")
        .join_asof(
            causes.explode("lines").sort("cause_start"),
            left_on="by",
            right_on="cause_start",
            by=["caused_by", "lines"],
            check_sortedness=False,
        )
        .drop_nulls("under")
        .group_by("id")
        .agg(cause)
    )
    roots = direct
    for _ in range(rows["caused_by"].n_unique()):
        further = roots.join(direct, left_on="under", right_on="id", how="left")
        roots = further.select("id", under=pl.coalesce("under_right", "under"))
    # Users' rules may explain each other in a circle, which has no root.
    return roots.join(direct, left_on="under", right_on="id", how="anti")


def _raised(findings: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    return findings.filter(_IS_ALARM, _RAISED.ge(scope.look_back))


def days(findings: pl.DataFrame, scope: Scope, recorded: Stretches) -> pl.DataFrame:
    counts = (
        _raised(findings, scope)
        .group_by(day=scope.day_of(_RAISED))
        .agg(malfunctions=_SEVERITY.eq("malfunction").sum(), faults=_SEVERITY.eq("fault").sum())
    )
    return (
        scope.days.select(
            "day", length_s=seconds(END - START), recorded_s=seconds(recorded.within(START, END))
        )
        .join(counts, on="day", how="left", maintain_order="left")
        .fill_null(0)
    )


def offenders(findings: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """The subjects that raised more than one alarm in the look-back."""
    return (
        _raised(findings, scope)
        .group_by("subject")
        .agg(
            alarms=pl.len(),
            malfunctions=_SEVERITY.eq("malfunction").sum(),
            faults=_SEVERITY.eq("fault").sum(),
            days=scope.day_of(_RAISED).n_unique(),
            in_period=_RAISED.ge(scope.start).sum(),
            first=_RAISED.min(),
            last=_RAISED.max(),
            rules=pl.col("rule").unique().sort().str.join(", "),
        )
        .filter(pl.col("alarms").gt(1))
        .with_columns(scope.dated(pl.col("first", "last")))
        .sort("alarms", "days", "subject", descending=[True, True, False])
    )


def repairs(findings: pl.DataFrame, scope: Scope, recorded: Stretches) -> pl.DataFrame:
    """Times to repair: one row for all rules, whose `rule` is null, and then one for each rule."""
    lasts = END.fill_null(NEVER)
    both_seen = recorded.covers(START - _RESUMING_US, START) & recorded.covers(
        END.fill_null(START) - _RESUMING_US, END.fill_null(START)
    )
    rows = findings.filter(
        _IS_ALARM, lasts.gt(scope.look_back) | _RAISED.ge(scope.look_back)
    ).select(
        "rule",
        "subject",
        took=END - _RAISED,
        case=pl.when(END.is_null())
        .then(pl.lit("open"))
        .when(END.eq(_RAISED))
        .then(pl.lit("instantaneous"))
        .when(both_seen)
        .then(pl.lit("repaired"))
        .otherwise(pl.lit("unrecorded")),
    )
    case = pl.col("case")
    took, subject = (pl.col(column).filter(case.eq("repaired")) for column in ("took", "subject"))
    figures = {
        "repaired": took.len(),
        "median_s": seconds(took.median()),
        "mean_s": seconds(took.mean()),
        "longest_s": seconds(took.max()),
        "longest_subject": subject.sort_by(took, subject).last(),
        **{name: case.eq(name).sum() for name in ("open", "instantaneous", "unrecorded")},
    }
    by_rule = rows.group_by("rule").agg(**figures)
    return pl.concat(
        [
            rows.select(rule=pl.lit(None, pl.String), **figures),
            by_rule.sort("median_s", "rule", descending=[True, False], nulls_last=True),
        ]
    )
