"""Serves the endpoint through which commands reach a running centre.

It has its own port on 127.0.0.1, to which no proxy leads and which needs no certificate, and its
own threads, which no page can use up.
"""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

import uvicorn
from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, HTTPException, Request, Response

from psdk.centre.live import ROUTE, TOKEN_HEADER, VERSION_HEADER, RunningCentre

from . import refusals

# These must not queue behind long questions.
_URGENT = ("Ping", "ActOnAlarms")


def _app(centre: RunningCentre) -> FastAPI:
    app, spare_threads = FastAPI(openapi_url=None), CapacityLimiter(4)
    refusals.install(app)

    @app.post(ROUTE + "{name}")
    async def answer(name: str, request: Request) -> Response:
        if not centre.endpoint.admits(request.headers.get(TOKEN_HEADER, "")):
            raise HTTPException(403, "this route is for the psdk command")
        centre.endpoint.check_version(request.headers.get(VERSION_HEADER))
        asked, hung_up = await request.body(), Event()
        # After the body, the only message that can come is that the caller has gone.
        listener = asyncio.ensure_future(request.receive())
        listener.add_done_callback(lambda _: hung_up.set())
        try:
            body, media_type = await to_thread.run_sync(
                centre.answer,
                name,
                asked,
                hung_up,
                limiter=spare_threads if name in _URGENT else None,
            )
        finally:
            listener.cancel()
        return Response(body, media_type=media_type)

    return app


@contextmanager
def serving(centre: RunningCentre, pages_url: str) -> Iterator[None]:
    config = uvicorn.Config(
        _app(centre), log_level="warning", timeout_graceful_shutdown=5, ws="none", lifespan="off"
    )
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        centre.endpoint.open(listener.getsockname()[1], pages_url)
        thread = Thread(target=server.run, args=([listener],), name="commands", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join()
