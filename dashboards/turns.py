"""Requests take turns, so that they leave threads and processor time to the rules and to all else.

Give a long question's route `dependencies=[HEAVY]`. While it waits, it holds no thread.
"""

import asyncio
from collections.abc import AsyncIterator

from fastapi import Depends, FastAPI, HTTPException, Request
from starlette.types import ASGIApp, Receive, Scope, Send

from psdk.centre.live import Watching

_AT_ONCE = 3


def install(app: FastAPI, watching: Watching) -> None:
    """After all other middleware, so as to come before it."""
    app.state.turns = asyncio.Semaphore(_AT_ONCE)
    app.add_middleware(_AfterTheRules, watching=watching)


class _AfterTheRules:
    """Even the routing of what open pages keep asking for would slow a rule run by a tenth."""

    def __init__(self, app: ASGIApp, watching: Watching) -> None:
        self._app, self._watching = app, watching
        self._waiting: asyncio.Task[None] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        polls = scope.get("method") == "GET" and scope["path"].startswith("/ui/")
        if polls and self._watching.has_right_of_way:
            if self._waiting is None or self._waiting.done():
                self._waiting = asyncio.create_task(asyncio.to_thread(self._watching.give_way))
            await asyncio.shield(self._waiting)
        await self._app(scope, receive, send)


async def _turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.turns:
        # Asking this of a request with a body would swallow a part of it.
        if request.method == "GET" and await request.is_disconnected():
            raise HTTPException(400, "the caller has stopped waiting")
        yield


# The turn ends before the answer is sent, so a slow reader holds up nobody.
HEAVY = Depends(_turn, scope="function")
