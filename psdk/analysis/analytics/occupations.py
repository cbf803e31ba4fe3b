"""Finds the sections that a movement has made show occupied this year.

A failure shows occupied too, and proves nothing. So the proof asked for is a movement's passing
between two neighbours: one is occupied, then the other, and the first clears before the second.
"""

import polars as pl

from psdk.analysis.analytics.recording import END, START, Recording
from psdk.analysis.analytics.scope import Scope, seconds
from psdk.model.state.derive import Traces
from psdk.model.state.meaning import ELEMENT_STATES
from psdk.model.state.traces import KEY, TIME, VALUE, after, before
from psdk.model.state.wiring import Wiring
from psdk.records import NEVER

# From worst to best.
STATUSES = ("no_data", "not_occupied", "only_failures", "unconfirmed", "proved")

# No movement enters two sections within this time, and a failure of their supply does.
_TOGETHER_US = 250_000
_TOGETHER_SECTIONS = 3
_FAILURES = ("section-occupied-alone", "section-bobbing")
# The relays of a site that loses its supply do not all drop before the rule sees it.
_SUPPLY_LEAD_US = 5_000_000

_CLEAR, _OCCUPIED = (ELEMENT_STATES.index(state) for state in ("clear", "occupied"))
_ENTERED, _CLEARED = pl.col("entered"), pl.col("cleared")
_FAILED, _PASSED = pl.col("failed"), pl.col("passed")
_FLAGS = ("entered", "cleared", "failed", "passed", "this_year")
_OCCUPATIONS = pl.Schema(
    {"key": pl.UInt32, "start": pl.Int64, "end": pl.Int64} | dict.fromkeys(_FLAGS, pl.Boolean)
)
_COUNTS = ("proofs", "failures", "unconfirmed", "known")
_TOTALS = pl.Schema({"key": pl.UInt32} | dict.fromkeys((*_COUNTS, "last_proof"), pl.Int64))


