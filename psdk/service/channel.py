"""Calls from a centre's worker process into the main process, over loopback sockets.

Messages are pickled, so both ends first prove that they know a key, which the worker was given
through a pipe. Frames travel beside the pickle as slices of Arrow, because pickling a large frame
would hold Python's lock, and with it the main process's rule run.
"""

import hmac
import io
import pickle
import secrets
import socket
import struct
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, Self, TypeVar

import polars as pl

from psdk.errors import StoreFailedError

Target = TypeVar("Target")
Reply = TypeVar("Reply")
Arguments = ParamSpec("Arguments")

KEY_BYTES = 32
SIZE = struct.Struct("!Q")
_SLICE_ROWS = 65_536
_HANDSHAKE_S = 60.0
_CLOSING_S = 2.0


class Address(NamedTuple):
    port: int
    # The caller sends the first key, and is answered with the second.
    caller_key: bytes
    server_key: bytes

    @classmethod
    def of(cls, listener: socket.socket) -> Self:
        keys = secrets.token_bytes(KEY_BYTES), secrets.token_bytes(KEY_BYTES)
        return cls(listener.getsockname()[1], *keys)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        if not isinstance(value, pl.DataFrame) or not value.width:
            return NotImplemented
        slices = value.iter_slices(_SLICE_ROWS) if value.height > _SLICE_ROWS else [value]
        return _joined, tuple(
            pickle.PickleBuffer(rows.write_ipc(None).getvalue()) for rows in slices
        )


def _joined(*slices: bytes) -> pl.DataFrame:
    return pl.concat([pl.read_ipc(rows) for rows in slices], rechunk=True)


class Channel(Generic[Target]):
    """One socket, for one thread at a time."""

    def __init__(self, link: socket.socket) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._link, self._reader = link, link.makefile("rb")
        # False from a call's start until its reply has been read.
        self.idle = True

    def call(
        self,
        method: Callable[Concatenate[Target, Arguments], Reply],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Reply:
        """Runs a method of the other end's target, and gives its result or raises its error."""
        self.idle = False
        try:
            self.send((method, arguments, options))
            reply: tuple[Reply, Exception | None] = self.receive()
        except OSError:
            raise StoreFailedError("the centre is stopping") from None
        self.idle, (result, error) = True, reply
        if error:
            raise error
        return result

    def serve(self, target: Target) -> None:
        while True:
            method, arguments, options = self.receive()
            try:
                self.send((method(target, *arguments, **options), None))
            except Exception as error:
                self.send((None, error))
            # A frame may be large, and the next call far off.
            del arguments

    def send(self, message: object) -> None:
        body, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        _Pickler(body, 5, buffer_callback=buffers.append).dump(message)
        parts = [buffer.raw() for buffer in buffers]
        sizes = b"".join(map(SIZE.pack, [len(parts) + 1, body.tell(), *map(len, parts)]))
        self._link.sendall(sizes + body.getvalue())
        for part in parts:
            self._link.sendall(part)

    def receive(self) -> Any:
        [count] = SIZE.unpack(self._read(SIZE.size))
        sizes = SIZE.iter_unpack(self._read(count * SIZE.size))
        body, *buffers = (self._read(size) for (size,) in sizes)
        return pickle.loads(body, buffers=buffers)

    def prove(self, key: bytes) -> None:
        self._link.sendall(key)

    def expect(self, key: bytes) -> None:
        self._link.settimeout(_HANDSHAKE_S)
        if not hmac.compare_digest(self._read(KEY_BYTES), key):
            raise ConnectionError("the key is wrong")
        self._link.settimeout(None)

    def close(self) -> None:
        self._reader.close()
        self._link.close()

    def _read(self, size: int) -> bytes:
        if len(data := self._reader.read(size)) < size:
            raise ConnectionError("the other end has gone")
        return data


class Client(Generic[Target]):
    """Keeps as many channels to one server as its threads need at once."""

    def __init__(self, address: Address) -> None:
        self._address, self._idle = address, deque[Channel[Target]]()

    def call(
        self,
        method: Callable[Concatenate[Target, Arguments], Reply],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Reply:
        with self.channel() as channel:
            return channel.call(method, *arguments, **options)

    @contextmanager
    def channel(self) -> Iterator[Channel[Target]]:
        try:
            channel = self._idle.pop()
        except IndexError:
            channel = self._connect()
        try:
            yield channel
        finally:
            self._idle.append(channel) if channel.idle else channel.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _connect(self) -> Channel[Target]:
        try:
            channel = Channel[Target](socket.create_connection(("127.0.0.1", self._address.port)))
            channel.prove(self._address.caller_key)
            channel.expect(self._address.server_key)
        except OSError as error:
            raise StoreFailedError(f"the centre's main process does not answer: {error}") from None
        return channel


@contextmanager
def serving(new_target: Callable[[], AbstractContextManager[Target]]) -> Iterator[Address]:
    """Gives each channel a thread and a target, which is closed when the caller goes."""
    threads: dict[socket.socket, threading.Thread] = {}
    stopping = threading.Event()

    def serve(link: socket.socket) -> None:
        with suppress(OSError), closing(Channel[Target](link)) as channel:
            channel.expect(address.caller_key)
            channel.prove(address.server_key)
            with new_target() as target:
                channel.serve(target)
        del threads[link]

    def accept() -> None:
        while not stopping.is_set():
            with suppress(ConnectionError):
                link = listener.accept()[0]
                threads[link] = threading.Thread(target=serve, args=[link], daemon=True)
                threads[link].start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        address, acceptor = Address.of(listener), threading.Thread(target=accept, daemon=True)
        acceptor.start()
        try:
            yield address
        finally:
            stopping.set()
            # Closing a listener does not wake the thread that waits on it.
            socket.create_connection(listener.getsockname()).close()
            acceptor.join()
            for link, thread in threads.copy().items():
                with suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)
                thread.join(_CLOSING_S)
