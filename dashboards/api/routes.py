"""The public JSON routes. Their answers are those of the commands."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse
from fastapi.routing import iter_route_contexts

from psdk.centre.reports import NAMES, ReportPeriod
from psdk.centre.stores import Filters, LocalConnection, Period, questions
from psdk.errors import nearest

from ..limits import HEAVY
from ..refusals import KNOWN_PARAMETERS
from . import description, live, schemas
from .paging import Page

_Route = Callable[..., Response]
_METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
_EXAMPLES = ["2026-03-02T08:05:00.500+01:00"]

At = Annotated[
    str | None,
    Query(
        description="The moment. By default now, or with no live source the end of the recording.",
        examples=_EXAMPLES,
    ),
]
From = Annotated[
    str | None, Query(alias="from", description="The period's first moment.", examples=_EXAMPLES)
]
To = Annotated[str | None, Query(description="Its last moment, included.", examples=_EXAMPLES)]


def routes(connection: LocalConnection) -> APIRouter:
    router = APIRouter()
    router.include_router(_history(connection), dependencies=[KNOWN_PARAMETERS])
    router.include_router(_alarms(connection), dependencies=[KNOWN_PARAMETERS])
    router.include_router(_analytics(connection), dependencies=[KNOWN_PARAMETERS])
    router.include_router(live.routes())
    # Only what stands above is described, so no private route can slip in.
    router.include_router(description.routes(router))
    public = list(router.routes)

    # Dash would answer with its page, and status 200.
    @router.api_route("/api/{path:path}", methods=_METHODS, include_in_schema=False)
    async def unknown(path: str) -> Response:
        path, known = f"/api/{path}", list(iter_route_contexts(public))
        if fitting := next((route for route in known if route.path_regex.fullmatch(path)), None):
            allowed = ", ".join(sorted(fitting.methods or ()))
            raise HTTPException(405, f"{path} takes only {allowed}", {"Allow": allowed})
        hint = nearest(path[:200], (str(route.path_format) for route in known))
        raise HTTPException(404, f"there is no {path}{hint}; /api/docs lists the routes")

    return router


def _history(connection: LocalConnection) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["The railway"])

    def heavy_list(path: str, summary: str, row: Any) -> Callable[[_Route], _Route]:
        return router.get(path, summary=summary, response_model=list[row], dependencies=[HEAVY])

    @router.get(
        "/state", summary="Every line and element at a moment", response_model=schemas.State
    )
    def state(at: At = None) -> Response:
        return JSONResponse(connection.ask(questions.GetState(at, None)))

    @router.get("/why", summary="A route's conditions at a moment", response_model=schemas.Why)
    def why(
        route: Annotated[str, Query(description="The id of a signal, a route or through working.")],
        at: At = None,
    ) -> Response:
        return JSONResponse(connection.ask(questions.ExplainRoute(route, at, None)))

    @heavy_list("/events", "The records of the lines, in order", schemas.Event)
    def events(
        page: Page,
        line: Annotated[str | None, Query(description="Only this line's.")] = None,
        start: From = None,
        to: To = None,
        changes_only: Annotated[bool, Query(description="Hide those that change nothing.")] = False,
    ) -> Response:
        question = questions.ListEvents(
            Period(start=start, end=to), line, changes_only, page.bounds
        )
        return page.of_rows(connection.ask(question))

    @heavy_list("/findings", "What the rules find", schemas.Finding)
    def findings(
        page: Page,
        start: From = None,
        to: To = None,
        evidence: Annotated[bool, Query(description="Add the records that show each.")] = False,
    ) -> Response:
        question = questions.ListFindings(Period(start=start, end=to), None, evidence, page.bounds)
        return page.of_rows(connection.ask(question))

    @heavy_list("/telegrams", "The telegrams in order, in words", schemas.Telegram)
    def telegrams(
        page: Page,
        start: From = None,
        to: To = None,
        object: Annotated[str | None, Query(description="Only those about this object.")] = None,
        channel: Annotated[str | None, Query(description="A channel, or an address.")] = None,
        kind: Annotated[str | None, Query(description="A kind, or a codebook's telegram.")] = None,
        text: Annotated[str | None, Query(description="Words that the text must have.")] = None,
    ) -> Response:
        filters = Filters(object=object, channel=channel, kind=kind, text=text)
        question = questions.ListTelegrams(Period(start=start, end=to), filters, page.bounds)
        return page.of_rows(connection.ask(question))

    @heavy_list("/units", "Each unit's state and availability", schemas.Unit)
    def units(page: Page, start: From = None, to: To = None) -> Response:
        return page.of(connection.ask(questions.ListUnits(Period(start=start, end=to))))

    @heavy_list("/rules", "Each rule's health", schemas.RuleHealth)
    def rules(page: Page) -> Response:
        return page.of_list(connection.ask(questions.GetRuleHealth(None)))

    return router


def _alarms(connection: LocalConnection) -> APIRouter:
    router = APIRouter(prefix="/api/v1/alarms", tags=["Alarms"])

    @router.get(
        "",
        summary="The alarms, those that need attention first",
        response_model=list[schemas.Alarm],
    )
    def alarms(page: Page) -> Response:
        return page.of(connection.ask(questions.ListAlarms(None)))

    @router.get(
        "/journal",
        summary="What happened to alarms, and who did it",
        response_model=list[schemas.JournalEntry],
    )
    def journal(page: Page, start: From = None, to: To = None) -> Response:
        return page.of(connection.ask(questions.ListJournal(Period(start=start, end=to))))

    @router.get(
        "/figures",
        summary="The rate, floods, and frequent, chattering and standing alarms",
        description="The limit and the offset apply to each of the lists.",
        response_model=schemas.AlarmFigures,
    )
    def alarm_figures(page: Page, start: From = None, to: To = None) -> Response:
        return page.of_each(connection.ask(questions.GetAlarmFigures(Period(start=start, end=to))))

    return router


def _analytics(connection: LocalConnection) -> APIRouter:
    router = APIRouter(prefix="/api/v1/analytics", tags=["The report"], dependencies=[HEAVY])

    def add(name: str, row: Any) -> None:
        @router.get(
            f"/{name}", name=f"report_{name}", summary=row.__doc__, response_model=list[row]
        )
        def table(
            page: Page,
            day: Annotated[
                str | None,
                Query(description="By default the last recorded day.", examples=["2026-03-02"]),
            ] = None,
            start: Annotated[
                str | None, Query(alias="from", description="Instead, a period's first moment.")
            ] = None,
            to: Annotated[str | None, Query(description="Its end, not included.")] = None,
            look_back: Annotated[
                int | None, Query(description="The days that trends cover. By default 30.")
            ] = None,
        ) -> Response:
            asked = ReportPeriod(day=day, start=start, end=to, look_back_days=look_back)
            return page.of(connection.ask(questions.GetAnalytics(asked, [name], None))[name])

    for name in NAMES:
        add(name, schemas.TABLES[name])
    return router
