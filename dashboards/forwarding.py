"""Passes HTTP requests from a centre's main process to its worker, as pickled ASGI messages.

Each request has a loopback socket of its own, opened with the keys of an `Address`. The main
process only copies pieces of bounded size, and closing the socket tells the worker of a hang-up.
"""

import asyncio
import hmac
import pickle
import socket
import time
from asyncio import StreamReader, StreamWriter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from threading import Thread
from typing import Any

import uvicorn
from fastapi import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.lifespan.on import LifespanOn

from psdk.centre.live import KEY_BYTES, SIZE, Address, RunningCentre

_PIECE_BYTES = 2**18
# How long a request waits for a worker that is starting.
_PATIENCE_S = 60.0
_CLOSED = (OSError, asyncio.IncompleteReadError)
_FORWARDED = (
    *("type", "asgi", "http_version", "server", "client", "scheme", "method", "root_path"),
    *("path", "raw_path", "query_string", "headers", "state"),
)


class Forwarder:
    """The main process's application for every route that it does not answer itself."""

    def __init__(self, centre: RunningCentre) -> None:
        self._worker = centre.worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        reader, writer = await self._connect()
        started = False

        async def pass_request() -> None:
            with closing(writer), suppress(*_CLOSED):
                await _write(writer, {key: scope[key] for key in _FORWARDED if key in scope})
                while (message := await receive())["type"] == "http.request":
                    await _write(writer, message)

        passing = asyncio.ensure_future(pass_request())
        try:
            while True:
                message, started = await _read(reader), True
                await send(message)
                if message["type"] == "http.response.body" and not message["more_body"]:
                    return
        except _CLOSED:
            if passing.done():
                # It may have found the request's body too long.
                passing.result()
            if not started:
                raise HTTPException(
                    503, "the centre's worker process has ended; ask again"
                ) from None
        finally:
            if not passing.cancel():
                # Otherwise asyncio would log a refusal that came after the answer.
                passing.exception()
            writer.close()

    async def _connect(self) -> tuple[StreamReader, StreamWriter]:
        deadline = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline:
            if address := self._worker.address:
                with suppress(*_CLOSED):
                    reader, writer = await asyncio.open_connection("127.0.0.1", address.port)
                    writer.write(address.caller_key)
                    if hmac.compare_digest(await reader.readexactly(KEY_BYTES), address.server_key):
                        return reader, writer
            await asyncio.sleep(0.02)
        raise HTTPException(503, "the centre's worker process does not start; see its messages")


@contextmanager
def serving(app: ASGIApp) -> Iterator[Address]:
    """Answers forwarded requests, in a thread of the worker."""
    stopping, runner = asyncio.Event(), asyncio.Runner(loop_factory=asyncio.new_event_loop)

    async def accept(reader: StreamReader, writer: StreamWriter) -> None:
        with closing(writer), suppress(*_CLOSED, asyncio.CancelledError):
            if hmac.compare_digest(await reader.readexactly(KEY_BYTES), address.caller_key):
                writer.write(address.server_key)
                await _answer(app, reader, writer)

    async def serve() -> None:
        # Dash adds its last route when the application starts.
        lifespan = LifespanOn(uvicorn.Config(app, log_level="warning", ws="none"))
        await lifespan.startup()
        server = await asyncio.start_server(accept, sock=listener, backlog=1024)
        await stopping.wait()
        server.close()
        await lifespan.shutdown()

    def run() -> None:
        with runner:
            runner.run(serve())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        address, loop = Address.of(listener), runner.get_loop()
        thread = Thread(target=run, name="requests", daemon=True)
        thread.start()
        try:
            yield address
        finally:
            loop.call_soon_threadsafe(stopping.set)
            thread.join(1)


async def _answer(app: ASGIApp, reader: StreamReader, writer: StreamWriter) -> None:
    scope, pieces = await _read(reader), asyncio.Queue[Message](4)

    async def listen() -> None:
        with suppress(*_CLOSED):
            while True:
                await pieces.put(await _read(reader))
        await pieces.put({"type": "http.disconnect"})

    async def receive() -> Message:
        return {"type": "http.disconnect"} if listening.done() else await pieces.get()

    async def send(message: Message) -> None:
        # As with uvicorn, answering a caller who has gone is no error.
        with suppress(*_CLOSED):
            if message["type"] != "http.response.body":
                return await _write(writer, message)
            body, more = message.get("body", b""), message.get("more_body", False)
            for start in range(0, len(body) or 1, _PIECE_BYTES):
                end = start + _PIECE_BYTES
                piece = {"body": bytes(body[start:end]), "more_body": more or end < len(body)}
                await _write(writer, {**message, **piece})

    listening = asyncio.ensure_future(listen())
    # The application has logged its failure, and has answered with status 500 if it could.
    with suppress(Exception):
        await app(scope, receive, send)
    # Closing a socket with unread data would reset it, and could lose the answer.
    writer.write_eof()
    while not listening.done():
        await pieces.get()


async def _write(writer: StreamWriter, message: object) -> None:
    data = pickle.dumps(message)
    writer.write(SIZE.pack(len(data)) + data)
    await writer.drain()


async def _read(reader: StreamReader) -> Any:
    [size] = SIZE.unpack(await reader.readexactly(SIZE.size))
    return pickle.loads(await reader.readexactly(size))
