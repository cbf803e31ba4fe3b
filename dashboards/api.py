"""The JSON routes, and the door through which commands reach a running centre."""

from typing import Annotated

import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from psdk.centre import metrics
from psdk.centre.analytics.scope import Asked
from psdk.centre.analytics.study import NAMES
from psdk.centre.feeds import LONGEST_REPORT
from psdk.centre.questions import with_text_times
from psdk.centre.recording import LONGEST_BATCH
from psdk.centre.running import RunningCentre
from psdk.centre.telegrams import Filters

from . import actions
from .access import Caller, Viewer, caller_of
from .bodies import body_of

PAGE_ROWS = 100_000

From = Annotated[str | None, Query(alias="from")]
Limit = Annotated[int, Query(ge=1, le=PAGE_ROWS)]
Offset = Annotated[int, Query(ge=0, le=2**48)]


def _page(request: Request, rows: pl.DataFrame, offset: int, limit: int) -> Response:
    """`rows` starts at the offset. Any beyond the limit show that there is another page."""
    headers = {}
    if rows.height > limit:
        headers["Link"] = f'<{request.url.include_query_params(offset=offset + limit)}>; rel="next"'
    body = with_text_times(rows.head(limit)).write_json()
    return Response(body, media_type="application/json", headers=headers)


def routes(centre: RunningCentre) -> APIRouter:
    router, questions = APIRouter(), centre.questions

    router.include_router(actions.routes(centre))

    @router.get("/api/v1/me")
    async def me(caller: Viewer) -> Caller:
        return caller

    @router.get("/healthz")
    def health(request: Request) -> Response:
        status = centre.status()
        body = {"alive": status["alive"], "troubles": status["troubles"]}
        if caller_of(request) is None:
            del body["troubles"]
        return JSONResponse(body, 200 if status["alive"] else 503)

    @router.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics.exposition(centre), media_type=metrics.MEDIA_TYPE)

    @router.get("/api/v1/alarms")
    def alarms(request: Request, offset: Offset = 0, limit: Limit = PAGE_ROWS) -> Response:
        return _page(request, questions.alarms(None).slice(offset), offset, limit)

    @router.get("/api/v1/alarms/journal")
    def journal(
        request: Request,
        start: From = None,
        to: str | None = None,
        offset: Offset = 0,
        limit: Limit = PAGE_ROWS,
    ) -> Response:
        rows = questions.journal({"start": start, "end": to})
        return _page(request, rows.slice(offset), offset, limit)

    @router.get("/api/v1/alarms/figures")
    def alarm_figures(start: From = None, to: str | None = None) -> Response:
        tables = questions.alarm_figures({"start": start, "end": to})
        return JSONResponse({name: with_text_times(x).to_dicts() for name, x in tables.items()})

    @router.get("/api/v1/state")
    def state(at: str | None = None) -> Response:
        return JSONResponse(questions.state(at, None))

    @router.get("/api/v1/why")
    def why(route: str, at: str | None = None) -> Response:
        return JSONResponse(questions.why(route, at, None))

    @router.get("/api/v1/events")
    def events(
        request: Request,
        line: str | None = None,
        start: From = None,
        to: str | None = None,
        changes_only: bool = False,
        offset: Offset = 0,
        limit: Limit = PAGE_ROWS,
    ) -> Response:
        page = slice(offset, offset + limit + 1)
        rows = questions.events({"start": start, "end": to}, line, changes_only, page)
        return _page(request, rows, offset, limit)

    @router.get("/api/v1/findings")
    def findings(
        request: Request,
        start: From = None,
        to: str | None = None,
        evidence: bool = False,
        offset: Offset = 0,
        limit: Limit = PAGE_ROWS,
    ) -> Response:
        rows = questions.findings({"start": start, "end": to}, None, evidence)
        return _page(request, rows.slice(offset), offset, limit)

    @router.get("/api/v1/telegrams")
    def telegrams(
        request: Request,
        start: From = None,
        to: str | None = None,
        object: str | None = None,
        channel: str | None = None,
        kind: str | None = None,
        text: str | None = None,
        offset: Offset = 0,
        limit: Limit = PAGE_ROWS,
    ) -> Response:
        filters = Filters(object=object, channel=channel, kind=kind, text=text)
        page = slice(offset, offset + limit + 1)
        rows = questions.telegrams({"start": start, "end": to}, filters, page)
        return _page(request, rows, offset, limit)

    @router.get("/api/v1/units")
    def units(request: Request, start: From = None, to: str | None = None) -> Response:
        rows = questions.units({"start": start, "end": to})
        return _page(request, rows, 0, rows.height)

    @router.post("/api/v1/unit-logs/{name:path}")
    async def push_unit_log(name: str, request: Request) -> Response:
        if not centre.recording.feeds.admits(name, request.headers.get("Authorization", "")):
            raise HTTPException(403, "no [[unit_log]] that is pushed has this id and this token")
        body = await body_of(request, LONGEST_REPORT)
        return JSONResponse(await run_in_threadpool(centre.recording.feeds.push, name, body))

    @router.post("/api/v1/sources/{name:path}")
    async def push_records(name: str, request: Request) -> Response:
        if not centre.recording.admits(name, request.headers.get("Authorization", "")):
            raise HTTPException(403, "no [[source]] of kind push has this id and this token")
        body = await body_of(request, LONGEST_BATCH)
        if len(body) > LONGEST_BATCH:
            raise HTTPException(413, f"the batch is larger than {LONGEST_BATCH // 2**20} MiB")
        arrived = centre.recording.clock()
        return JSONResponse(await run_in_threadpool(centre.recording.push, name, body, arrived))

    @router.get("/api/v1/rules")
    def rules() -> Response:
        return JSONResponse(questions.rule_health(None))

    @router.get("/api/v1/analytics/{name}")
    def analytics(
        request: Request,
        name: str,
        day: str | None = None,
        start: From = None,
        to: str | None = None,
        look_back: int | None = None,
        offset: Offset = 0,
        limit: Limit = PAGE_ROWS,
    ) -> Response:
        if name not in NAMES:
            raise HTTPException(404, f"there is no table {name!r}; there are {', '.join(NAMES)}")
        asked = Asked(day=day, start=start, end=to, look_back_days=look_back)
        rows = questions.analytics(asked, [name], None)[name]
        return _page(request, rows.slice(offset), offset, limit)

    # Dash would answer with its page, and status 200.
    @router.api_route("/api/{path:path}", methods=["GET", "POST", "PUT", "PATCH", "DELETE"])
    def unknown(path: str) -> Response:
        raise HTTPException(404, f"there is no /api/{path}")

    return router
