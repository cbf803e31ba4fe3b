"""The routes that a centre's main process answers itself, so that they wait for no other work."""

from dataclasses import asdict

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse

from psdk.centre.live import Panel, metrics

from ..auth.access import Viewer, caller_of
from ..refusals import KNOWN_PARAMETERS
from . import actions, description, pushes, schemas
from .centre import Centre


def routes() -> APIRouter:
    router = APIRouter()
    router.include_router(actions.routes(), dependencies=[KNOWN_PARAMETERS])
    router.include_router(pushes.routes())
    router.include_router(_status())
    return router


def _status() -> APIRouter:
    router = APIRouter(tags=["The centre"])
    # Separate threads, so that a monitor does not take a busy centre for a dead one.
    threads = CapacityLimiter(2)

    @router.get("/api/v1/me", summary="The caller's name and role", response_model=schemas.Me)
    async def me(caller: Viewer) -> Response:
        return JSONResponse(asdict(caller))

    @router.get(
        "/healthz",
        summary="Whether the centre is alive",
        response_model=schemas.Health,
        responses={503: {"model": schemas.Health, "description": "It is not."}},
        openapi_extra={"security": [{}, *description.LOGINS]},
    )
    async def health(request: Request, centre: Centre) -> Response:
        body: dict[str, object] = {"alive": centre.alive()}
        # A stranger can neither learn more, nor make the centre work for it.
        if caller_of(request):
            status = await to_thread.run_sync(centre.status, limiter=threads)
            body = {"alive": status["alive"], "troubles": status["troubles"]}
        return JSONResponse(body, 200 if body["alive"] else 503)

    @router.get("/api/v1/panel", summary="The lamps and horns, now")
    async def lamps(centre: Centre) -> Panel:
        return Panel.model_validate(await to_thread.run_sync(centre.panel, limiter=threads))

    @router.get("/metrics", summary="Gauges for Prometheus", response_class=PlainTextResponse)
    async def prometheus(centre: Centre) -> Response:
        text = await to_thread.run_sync(metrics.exposition, centre, limiter=threads)
        return Response(text, media_type=metrics.MEDIA_TYPE)

    return router
