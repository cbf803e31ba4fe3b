"""Requests take turns, so that they leave threads and processor time to the rules and to all else.

Give a long question's route `dependencies=[HEAVY]`. While it waits, it holds no thread.
"""

import asyncio
from collections.abc import AsyncIterator

from fastapi import Depends, FastAPI, HTTPException, Request

_AT_ONCE = 3


def install(app: FastAPI) -> None:
    app.state.turns = asyncio.Semaphore(_AT_ONCE)


async def _turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.turns:
        # Asking this of a request with a body would swallow a part of it.
        if request.method == "GET" and await request.is_disconnected():
            raise HTTPException(400, "the caller has stopped waiting")
        yield


# The turn ends before the answer is sent, so a slow reader holds up nobody.
HEAVY = Depends(_turn, scope="function")
