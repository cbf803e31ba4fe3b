"""Gives a route of the main process its centre. The worker only lists such routes."""

from typing import Annotated

from fastapi import Depends, Request

from psdk.centre.live import RunningCentre


# Asynchronous, so that it never waits for a thread.
async def _centre_of(request: Request) -> RunningCentre:
    centre: RunningCentre = request.app.state.centre
    return centre


Centre = Annotated[RunningCentre, Depends(_centre_of)]
