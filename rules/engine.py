"""Runs the rules over one window after another. All that it remembers is in the window's memory."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import polars as pl

from psdk.model.derive import Model, Seen
from psdk.model.traces import Memory, Window
from psdk.model.wiring import Wiring, new_keys
from psdk.records import FINDINGS, NEVER, SEVERITIES

from .causes import causes_in, explain
from .episodes import END, EPISODES, RAISED, START, Family, episodes_of
from .field_family import FieldFamily, FieldPlan
from .logic import Logic
from .pack import Pack
from .railway import Railway
from .vital_family import VitalFamily
from .wording import PARTS

log = logging.getLogger("psdk")

_CAUSED_BY = pl.col("caused_by")
_ALL_EXPLAINED = pl.when(_CAUSED_BY.is_not_null().all()).then(_CAUSED_BY.min())
# The last time that each rule failed: the end of that window, the error, and if it still does.
FAILURES = pl.Schema({"rule": pl.String, "time": pl.Int64, "error": pl.String, "lasts": pl.Boolean})


class Engine:
    def __init__(self, pack: Pack, model: Model, line_names: Sequence[str]) -> None:
        self._pack, self.model, self._line_names = pack, model, line_names
        stated = [each for each in pack.rules.values() if each.each]
        named = {each: index for index, each in enumerate(line_names)}
        # The versions share their numbering, so that what is remembered survives a rebuild.
        logic, keys = Logic(), new_keys()
        self.plans = {
            each: FieldPlan(stated, Railway(each, logic), named, keys) for each in model.wirings
        }
        self.families = cache(self._families)
        self._field_family = cache(lambda wiring, rules: FieldFamily(self.plans[wiring], rules))

    def judge(self, seen: Seen) -> pl.DataFrame:
        """The findings that ended within the window. They are final."""
        seen = seen.looking_back()
        window, grace_us = seen.window, seen.wiring.timeout_us
        remembered = window.memory.get("episodes", EPISODES.to_frame())
        current = pl.concat(self._episodes(seen, remembered.filter(END.eq(NEVER))))
        if current.is_empty():
            return FINDINGS.to_frame()

        causes = causes_in(self._pack, window, current, grace_us)
        effects = explain(
            self._pack, current.filter(RAISED.ne(NEVER)), causes, grace_us, window.end
        )
        window.expect(effects["start"] + grace_us)
        episodes = _grouped(
            pl.concat([remembered.filter(END.ne(NEVER)), effects.select(*EPISODES)])
        )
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
        return _findings(self._pack, episodes.filter(~lasts))

    def _families(self, wiring: Wiring) -> list[VitalFamily]:
        rules = (each for each in self._pack.rules.values() if not each.each)
        return [VitalFamily(each, wiring, self._line_names) for each in rules]

    def _episodes(self, seen: Seen, still_open: pl.DataFrame) -> Iterator[pl.DataFrame]:
        """A rule that fails is tried again in each window. Its open findings stay open."""
        open_in = still_open.partition_by("family", as_dict=True)
        nothing = still_open.clear()

        def attempt(family: Family, *, keep: bool = True) -> pl.DataFrame | Exception:
            window = Window(seen.window.start, seen.window.end, seen.window.memory)
            try:
                found = episodes_of(
                    family, replace(seen, window=window), open_in.get((family.name,), nothing)
                )
            except (Exception, pl.exceptions.PanicException) as error:
                return error if isinstance(error, Exception) else RuntimeError(str(error))
            if keep:
                seen.window.memory = window.memory
                seen.window.due = min(seen.window.due, window.due)
            return found

        plan = self.plans[seen.wiring]
        failed = {rule: each.error for rule, each in plan.coverage.items() if each.error}
        for family in self.families(seen.wiring):
            if isinstance(found := attempt(family), Exception):
                failed[family.name], found = repr(found), open_in.get((family.name,), nothing)
            yield found
        sound = tuple(rule for rule, each in plan.coverage.items() if not each.error)
        if isinstance(found := attempt(self._field_family(seen.wiring, sound)), Exception):
            for rule in sound:
                alone = attempt(self._field_family(seen.wiring, (rule,)), keep=False)
                if isinstance(alone, Exception):
                    failed[rule] = repr(alone)
            rest = tuple(rule for rule in sound if rule not in failed)
            if isinstance(found := attempt(self._field_family(seen.wiring, rest)), Exception):
                failed |= dict.fromkeys(rest, repr(found))
                found = open_in.get((FieldFamily.name,), nothing)
        yield found
        if failed or "failures" in seen.window.memory:
            _note(seen.window, failed)


def _note(window: Window, failed: Mapping[str, str]) -> None:
    known = failures(window.memory)
    for rule, error in failed.items():
        if known.filter(rule=rule, error=error).is_empty():
            log.error("Rule %s failed: %s", rule, error)
    new = pl.DataFrame(
        [(r, window.end, error, True) for r, error in failed.items()], FAILURES, orient="row"
    )
    mended = known.join(new, on="rule", how="anti").with_columns(lasts=False)
    window.memory["failures"] = pl.concat([mended, new])


def failures(memory: Memory) -> pl.DataFrame:
    return memory.get("failures", FAILURES.to_frame())


def open_findings(pack: Pack, memory: Memory) -> pl.DataFrame:
    return _findings(pack, _grouped(memory.get("episodes", EPISODES.to_frame())))


def _grouped(episodes: pl.DataFrame) -> pl.DataFrame:
    """Number the findings: episodes of one subject belong together if they overlap or touch."""
    reach = END.cum_max().shift().over("rule", "subject")
    return episodes.sort("rule", "subject", "raised", "key").with_columns(
        finding=RAISED.gt(reach).fill_null(True).cum_sum()
    )


def _findings(pack: Pack, episodes: pl.DataFrame) -> pl.DataFrame:
    if episodes.is_empty():
        return FINDINGS.to_frame()
    merged = episodes.group_by("finding").agg(
        pl.col("rule", "subject").first(),
        START.min(),
        RAISED.min(),
        END.max(),
        _ALL_EXPLAINED,
        message=pl.col("message").sort_by("masked", "raised", "key").first(),
        gravity=pl.col("gravity").max(),
        parts=pl.col("detail").unique().sort().str.join("; "),
        lines=pl.col("lines").explode().drop_nulls().unique().sort(),
        proof_from=(START - pl.col("lead")).min(),
    )
    advice = {name: rule.advice for name, rule in pack.rules.items()}
    return merged.with_columns(
        END.replace(NEVER, None),
        severity=pl.lit(pl.Series(SEVERITIES)).gather("gravity"),
        message=pl.col("message").str.split(PARTS).list.join(pl.col("parts")),
        advice=pl.col("rule").replace_strict(advice, return_dtype=pl.String),
    ).select(*FINDINGS)
