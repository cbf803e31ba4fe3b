"""The routes that several pages' scripts use. They are private, and change with the pages."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Literal, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Query, Request, Response

from psdk.centre.pages import (
    PageData,
    as_json,
    replay,
    subject,
    tables,
)
from psdk.model.state.wiring import Wiring

from ..diagram.plan import plan

T = TypeVar("T")

_YEAR_US = 366 * 86_400_000_000
Micros = Annotated[int, Query(ge=replay.FIRST_TIME, le=replay.LAST_TIME)]
Reach = Annotated[int, Query(ge=0, le=200 * _YEAR_US)]
_MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Lanes:
    """A few threads for each kind of work, so that a page's lamps wait for no report."""

    def __init__(self) -> None:
        sizes = {"lamps": 1, "replay": 2, "tables": 2, "reports": 1}
        self._limiters = {lane: CapacityLimiter(size) for lane, size in sizes.items()}

    async def run(self, lane: str, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._limiters[lane])


async def ready(lanes: Lanes, lane: str, work: Callable[[], bytes]) -> Response:
    """Respond with the JSON that `work` gives."""
    return Response(await lanes.run(lane, work), media_type="application/json")


async def answer(lanes: Lanes, work: Callable[[], object]) -> Response:
    """Respond with the result of `work` as JSON."""
    return await ready(lanes, "replay", lambda: as_json(work()))


def routes(page_data: PageData, lanes: Lanes) -> APIRouter:
    router, moments = APIRouter(), page_data.moments

    @router.get("/panel")
    async def panel() -> Response:
        return await ready(lanes, "lamps", page_data.panel)

    @router.get("/alarms")
    async def alarms() -> Response:
        return await ready(lanes, "lamps", page_data.alarms)

    @router.get("/present")
    async def present() -> Response:
        return await ready(lanes, "replay", page_data.present)

    @router.get("/film")
    async def replay_frames(at: str | None = None, before: Reach = 0, after: Reach = 0) -> Response:
        return await ready(lanes, "replay", lambda: page_data.replay_frames(at, before, after))

    @router.get("/drawing")
    async def drawing(key: str) -> Response:
        return await ready(lanes, "replay", lambda: _drawing(page_data.wiring(key)))

    @router.get("/recording")
    async def recording() -> Response:
        return await ready(lanes, "tables", page_data.whole_recording)

    @router.get("/coverage")
    async def coverage() -> Response:
        return await ready(lanes, "tables", page_data.what_could_be_judged)

    @router.get("/subject")
    async def about(name: str, at: str | None = None) -> Response:
        def work() -> object:
            with moments.reading() as history:
                moment = moments.at(history, replay.instant(history, at))
                return subject.subject(history, moment, name)

        return await answer(lanes, work)

    @router.get("/tables/{name}")
    async def table(
        request: Request,
        name: str,
        export: Literal["csv", "xlsx"] | None = None,
        offset: Annotated[int, Query(ge=0, le=2**48)] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        query = dict(request.query_params)

        def shown() -> bytes:
            part = tables.table(page_data, name, query, slice(offset, offset + limit + 1))
            return as_json(tables.on_screen(part, limit))

        def file(form: str) -> bytes:
            part = tables.table(page_data, name, query, slice(0, tables.MOST_EXPORTED[form] + 1))
            return tables.exported(part, form)

        if export is None:
            return await ready(lanes, tables.lane_of(name), shown)
        body = await lanes.run("reports", lambda: file(export))
        return download(body, name, export)

    return router


def download(body: bytes, name: str, form: str) -> Response:
    """The name is one of ours, never a user's."""
    headers = {"Content-Disposition": f'attachment; filename="psdk-{name}.{form}"'}
    return Response(body, media_type=_MEDIA_TYPES[form], headers=headers)


@lru_cache(4)
def _drawing(wiring: Wiring) -> bytes:
    return as_json(plan(wiring.site))