class Occupations:
    """Counts each section's occupations, window by window.

    An occupation is kept until those that began or ended about the same time are known.
    """

    def __init__(self, scope: Scope, recording: Recording, findings: pl.DataFrame) -> None:
        self._scope, self._recording = scope, recording
        self._findings = findings.select("rule", "severity", "subject", START, END.fill_null(NEVER))
        self._kept = _OCCUPATIONS.to_frame()
        self._totals = _TOTALS.to_frame()

    def add(self, traces: Traces) -> None:
        window, observed = traces.window, self._recording.observed
        keys = _sections(traces.wiring)
        trace = traces.elements.filter(KEY.is_in(list(keys.values()))).with_columns(
            start=TIME, end=after(TIME).fill_null(NEVER)
        )
        first = max(window.start, self._scope.year)
        trace = trace.with_columns(
            known=observed(traces, START.clip(first), END.clip(upper_bound=window.end + 1))
        )
        self._count(trace.filter(VALUE.is_in([_CLEAR, _OCCUPIED])).select(KEY, "known"))
        new = trace.with_columns(
            entered=before(VALUE).eq_missing(_CLEAR) & observed(traces, START - 1, START).gt(0),
            cleared=after(VALUE).eq_missing(_CLEAR),
            failed=False,
            passed=False,
            this_year=pl.col("known").gt(0),
        ).filter(VALUE.eq(_OCCUPIED))
        rows = (
            pl.concat([self._kept, new.select(*_OCCUPATIONS)])
            .group_by("key", "start")
            .agg(END.min(), pl.col(_FLAGS).any())
            .sort("start")
        )
        is_last = window.end == self._scope.known_end - 1
        settled = window.end if is_last else window.end - _TOGETHER_US
        rows = _with_passages(self._with_failures(rows, keys), traces.wiring, keys, settled)
        done = END.le(NEVER if is_last else settled - _TOGETHER_US)
        self._kept = rows.filter(~done)
        proves = _ENTERED & _PASSED & START.ge(self._scope.year)
        self._count(
            rows.filter(done, "this_year").select(
                KEY,
                proofs=proves,
                failures=_FAILED,
                unconfirmed=~proves & ~_FAILED,
                last_proof=pl.when(proves).then(START),
            )
        )

    def _count(self, rows: pl.DataFrame) -> None:
        self._totals = (
            pl.concat([self._totals, rows], how="diagonal_relaxed")
            .group_by("key")
            .agg(pl.col(_COUNTS).sum(), pl.col("last_proof").max())
        )

    def _with_failures(self, rows: pl.DataFrame, keys: dict[str, int]) -> pl.DataFrame:
        """Marks the occupations that began during a finding about their section, or all at once."""
        onsets = pl.lit(rows.filter(_ENTERED)["start"])
        near = onsets.search_sorted(START + _TOGETHER_US, side="right") - onsets.search_sorted(
            START - _TOGETHER_US, side="left"
        )
        together = _ENTERED & near.ge(max(2, min(_TOGETHER_SECTIONS, len(keys))))
        rule = pl.col("rule")
        sections = pl.DataFrame(
            list(keys.items()), {"subject": pl.String, "key": pl.UInt32}, orient="row"
        )
        own = self._findings.filter(pl.col("severity").ne("note") | rule.is_in(_FAILURES))
        cuts = self._findings.filter(rule.eq("supply-lost")).with_columns(START - _SUPPLY_LEAD_US)
        failures = (
            pl.concat(
                found.select(KEY, START, END)
                for found in (own.join(sections, on="subject"), cuts.join(sections, how="cross"))
            )
            .sort("start")
            .select(KEY, START, until=END.cum_max().over("key"))
        )
        return (
            rows.join_asof(failures, on="start", by="key", check_sortedness=False)
            .with_columns(failed=_FAILED | together | pl.col("until").gt(START).fill_null(False))
            .drop("until")
        )

    def summary(self, wiring: Wiring) -> pl.DataFrame:
        """One row for each section, with those that most need a test first."""
        keys = _sections(wiring)
        rows = [
            (keys[element.id], element.id, element.detection)
            for element in wiring.site.element
            if element.id in keys
        ]
        status = pl.lit(0)
        for index, evidence in enumerate(("known", "failures", "unconfirmed", "proofs"), 1):
            status = pl.when(pl.col(evidence) > 0).then(index).otherwise(status)
        schema = {"key": pl.UInt32, "section": pl.String, "detection": pl.String}
        return (
            pl.DataFrame(rows, schema, orient="row")
            .join(self._totals, on="key", how="left", maintain_order="left")
            .with_columns(pl.col(_COUNTS).fill_null(0))
            .with_columns(status=status)
            .sort("status", "last_proof", maintain_order=True)
            .select(
                "section",
                "detection",
                pl.col("status").replace_strict(dict(enumerate(STATUSES)), return_dtype=pl.String),
                self._scope.dated(pl.col("last_proof")),
                *("proofs", "failures", "unconfirmed"),
                known_s=seconds(pl.col("known")),
            )
        )


def _sections(wiring: Wiring) -> dict[str, int]:
    return {
        element.id: key for key, element in wiring.elements.items() if element.kind == "section"
    }


def _with_passages(
    rows: pl.DataFrame, wiring: Wiring, keys: dict[str, int], settled: int
) -> pl.DataFrame:
    """Marks both occupations of each passage whose first section has cleared by `settled`."""
    pairs = [
        (keys[section], keys[other])
        for section, others in wiring.site.neighbourhood.neighbours.items()
        for other in others
    ]
    neighbours = pl.DataFrame(pairs, {"key": pl.UInt32, "next": pl.UInt32}, orient="row")
    rows = rows.with_row_index("row")
    sound = rows.filter(~_FAILED)
    ahead = sound.filter(_ENTERED).select(next=KEY, next_row="row", next_start=START, next_end=END)
    passages = (
        sound.filter(_CLEARED, END.le(settled))
        .join(neighbours, on="key")
        .sort("end")
        .join_asof(ahead, left_on="end", right_on="next_start", by="next", check_sortedness=False)
        .filter(pl.col("next_start").gt(START + _TOGETHER_US), pl.col("next_end").gt(END))
    )
    both = pl.concat([passages["row"], passages["next_row"]])
    return rows.with_columns(passed=_PASSED | pl.col("row").is_in(both.implode())).drop("row")
