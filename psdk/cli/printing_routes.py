"""Prints route tables, conditions and the review of a site."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from psdk.centre.why import WhyAnswer
from psdk.cli import printing
from psdk.cli.options import Format

_ALWAYS_SHOWN = ("id", "kind", "start", "target", "points", "sections")


def _cell(value: object) -> str:
    if isinstance(value, Mapping):
        nested = (
            f"{name}=({_cell(each)})" if isinstance(each, Mapping) else f"{name}={each}"
            for name, each in value.items()
        )
        return ", ".join(nested)
    if isinstance(value, list):
        return ", ".join(value)
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)


def route_table(routes: Sequence[Mapping[str, Any]], output: Format) -> None:
    if output is Format.JSON:
        printing.document(routes)
        return
    others = [name for name in (routes[0] if routes else ()) if name not in _ALWAYS_SHOWN]
    if output is Format.TABLE:
        used = [name for name in others if any(each[name] for each in routes)]
        others = sorted(used, key=lambda name: name == "conflicts")
    columns = {name: [_cell(each[name]) for each in routes] for name in (*_ALWAYS_SHOWN, *others)}
    printing.rows(pl.DataFrame(columns, dict.fromkeys(columns, pl.String)), output)


def review(found: Sequence[tuple[str, int | None, str, str]], output: Format) -> None:
    schema = {"kind": pl.String, "line": pl.Int64, "place": pl.String, "message": pl.String}
    printing.rows(pl.DataFrame(found, schema, orient="row"), output)


def why(answer: WhyAnswer, output: Format) -> None:
    printing.notice_of_end(answer["at"], answer["recorded_until"])
    if output is Format.JSON:
        printing.document(answer)
        return
    texts = dict.fromkeys(("element", "role", "needs", "is", "since"), pl.String)
    conditions = pl.DataFrame(answer["conditions"], {"ok": pl.Boolean, **texts})
    if output is Format.TABLE:
        broken = conditions.filter(~pl.col("ok")).height
        verdict = "satisfied" if answer["satisfied"] else f"NOT satisfied, {broken} broken"
        facts = [verdict if conditions.height else "cannot be judged"]
        facts += [f"it is {answer['state']}"] * bool(answer["state"])
        facts += [f"signal {answer['signal']} is {answer['aspect']}"] * bool(answer["aspect"])
        heading = f"{answer['route']} at {answer['at']}: {'; '.join(facts)}"
        printing.write(printing.visible(heading) + "\n\n", output)
        mark = pl.when("ok").then(pl.lit("ok")).otherwise(pl.lit("BROKEN"))
        conditions = conditions.with_columns(ok=mark)
    printing.rows(conditions, output)
    if answer["not_judged"]:
        listed = "; ".join(f"{each['element']} {each['needs']}" for each in answer["not_judged"])
        print(printing.visible(f"Not wired, so not judged: {listed}"), file=sys.stderr)
