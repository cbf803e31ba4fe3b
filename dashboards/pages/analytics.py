"""The report's figures and charts, how well the alarms serve, and the health of the rules."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from dash import html
from dash.development.base_component import Component

from psdk.centre.pages import PageData
from psdk.centre.pages import tables as named
from psdk.centre.reports import Headline, Part, Tables, charts, contents
from psdk.centre.stores import questions
from psdk.errors import PsdkError

from .page import Page
from .parts import Query, card, chart, field, form, note, refusal, table


def layout(page_data: PageData, query: Query) -> list[Component]:
    asked = {key: query.get(key, "") for key in ("day", "days")}
    asked["day"] = asked["day"] or query.get("at", "")[:10]
    health = table("rules", "Rule health", empty="There are no rules.", rows=100)
    if not asked["day"] and page_data.is_empty():
        upload = html.A("Upload a log", href="/upload")
        advice = html.P(["Nothing is recorded yet. ", upload, "."], className="empty")
        return [card("Analytics", advice, name="analytics"), health]
    try:
        tables = page_data.analytics(named.asked_of(asked))
    except PsdkError as error:
        return [_asking(asked, None), refusal(error), health]
    report, about = contents(tables), tables["about"].row(0, named=True)
    shown = asked | {"day": str(about["start"].date())}
    return [
        _asking(shown, about["start"]),
        html.H1(f"{report.period}, in {report.timezone}"),
        *(html.P(warning, className="warning") for warning in report.warnings),
        html.Nav([_headline(headline) for headline in report.headlines], className="headlines"),
        *(_part(page_data, part, tables, asked) for part in report.parts),
        _alarm_figures(page_data, about["start"], about["end"]),
        health,
    ]


def _asking(query: Query, start: datetime | None) -> Component:
    def other_day(words: str, days: int) -> Iterator[Component]:
        if start:
            look_back = f"&days={query['days']}" if query["days"] else ""
            href = f"/analytics?day={start.date() + timedelta(days)}{look_back}"
            yield html.A(words, href=href, className="button")

    return form(
        *other_day("◀ Day before", -1),
        field("Day", "day", query, "2026-03-02"),
        *other_day("Day after ▶", 1),
        field("Days to look back", "days", query, "30"),
    )


def _headline(headline: Headline) -> Component:
    return html.A(
        [headline.label, html.B(headline.figure), html.Small(headline.detail)],
        href=f"#{headline.part}-card",
        className="attention" if headline.needs_attention else None,
    )


def _part(page_data: PageData, part: Part, tables: Tables, asked: Query) -> Component:
    def drawn(figures: Iterator[object]) -> list[Component]:
        return [chart(figure) for figure in figures]

    body = [
        *map(note, part.notes),
        html.Div(drawn(charts.of_part(part, tables)), className="charts"),
    ]
    if part.name == "throws":
        words, figures = charts.of_points(tables)
        body += [note(words), html.Div(drawn(figures), className="charts small")] if words else []
    if part.rows.filter(part.notable).height:
        body.append(table(f"report-{part.name}", "", {**asked, "notable": "1"}, empty="", rows=15))
    if part.remark:
        body.append(note(part.remark))
    return card(part.title, *body, name=part.name)


def _alarm_figures(page_data: PageData, start: datetime, end: datetime) -> Component:
    period = {"from": start.isoformat(), "to": (end - timedelta(microseconds=1)).isoformat()}
    rate = page_data.worker.ask(questions.GetAlarmFigures(named.period_of(period)))["rate"]
    return card(
        "Alarm figures",
        note("Of the alarms that this centre announced. An imported log announces none."),
        chart(charts.alarm_rate(rate, start, end)) if rate.height else None,
        html.Div(
            [
                table("most-frequent", "Most frequent", period, empty="None was announced."),
                table("floods", "Floods", period, empty="No flood."),
                table("chattering", "Chattering", period, empty="None chattered."),
                table("standing", "Standing over 24 h, now", empty="None."),
            ],
            className="pairs",
        ),
        name="figures",
    )


PAGE = Page("/analytics", "Analytics", layout, lane="reports", timed=True)
