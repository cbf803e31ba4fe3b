"""Spoils a right site file in every way that `psdk check --db` knows, one way at a time.

Run it as `python -m benchmarks.site_checks SITE DB`. docs/checking.md has the method.
"""

import argparse
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from copy import deepcopy
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from psdk.analysis.checking import contradictions
from psdk.analysis.checking.causes import places
from psdk.model.document import Problem, Where
from psdk.model.site import Site
from psdk.store.store import Store

Tables = dict[str, Any]
OTHER = {"left": "right", "right": "left"}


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("db", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth of a kind")
    parser.add_argument("--kind", default="", help="only the kinds that have this in their name")
    given = parser.parse_args()
    tables = tomllib.loads(given.site.read_text())
    made, tried, right = Counter[str](), Counter[str](), Counter[str]()
    with closing(Store(given.db, write=False)) as store, store.reading() as history:
        for mutation in (x for make in (of_wiring, of_routes) for x in make(tables)):
            made[mutation.kind] += 1
            if given.kind not in mutation.kind or (made[mutation.kind] - 1) % given.every:
                continue
            rows = contradictions.check(
                history, Site.model_validate(mutation.tables)
            ).contradictions
            tried[mutation.kind] += 1
            if len(rows) == 1 and mutation.is_named_by(rows[0]):
                right[mutation.kind] += 1
            else:
                print(f"{mutation.kind} {mutation.where} {mutation.words}: {rows}", flush=True)
    for kind, count in tried.items():
        print(f"{kind}: {right[kind]} of {count}")
    print(f"In all: {right.total()} of {tried.total()} give exactly one row, and the right one")


if __name__ == "__main__":
    main()
