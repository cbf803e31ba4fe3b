"""The routes of a centre's worker: the pages, the API's questions, and the commands' requests."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

from anyio import CapacityLimiter, to_thread
from dash.exceptions import PreventUpdate
from fastapi import APIRouter, FastAPI, Request, Response

from psdk.centre.live import ROUTE, RunningCentre, WorkerSettings
from psdk.centre.pages import Worker

from . import forwarding, limits, refusals
from .api import routes
from .pages import app


@contextmanager
def running(settings: WorkerSettings) -> Iterator[tuple[Worker, FastAPI]]:
    """The whole life of the worker process."""
    with Worker(settings) as worker:
        # FastAPI's own documentation pages load from a CDN.
        server = FastAPI(title="PSDK", docs_url=None, redoc_url=None, openapi_url=None)
        refusals.install(server, PreventUpdate)
        server.include_router(_commands(worker))
        server.include_router(routes.routes(worker))
        dash = app.install(server, worker)
        limits.install(server)
        with forwarding.serving(server) as address:
            worker.centre.call(RunningCentre.forward_to, address, dash.csp_hashes())
            yield worker, server


def _commands(worker: Worker) -> APIRouter:
    """The main process forwards to this route only from the commands' own port."""
    # Separate threads, which no page can use up.
    router, threads = APIRouter(), CapacityLimiter(40)

    @router.post(ROUTE + "{name}")
    async def answer(name: str, request: Request) -> Response:
        fields, hung_up = await request.body(), Event()
        # After the body, the only message that can come is that the caller has gone.
        listener = asyncio.ensure_future(request.receive())
        listener.add_done_callback(lambda _: hung_up.set())
        try:
            body, media_type = await to_thread.run_sync(
                worker.answer, name, fields, hung_up, limiter=threads
            )
        finally:
            listener.cancel()
        return Response(body, media_type=media_type)

    return router
