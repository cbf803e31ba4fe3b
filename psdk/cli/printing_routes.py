"""Prints route tables, conditions and the review of a site."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from psdk.centre.routes import WhyAnswer
from psdk.cli import printing
from psdk.cli.options import Format

_ALWAYS_SHOWN = ("id", "kind", "start", "target", "points", "sections")


def _cell(value: object) -> str:
    if isinstance(value, Mapping):
        nested = (
            f"{name}=({_cell(member)})" if isinstance(member, Mapping) else f"{name}={member}"
            for name, member in value.items()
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
        used = [name for name in others if any(route[name] for route in routes)]
        others = sorted(used, key=lambda name: name == "conflicts")
    columns = {name: [_cell(route[name]) for route in routes] for name in (*_ALWAYS_SHOWN, *others)}
    printing.rows(pl.DataFrame(columns, dict.fromkeys(columns, pl.String)), output)


def neighbours(sections: Sequence[Mapping[str, Any]], output: Format) -> None:
    if output is Format.JSON:
        printing.document(sections)
        return
    cells = [(row["section"], _cell(row["neighbours"])) for row in sections]
    schema = {"section": pl.String, "neighbours": pl.String}
    printing.rows(pl.DataFrame(cells, schema, orient="row"), output)


def review(found: Sequence[tuple[str, int | None, str, str]], output: Format) -> None:
    schema = {"kind": pl.String, "line": pl.Int64, "place": pl.String, "message": pl.String}
    printing.rows(pl.DataFrame(found, schema, orient="row"), output)


def why(answer: WhyAnswer, output: Format) -> None:
    printing.notice_of_end(answer["at"], answer["recorded_until"])
    if output is Format.JSON:
        printing.document(answer)
        return
    texts = dict.fromkeys(
        ("element", "role", "needs", "is", "since", "verdict", "lines"), pl.String
    )
    rows = [{**row, "lines": _cell(row["lines"])} for row in answer["conditions"]]

    def worded(element: str, state: str | None) -> str | None:
        return answer.get("words", {}).get(element, {}).get(state or "", state)

    if output is Format.TABLE:
        for row, condition in zip(rows, answer["conditions"], strict=True):
            row["needs"] = worded(condition["element"], condition["needs"])
            row["is"] = worded(condition["element"], condition["is"])
    conditions = pl.DataFrame(rows, {"ok": pl.Boolean, **texts})
    if output is Format.TABLE:
        printing.write(printing.visible(_heading(answer)) + "\n\n", output)
        mark = pl.col("verdict").replace("broken", "BROKEN")
        conditions = conditions.with_columns(ok=mark).drop("verdict")
    if conditions.height or output is Format.CSV:
        printing.rows(conditions, output)
    for paragraph in _paragraphs(answer):
        if output is Format.TABLE:
            printing.write(f"\n{printing.visible(paragraph)}\n", output)
        else:
            printing.say(paragraph)
    if answer["not_judged"]:
        listed = "; ".join(
            f"{need['element']} {worded(need['element'], need['needs'])}"
            for need in answer["not_judged"]
        )
        printing.say(f"Not wired, so not judged: {listed}")


def _heading(answer: WhyAnswer) -> str:
    counts = Counter(condition["verdict"] for condition in answer["conditions"])
    doubts = f"{counts['cannot tell']} unknown or invalid"
    verdicts = {
        "ok": "satisfied",
        "broken": f"NOT satisfied, {counts['broken']} broken"
        + f", {doubts}" * bool(counts["cannot tell"]),
        "cannot tell": f"cannot tell, {doubts if counts else 'nothing is wired to judge it by'}",
    }
    facts = [verdicts[answer["verdict"]]]
    facts += [f"it is {answer['state']}"] * bool(answer["state"])
    shows = f" ({answer['shows']})" * bool(answer["shows"])
    facts += [f"signal {answer['signal']} is {answer['aspect']}{shows}"] * bool(answer["aspect"])
    return f"{answer['route']} at {answer['at']}: {'; '.join(facts)}"


def _paragraphs(answer: WhyAnswer) -> Iterator[str]:
    yield from answer["remarks"]
    others = [
        f"{other['route']}: {other['verdict']}"
        + f" ({_cell(other['broken'])})" * bool(other["broken"])
        for other in answer["other_routes"]
    ]
    if others:
        yield f"Its other routes. {'; '.join(others)}"
    if back := answer["went_back"]:
        change = f"from {back['from']} to {back['to']}"
        yield f"{answer['signal']} last went back at {back['time']}, {change}. {back['message']}"
