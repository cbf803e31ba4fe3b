"""Spoils a right site file, one way at a time, and scores `psdk check --db` or `psdk analyse`.

Run it as `python -m benchmarks.site_checks SITE DB [--analyse]`.
docs/reference/benchmarks.md has the method.
"""

import argparse
import json
import shutil
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from copy import deepcopy
from datetime import timedelta
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import psdk
from psdk.analysis.checking import contradictions
from psdk.analysis.checking.causes import places
from psdk.importing.imports import ImportRequest
from psdk.model.document import Problem, Where
from psdk.model.site.description import Site
from psdk.rules.engine.doubts import WRONG_SIDE
from psdk.service import access
from psdk.store.store import Store

Tables = dict[str, Any]
# A row of `Centre.findings`.
Finding = dict[str, Any]
OTHER = {"left": "right", "right": "left"}
DOUBT = "description-doubtful"
# More new alarms than this are a flood.
MOST_ALARMS = 5
NEAR = timedelta(seconds=90)


class Mutation(NamedTuple):
    kind: str
    tables: Tables
    # A right row has all these words, and its place begins so.
    words: tuple[str, ...]
    where: Where = ()

    def is_named_by(self, row: Problem) -> bool:
        where, message = row
        return where[: len(self.where)] == self.where and all(x in message for x in self.words)


def rewired(value: Any, lines: dict[str, str]) -> Any:
    """The tables with other lines, or with a '!' before them."""
    if isinstance(value, dict):
        return {key: rewired(member, lines) for key, member in value.items()}
    if isinstance(value, list):
        return [rewired(member, lines) for member in value]
    if isinstance(value, str) and (line := value.removeprefix("!")) in lines:
        return (value.removesuffix(line) + lines[line]).removeprefix("!!")
    return value


def of_wiring(tables: Tables) -> Iterator[Mutation]:
    single = {x[0]: place for x, place in places(Site.model_validate(tables)).items() if not x[1:]}
    for line, place in single.items():
        yield Mutation("inverted", rewired(tables, {line: f"!{line}"}), (repr(line), "inverted"))
        misspelt = rewired(tables, {line: f"{line}x"})
        yield Mutation("line misspelt", misspelt, (f"did you mean {line!r}",), place.where[:2])
    for (one, here), (other, there) in combinations(single.items(), 2):
        keys = {here.where[-1], there.where[-1]}
        if keys == {"clear"}:
            kind = "tracks swapped"
        elif here.owner != there.owner:
            continue
        elif keys in ({"left", "right"}, {"called_left", "called_right"}, {"appointed", "normal"}):
            kind = "pair swapped"
        elif keys in ({"proved"}, {"called"}):
            kind = "lamps or their calls swapped"
        else:
            continue
        swapped = rewired(tables, {one: other, other: one})
        yield Mutation(kind, swapped, (repr(one), repr(other), "swapped"))


def changed(tables: Tables, where: Where, value: object) -> Tables:
    copy = deepcopy(tables)
    table, index, key = where
    copy[str(table)][index][key] = value
    return copy


def of_routes(tables: Tables) -> Iterator[Mutation]:
    def ids(kind: str) -> list[str]:
        return [element["id"] for element in tables["element"] if element["kind"] == kind]

    ends = [end["id"] for end in tables.get("end", [])]
    for index, route in enumerate(tables["route"]):
        where, own = ("route", index, "sections"), route["sections"]
        for name in own if own[1:] else ():
            fewer = changed(tables, where, [x for x in own if x != name])
            yield Mutation("track missing", fewer, (f"add {name!r}",), where)
        for number, name in enumerate(x for x in ids("section") if x not in own):
            # Not first or last, where a table may list the section on the other side of a signal.
            place = 1 + number % (len(own) - 1) if own[1:] else int(name in route["approach"])
            more = changed(tables, where, [*own[:place], name, *own[place:]])
            yield Mutation("track too many", more, (f"take out {name!r}",), where)
        for place in range(len(own) - 1):
            order = [*own[:place], own[place + 1], own[place], *own[place + 2 :]]
            right = ", ".join(map(repr, own))
            yield Mutation("wrong order", changed(tables, where, order), (right, "order"), where)
        where = ("route", index, "points")
        for point, lie in route.get("points", {}).items():
            turned = changed(tables, where, route["points"] | {point: OTHER[lie]})
            yield Mutation("point the wrong way", turned, (f'{point!r} as "{lie}"',), where)
        where, target = ("route", index, "target"), route["target"]
        for name in [*ids("signal"), *(ends[:1] if target not in ends else ())]:
            if name not in (route["start"], target):
                words = "open line" if target in ends else f'target = "{target}"'
                yield Mutation("wrong exit", changed(tables, where, name), (words,), where)
    for index, element in enumerate(tables["element"]):
        if element["kind"] == "signal":
            where, right = ("element", index, "type"), element.get("type", "main")
            other = changed(tables, where, "main" if right == "automatic" else "automatic")
            yield Mutation("automatic or controlled", other, (f'type = "{right}"',), where)


