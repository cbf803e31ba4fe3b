"""Describes how much the rules could judge, so that no list of findings claims too much."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from psdk.analysis.rule_runs import engine_for
from psdk.analysis.wording import count, duration, moment
from psdk.model.state.wiring import Wiring
from psdk.records import SEVERITIES
from psdk.rules.engine.planning import OFF
from psdk.rules.engine.state import FAILURES
from psdk.rules.language.pack import Pack
from psdk.rules.rulebook import RuleHealth, health
from psdk.store import gaps
from psdk.store.history import History
from psdk.times import to_datetime

_NAMES = pl.List(pl.String)
COVERAGE = pl.Schema(
    {"topic": pl.String(), "lacking": pl.Boolean(), "text": pl.String()}
    | {"rules": _NAMES, "names": _NAMES}
)
# A sentence gives at most this many names. Its row has all of them.
_NAMED = 4


class _Statement(NamedTuple):
    topic: str
    # The statement is about something that was not judged.
    lacking: bool
    text: str
    rules: Sequence[str] = ()
    names: Sequence[str] = ()


def coverage(
    history: History, pack: Pack, start: int, end: int, zone: ZoneInfo, failed: Collection[str]
) -> pl.DataFrame:
    """One sentence a row, about a period and the site at its end. The first row is a summary."""
    engine, catalog = engine_for(history.catalog, pack), history.catalog
    wiring = engine.model.wiring_at(end)
    lines = catalog.shown(history.moment(end).lines)
    recorded = set(lines.drop_nulls("since")["name"])
    wired = {catalog.names[line] for line in wiring.elements_of_line}
    blind = [
        element.id
        for element in wiring.elements.values()
        if element.lines and recorded.isdisjoint(catalog.names[line] for line in element.lines)
    ]
    rules = health(engine, pack, FAILURES.to_frame(), catalog.names, wiring)
    judged = {
        name: set(own.applies).difference(blind)
        for name, own in engine.rules_on(wiring).plan.coverage.items()
        if name not in failed
    }
    ran = [name for name, subjects in judged.items() if subjects]
    partly = [rule for rule in rules if set(rule["not_applied"].values()) - {OFF}]
    summary = (
        f"{len(recorded & wired):,} of {count(len(recorded), 'recorded line')} wired. "
        f"{count(len(ran), 'rule')} ran on the railway, and {len(partly):,} could not run on some "
        "or all of their elements."
        if catalog.has_site
        else f"There is no site file, so none of the {count(len(recorded), 'recorded line')} has "
        "a meaning, and no rule about the railway could run."
    )
    rows = [*_recording(history, start, end, zone), *_lines(recorded, wired, catalog.has_site)]
    if catalog.has_site:
        rows += _elements(wiring, blind, set[str]().union(*judged.values()))
        rows += _not_run(wiring, partly, judged)
    rows += _other_rules(rules, failed, catalog.has_site)
    headlines = [row.text for row in rows if row.topic == "period"]
    if catalog.draft:
        headlines.append("The site is a draft, learned from the log, that nobody has confirmed.")
    if lost := sum(len(row.names) for row in rows if row.topic == "gaps"):
        headlines.append(f"The recording has {count(lost, 'gap')}.")
    if unheard := len(wired - recorded):
        headlines.append(f"Wired, but with no record: {count(unheard, 'line')}.")
    lacking = not catalog.has_site or bool(catalog.draft) or any(row.lacking for row in rows)
    first = _Statement("summary", lacking, " ".join([summary, *headlines]), ran)
    told = [first, *(row for row in rows if row.topic != "period")]
    return pl.DataFrame(
        [(*row[:3], list(row.rules), list(row.names)) for row in told], COVERAGE, orient="row"
    )


def _some(names: Sequence[str]) -> str:
    if len(names) <= _NAMED + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_NAMED])} and {len(names) - _NAMED:,} more"


def _recording(history: History, start: int, end: int, zone: ZoneInfo) -> Iterator[_Statement]:
    def dated(time: int) -> datetime:
        return to_datetime(time, zone)

    first, last = history.recorded_from, history.recorded_until
    if first is None or last is None or last < start or end < first:
        yield _Statement("period", True, "Nothing was recorded in this period.")
    if found := gaps.between(history, start, end):
        spans = [f"{moment(dated(gap.start))} to {moment(dated(gap.end))}" for gap in found]
        lost = duration(sum(gap.end - gap.start for gap in found) / 1e6)
        text = f"Nothing is known of {lost} in which a logger did not record: {_some(spans)}."
        yield _Statement("gaps", True, text, names=spans)


def _lines(recorded: set[str], wired: set[str], has_site: bool) -> Iterator[_Statement]:
    if has_site and (names := sorted(recorded - wired)):
        text = f"Recorded, but wired to no element: {_some(names)}."
        yield _Statement("unwired_lines", True, text, names=names)
    if names := sorted(wired - recorded):
        text = f"Wired, but never recorded: {_some(names)}."
        yield _Statement("unrecorded_lines", True, text, names=names)


def _elements(wiring: Wiring, blind: list[str], judged: set[str]) -> Iterator[_Statement]:
    site = wiring.site
    kinds = Counter(element.kind.replace("_", " ") for element in site.element)
    numbers = [count(number, kind) for kind, number in kinds.items()] or ["no element"]
    routes = count(len(site.table.routes), "route")
    yield _Statement("site", not site.element, f"The site has {', '.join(numbers)} and {routes}.")
    if blind:
        text = f"Not judged, since none of their lines has a record: {_some(blind)}."
        yield _Statement("unrecorded_elements", True, text, names=blind)
    passed_over = judged.union(blind)
    names = [element.id for element in site.element if element.id not in passed_over]
    if names := [name for name in names if not site.inputs_of(name)]:
        text = f"Not judged, since they have no inputs: {_some(names)}."
        yield _Statement("unwired_elements", True, text, names=names)


def _not_run(
    wiring: Wiring, rules: list[RuleHealth], judged: dict[str, set[str]]
) -> Iterator[_Statement]:
    """Rules that miss the same subjects for the same reason share a row, the gravest first."""
    kinds: dict[str, str] = {element.id: element.kind for element in wiring.site.element}
    kinds |= dict.fromkeys(wiring.site.table.routes, "route")
    totals = Counter(kinds.values())
    groups: dict[tuple[tuple[str, ...], str], list[str]] = defaultdict(list)
    for rule in sorted(rules, key=lambda rule: -SEVERITIES.index(rule["severity"])):
        reasons = {name: why for name, why in rule["not_applied"].items() if why != OFF}
        # Most reasons name their subject, and differ in nothing else.
        patterns = {name: why.replace(name, "") for name, why in reasons.items()}
        [(usual, _), *others] = Counter(patterns.values()).most_common()
        example = next(reasons[name] for name in reasons if patterns[name] == usual)
        groups[tuple(reasons), example + ", among other reasons" * bool(others)].append(
            rule["rule"]
        )
    for (names, why), own in groups.items():
        kind, where = kinds.get(names[0], ""), f"on {_some(names)}"
        if len(names) > 1 and [kinds.get(name) for name in names] == [kind] * totals[kind]:
            where = f"on any {kind.replace('_', ' ')}"
        elif names == (wiring.site.site.id,) and not any(judged.get(rule) for rule in own):
            where = "here"
        text = f"{', '.join(own)} could not run {where}: {why}."
        yield _Statement("not_run", True, text, own, names)


def _other_rules(
    rules: list[RuleHealth], failed: Collection[str], has_site: bool
) -> Iterator[_Statement]:
    if names := [
        rule["rule"] for rule in rules if rule["rule"] in failed or rule["health"] == "failed"
    ]:
        yield _Statement("failed", True, f"Rules that have failed: {_some(names)}.", names)
    off = [
        rule["rule"]
        for rule in rules
        if rule["health"] == "off" or OFF in rule["not_applied"].values()
    ]
    if off:
        text = f"Switched off by the site, wholly or for some elements: {_some(off)}."
        yield _Statement("off", True, text, off)
    general = [
        rule["rule"] for rule in rules if rule["health"] == "ok" and rule["subjects"] is None
    ]
    idle = [rule["rule"] for rule in rules if rule["health"] == "idle" and not rule["not_applied"]]
    text = f"{count(len(general), 'rule')} watched only the inputs and the equipment"
    if has_site and idle:
        text += f", and {len(idle):,} concern things that this site does not have"
    yield _Statement("other_rules", False, f"{text}.", general + idle * has_site)
