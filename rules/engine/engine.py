"""Runs the rules over one window after another. All that it remembers is in the window's memory."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import polars as pl

from psdk.model.site.description import NO_SITE, Site
from psdk.model.state.derive import Model, Seen
from psdk.model.state.traces import Memory, Window
from psdk.model.state.wiring import Wiring, new_keys
from psdk.model.telegrams.codebook import Codebook
from psdk.records import BEGINNING, FINDINGS, NEVER, SEVERITIES

from ..language.dialogue import Vocabulary
from ..language.logic import Logic
from ..language.pack import Pack
from ..language.railway import Railway
from ..language.reports import REPORTED, REPORTED_EVENTS, Reports
from ..language.story import keep_recent
from ..language.tuning import Tuned
from ..language.vitals import EVENTS, VITALS
from ..language.wording import PARTS
from .aftermath import traced
from .causes import causes_in, explain
from .consequences import UNLISTED
from .episodes import END, EPISODES, RAISED, START, Family, episodes_of, is_calm
from .field_family import FieldFamily, FieldPlan
from .habits import HabitFamily, followers
from .report_family import ReportFamily, hear, unheard
from .vital_family import VitalFamily

T = TypeVar("T")

log = logging.getLogger("psdk")

_CAUSED_BY = pl.col("caused_by")
_ALL_EXPLAINED = pl.when(_CAUSED_BY.is_not_null().all()).then(_CAUSED_BY.min())
# The last time that each rule failed: the end of that window, the error, and if it still does.
FAILURES = pl.Schema({"rule": pl.String, "time": pl.Int64, "error": pl.String, "lasts": pl.Boolean})


class Engine:
    def __init__(
        self,
        pack: Pack,
        sites: Sequence[tuple[int, Site]],
        line_names: Sequence[str],
        codebooks: Sequence[tuple[int, Codebook]] = (),
    ) -> None:
        """The versions of the site and of the codebook, each with the time from which it holds."""
        self._pack, self._line_names = pack, line_names
        stated = [each for each in pack.rules.values() if each.each]
        named = {each: index for index, each in enumerate(line_names)}
        sites = [(BEGINNING, NO_SITE), *sites]
        eras = sorted({since for since, _ in (*sites, *codebooks)})
        self.model = Model([(each, _at(sites, each) or NO_SITE) for each in eras], named)
        # The versions share their numbering, so that what is remembered survives a rebuild.
        logic, keys = Logic(), new_keys()
        self.plans = {
            each: FieldPlan(
                stated, Railway(each, logic, Vocabulary(_at(codebooks, each.since))), named, keys
            )
            for each in self.model.wirings
        }
        built_in = {
            rule.id: str(block.vital)
            for rule in pack.rules.values()
            for block in rule.blocks.values()
            if block.vital is not None
        }
        self._reported = {r: each for r, each in built_in.items() if each not in VITALS | EVENTS}
        self._vital = {r: each for r, each in built_in.items() if r not in self._reported}
        self._vital_families = cache(self._built_in_families)
        self._tuned = cache(
            lambda wiring, rule: Tuned(
                pack.rules[rule], wiring.site.rule, wiring.site.site.validity_timeout_ms
            )
        )
        self._field_family = cache(lambda wiring, rules: FieldFamily(self.plans[wiring], rules))

    def warm_up(self, time: int) -> None:
        """Builds now what the first window at that time would have to."""
        wiring = self.model.wiring_at(time)
        self._vital_families(wiring)
        self._field_family(wiring, self._sound(wiring))

    def _built_in_families(self, wiring: Wiring) -> list[Family]:
        rules, names = self._pack.rules, self._line_names
        return [
            *(VitalFamily(rules[rule], wiring, names) for rule in self._vital),
            *(HabitFamily(rule, wiring, names) for rule in rules.values() if rule.lagging),
        ]

    def _sound(self, wiring: Wiring) -> tuple[str, ...]:
        return tuple(rule for rule, each in self.plans[wiring].coverage.items() if not each.error)

    def lacks(self, wiring: Wiring) -> dict[str, str | None]:
        """For each rule with a built-in condition or event, why it can find nothing, if so."""
        codebook, reported = (
            self.plans[wiring].railway.vocabulary.codebook,
            REPORTED | REPORTED_EVENTS,
        )
        rules = self._pack.rules.values()
        no_relays = None if followers(wiring) else "the site has no calls or aspects wired"
        no_elements = None if wiring.information else "the site has no element with inputs"
        return (
            {rule.id: no_relays for rule in rules if rule.lagging}
            | {rule.id: no_elements for rule in rules if rule.doubted}
            | {rule: (VITALS | EVENTS)[each].lacks(wiring) for rule, each in self._vital.items()}
            | {
                rule: reported[each].lacks(wiring.site, codebook)
                for rule, each in self._reported.items()
            }
        )

    def judge(self, seen: Seen, reports: Reports | None = None) -> pl.DataFrame:
        """The findings that ended within the window. They are final."""
        seen = seen.looking_back()
        window, grace_us = seen.window, seen.wiring.timeout_us
        remembered = window.memory.get("episodes", EPISODES.to_frame())
        current = pl.concat(
            self._episodes(seen, reports or Reports(), remembered.filter(END.eq(NEVER)))
        )
        keep_recent(seen)
        current = traced(self._pack, partial(self._tuned, seen.wiring), seen, current)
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

    def _episodes(
        self, lines: Seen, reports: Reports, still_open: pl.DataFrame
    ) -> Iterator[pl.DataFrame]:
        """A rule that fails is tried again in each window. Its open findings stay open."""
        plan = self.plans[lines.wiring]
        failed = {rule: each.error for rule, each in plan.coverage.items() if each.error}
        try:
            seen = hear(lines, reports.within(lines.window), plan.railway.vocabulary)
        except Exception as error:
            seen = unheard(lines)
            failed |= dict.fromkeys(self._reported, repr(error))
        open_in = still_open.partition_by("family", as_dict=True)
        nothing = still_open.clear()

        def attempt(family: Family, *, keep: bool = True) -> pl.DataFrame | Exception:
            whole = seen.window
            window = Window(whole.start, whole.end, whole.memory)
            try:
                found = episodes_of(
                    family, replace(seen, window=window), open_in.get((family.name,), nothing)
                )
            except (Exception, pl.exceptions.PanicException) as error:
                return error if isinstance(error, Exception) else RuntimeError(str(error))
            if keep:
                seen.window.memory = window.memory
                seen.window.due = min(seen.window.due, window.due)
                seen.window.delay_ends = min(seen.window.delay_ends, window.delay_ends)
            return found

        families: list[Family] = [*self._vital_families(seen.wiring)]
        for rule, condition in self._reported.items():
            if (
                seen.claims.get(condition)
                or not is_calm(rule, seen.window)
                or f"{rule}/recent" in seen.window.memory
            ):
                families.append(ReportFamily(self._pack.rules[rule], seen.wiring, seen))
        for family in families:
            if isinstance(found := attempt(family), Exception):
                failed[family.name], found = repr(found), open_in.get((family.name,), nothing)
            yield found
        sound = self._sound(seen.wiring)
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


def _at(versions: Sequence[tuple[int, T]], time: int) -> T | None:
    return next((each for since, each in reversed(versions) if since <= time), None)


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
    if episodes.height:
        episodes = episodes.filter(_CAUSED_BY.ne_missing(UNLISTED))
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
        lines=pl.col("lines")
        .sort_by("raised", "key")
        .explode()
        .drop_nulls()
        .unique(maintain_order=True),
        proof_from=(START - pl.col("lead")).min(),
    )
    advice = {name: rule.advice for name, rule in pack.rules.items()}
    return merged.with_columns(
        END.replace(NEVER, None),
        severity=pl.lit(pl.Series(SEVERITIES)).gather("gravity"),
        message=pl.col("message").str.split(PARTS).list.join(pl.col("parts")),
        advice=pl.col("rule").replace_strict(advice, return_dtype=pl.String),
    ).select(*FINDINGS)