def chosen(tables: Tables, kind: str, most: int | None) -> Iterator[Mutation]:
    """At most so many of each kind, evenly spread."""
    by_kind: dict[str, list[Mutation]] = {}
    for mutation in (*of_wiring(tables), *of_routes(tables)):
        if kind in mutation.kind:
            by_kind.setdefault(mutation.kind, []).append(mutation)
    for own in by_kind.values():
        count = min(len(own), most or len(own))
        yield from (own[(2 * n + 1) * len(own) // (2 * count)] for n in range(count))


def score_check(db: Path, mutations: Iterator[Mutation]) -> dict[str, Counter[str]]:
    scores: dict[str, Counter[str]] = {}
    with closing(Store(db, write=False)) as store, store.reading() as history:
        for mutation in mutations:
            site = Site.model_validate(mutation.tables)
            rows = contradictions.check(history, site).contradictions
            named = any(map(mutation.is_named_by, rows))
            counts = {"tried": 1, "named": named, "in one row": named and len(rows) == 1}
            scores.setdefault(mutation.kind, Counter()).update(counts | {"silent": not rows})
            if not counts["in one row"]:
                print(f"{mutation.kind} {mutation.where} {mutation.words}: {rows}", flush=True)
    return scores


def as_toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{json.dumps(key)} = {as_toml(value[key])}' for key in value)} }}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def findings_under(tables: Tables, db: Path) -> list[Finding]:
    """Gives a copy of the store that site, and analyses it."""
    with tempfile.TemporaryDirectory() as folder:
        site, copy = Path(folder, "site.toml"), Path(shutil.copy(db, folder))
        site.write_text("".join(f"{key} = {as_toml(tables[key])}\n" for key in tables), "utf-8")
        access.ingest(copy, ImportRequest([], str(site)))
        with psdk.open(copy) as centre:
            return centre.findings().to_dicts()


def alarms(findings: Sequence[Finding]) -> list[Finding]:
    return [x for x in findings if x["severity"] != "note" and not x["caused_by"]]


def is_among(alarm: Finding, others: Sequence[Finding]) -> bool:
    """Whether one of them is about then, and has its subject or names its first relay."""
    return any(
        min(abs(alarm[key] - other[key]) for key in ("start", "raised")) <= NEAR
        and (alarm["subject"] == other["subject"] or {*alarm["lines"][:1]} & {*other["lines"][:3]})
        for other in others
    )


def score_analyse(
    db: Path, tables: Tables, mutations: Iterator[Mutation]
) -> dict[str, Counter[str]]:
    scores: dict[str, Counter[str]] = {}
    right = findings_under(tables, db)
    real, doubted = alarms(right), sum(finding["rule"] == DOUBT for finding in right)
    for mutation in mutations:
        findings = findings_under(mutation.tables, db)
        doubts = [x["subject"] for x in findings if x["rule"] == DOUBT]
        new = [alarm for alarm in alarms(findings) if not is_among(alarm, real)]
        lost = [alarm for alarm in real if not is_among(alarm, alarms(findings))]
        wrong_side = [alarm for alarm in real if alarm["rule"] in WRONG_SIDE]
        counts = {
            "tried": 1,
            "no doubt": len(doubts) <= doubted,
            "one doubt": len(doubts) == doubted + 1,
            "more": len(doubts) > doubted + 1,
            "floods": len(new) > MOST_ALARMS,
            "new alarms": len(new),
            "real alarms": len(real),
            "lost": len(lost),
            "wrong side": len(wrong_side),
            "of those lost": sum(alarm in lost for alarm in wrong_side),
        }
        scores.setdefault(mutation.kind, Counter()).update(counts)
        if counts["more"] or new or lost:
            print(
                f"{mutation.kind} {mutation.where} {mutation.words}: {len(findings)} findings, "
                f"doubts {doubts}, new {dict(Counter(map(_title, new)))}, "
                f"lost {[*map(_title, lost)]}",
                flush=True,
            )
    return scores


def _title(finding: Finding) -> str:
    return f"{finding['rule']} {finding['subject']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("db", type=Path)
    parser.add_argument("--analyse", action="store_true", help="score analyse, and not check")
    parser.add_argument("--most", type=int, help="take only so many of each kind")
    parser.add_argument("--kind", default="", help="only the kinds that have this in their name")
    given = parser.parse_args()
    tables = tomllib.loads(given.site.read_text("utf-8"))
    mutations = chosen(tables, given.kind, given.most)
    if given.analyse:
        scores = score_analyse(given.db, tables, mutations)
    else:
        scores = score_check(given.db, mutations)
    headings = list(next(iter(scores.values()), ()))
    scores["all"] = sum(scores.values(), Counter())
    print(f"| mistake | {' | '.join(headings)} |\n{'|---' * (len(headings) + 1)}|")
    for kind, counts in scores.items():
        print(f"| {kind} | {' | '.join(str(int(counts[name])) for name in headings)} |")


if __name__ == "__main__":
    main()
