"""A report as one HTML file, which needs nothing else and can reach nothing else."""

import json
from collections.abc import Callable, Iterator
from html import escape
from importlib.resources import files
from itertools import islice
from typing import Any

import plotly.graph_objects as go
import polars as pl
from plotly.offline import get_plotlyjs

from psdk.analysis.analytics.study import Tables
from psdk.analysis.wording import AS_TEXT, count, duration, moment
from psdk.reports import charts
from psdk.reports.contents import STATUS_WORDS, contents
from psdk.reports.parts import Column, Part

_MOST_ROWS = 500
_FIRST_LINES = 4
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"
_DRAW = """
const {figures, config} = JSON.parse(document.getElementById("figures").textContent);
document.querySelectorAll(".chart").forEach((place, index) =>
  Plotly.newPlot(place, figures[index].data, figures[index].layout, config));
"""
# The words that stand out, in the columns that hold our own words.
_MARKED = {
    "trend": {"slower", "faster"},
    "status": set(STATUS_WORDS.values()) - {STATUS_WORDS["proved"]},
}


def page(tables: Tables) -> str:
    report, figures = contents(tables), list[go.Figure]()

    def place(figure: go.Figure) -> str:
        figures.append(figure)
        return f'<div class="chart" style="height: {figure.layout.height}px"></div>'

    body = [
        f"<header><h1>{escape(report.site)}</h1><p><b>{escape(report.period)}</b> · PSDK report · "
        f"times in {escape(report.timezone)}</p></header>",
        *(f'<p class="warning">{escape(each)}</p>' for each in report.warnings),
        "<nav>",
        *(
            f'<a href="#{each.part}" class="{"attention" if each.needs_attention else "calm"}">'
            f"{escape(each.label)}<b>{escape(each.figure)}</b><small>{escape(each.detail)}</small></a>"
            for each in report.headlines
        ),
        "</nav>",
    ]
    for part in report.parts:
        body.append(f'<section id="{part.name}"><div class="lead"><h2>{escape(part.title)}</h2>')
        body += [*map(_note, part.notes), *map(place, charts.of_part(part, tables)), "</div>"]
        body += _point_charts(tables, place) if part.name == "throws" else ()
        body += _exceptions(part.rows) if part.name == "exceptions" else _table(part)
        body.append("</section>")
    drawn = {"figures": [json.loads(each.to_json()) for each in figures], "config": charts.CONFIG}
    # No text may be able to end the script.
    data = json.dumps(drawn).replace("<", "\\u003c")
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(report.site)}: {escape(report.period)}</title>",
            f'<link rel="icon" href="data:,"><style>{style}</style></head><body>',
            *body,
            "<footer>PSDK only observes, and is not a safety system.</footer>",
            f'<script id="figures" type="application/json">{data}</script>',
            f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script></body></html>\n",
        ]
    )


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _point_charts(tables: Tables, place: Callable[[go.Figure], str]) -> Iterator[str]:
    note, figures = charts.of_points(tables)
    if note:
        yield from (_note(note), '<div class="points">', *map(place, figures), "</div>")


def _cell(column: Column, value: object) -> str:
    text = "" if value is None else AS_TEXT[column.kind](value)
    marked = " marked" if text in _MARKED.get(column.name, ()) else ""
    return f'<td class="{column.kind}{marked}">{escape(text)}</td>'


def _left_out(total: int) -> Iterator[str]:
    if total > _MOST_ROWS:
        yield _note(f"These are the first {_MOST_ROWS} of {total:,}. A report as xlsx has all.")


def _table(part: Part) -> Iterator[str]:
    rows = part.rows.filter(part.notable)
    if rows.height:
        yield '<div class="wide"><table><thead><tr>'
        yield from (f'<th class="{each.kind}">{escape(each.heading)}</th>' for each in part.columns)
        yield "</tr></thead><tbody>"
        for row in rows.head(_MOST_ROWS).iter_rows(named=True):
            yield f"<tr>{''.join(_cell(each, row[each.name]) for each in part.columns)}</tr>"
        yield "</tbody></table></div>"
    yield from _left_out(rows.height)
    if part.remark:
        yield _note(part.remark)


def _exceptions(rows: pl.DataFrame) -> Iterator[str]:
    """One entry for each job: a slow point is one visit, however often it was thrown."""
    job = ("rule", "subject", "severity", "caused_by")
    entry = pl.col("number").first().over(job)
    heads = rows.filter(~pl.col("effect")).with_columns(entry=entry)
    effects = rows.filter("effect").join(
        heads.select("number", "entry"), on="number", maintain_order="left"
    )
    for (number,), same in islice(heads.group_by("entry", maintain_order=True), _MOST_ROWS):
        yield from _entry(same, effects.filter(entry=number))
    yield from _left_out(heads["entry"].n_unique())


def _entry(same: pl.DataFrame, effects: pl.DataFrame) -> Iterator[str]:
    last = same.row(-1, named=True)
    kind = "explained" if last["caused_by"] else last["severity"]
    tags = {
        f"{same.height:,} times": same.height > 1,
        "still open": last["end"] is None,
        "from before": not same["new"].all(),
        "raised in a gap of the recording": same["supposed"].any(),
        "rests on an unconfirmed draft or habit": last["learned"],
        last["counts_as"]: last["caused_by"],
    }
    yield (
        f'<article data-class="{kind}"><div><span class="class">{kind}</span> '
        f"<b>{escape(last['subject'])}</b><br>{_when(last)}</div>"
        f"<div><b>{escape(last['message'])}</b> <code>{escape(last['rule'])}</code>"
    )
    yield from (f'<span class="tag">{escape(tag)}</span>' for tag, holds in tags.items() if holds)
    if names := last["lines"]:
        more = f" and {len(names) - _FIRST_LINES:,} more" * (len(names) > _FIRST_LINES)
        yield f"<p>Lines, the likeliest first: {escape(', '.join(names[:_FIRST_LINES]))}{more}</p>"
    yield f"<p>{escape(last['advice'])}</p>"
    if same.height > 1:
        yield from _folded(
            f"That was the latest. The first was at {moment(same['raised'][0])}", same
        )
    for (rule,), explained in effects.group_by("rule", maintain_order=True):
        subjects = ", ".join(explained["subject"].unique(maintain_order=True))
        summary = f"Explains {count(explained.height, 'finding')} of {rule}: {subjects}"
        yield from _folded(summary, explained)
    yield "</div></article>"


def _folded(summary: str, findings: pl.DataFrame) -> Iterator[str]:
    yield f"<details><summary>{escape(summary)}</summary><ul>"
    for each in findings.head(_MOST_ROWS).iter_rows(named=True):
        yield f"<li>{_when(each)}: {escape(each['message'])}</li>"
    yield from ("</ul>", *_left_out(findings.height), "</details>")


def _when(finding: dict[str, Any]) -> str:
    lasted = f"for {duration(finding['lasted_s'])}"
    if finding["end"] is None:
        lasted += " so far"
    elif not finding["lasted_s"]:
        lasted = "an instant"
    return f"<time>{moment(finding['raised'])}</time>, <span class='lasted'>{lasted}</span>"
