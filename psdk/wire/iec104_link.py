"""Keeps up a connection to an IEC 104 station. Importing this needs the extra `iec104`."""

import asyncio
import logging
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci.common import APDUI, APDUU, ApduFunction
from hat.drivers.iec60870.apci.transport import Transport

from psdk.wire import iec104_frames as frames
from psdk.wire.iec104 import Alive, Interrogated, LinkEvent, Lost, Point, Points, Started, Timing
from psdk.wire.modbus import LinkError

log = logging.getLogger("psdk")
# We report a device's trouble once. hat-drivers would on every attempt.
logging.getLogger("hat").setLevel(logging.CRITICAL)

_RECONNECT_S = 0.5
# The standard's t1. An interrogation that is quiet for so long is over.
_RESPONSE_S = 15.0
# The least time from one interrogation to the next, and the time after one that has failed.
_REST_S, _RETRY_S = 0.25, 2.0


class Link:
    """Connects, interrogates and sends test frames in its own thread, which calls `notify`."""

    def __init__(
        self,
        host: str,
        port: int,
        station: int,
        timing: Timing,
        notify: Callable[[LinkEvent], None],
    ) -> None:
        self._address = net.TcpAddress(host, port)
        self._station, self._timing, self._notify = station, timing, notify
        self._session: _Session | None = None
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected())
        self._thread = threading.Thread(target=self._run, name=f"iec104 {host}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()
        self._loop.close()

    def interrogate(self) -> None:
        """Request an interrogation soon, after any that is running."""
        self._soon(_Session.interrogate)

    def command(self, address: int, value: bool, select: bool) -> None:
        """Send a single command. It is never kept for a later connection."""
        build = partial(frames.single_command, self._station, address, value, select)
        self._soon(lambda session: session.send(build()))

    def drop(self, why: str) -> None:
        self._soon(lambda session: session.inbox.put_nowait(LinkError(why)))

    def _soon(self, act: "Callable[[_Session], None]") -> None:
        if session := self._session:
            self._loop.call_soon_threadsafe(act, session)

    def _run(self) -> None:
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _stay_connected(self) -> None:
        while True:
            socket = None
            try:
                async with asyncio.timeout(self._timing.patience_s):
                    socket = await net.connect(self._address)
                self._session = _Session(socket, self._station, self._timing, self._notify)
                await self._session.run()
            except LinkError as error:
                self._notify(Lost(str(error)))
            except (OSError, UnicodeError) as error:
                self._notify(Lost(_why(error)))
            except Exception as error:
                log.exception("The link to %s:%d failed", *self._address)
                self._notify(Lost(f"could not be read ({error!r})"))
            finally:
                self._session = None
                if socket:
                    # To close, it waits until all is sent, which a dead peer can put off for ever.
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_RECONNECT_S):
                            await socket.async_close()
            await asyncio.sleep(_RECONNECT_S)


def _why(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "does not answer"
    number = getattr(error, "errno", None) or 0
    return f"cannot be reached ({os.strerror(number) if number > 0 else error})"


class _Transport(Transport):  # type: ignore[misc]
    """A transport that passes on every frame in order. hat-drivers hides test frames."""

    def __init__(self, socket: Any, inbox: asyncio.Queue[Any]) -> None:
        super().__init__(socket)
        self._inbox, self._unchecked = inbox, None
        # When each test frame was sent that is not yet confirmed.
        self.tests: deque[float] = deque()
        self.ending = "has closed the connection"

    async def write(self, frame: Any) -> None:
        if frame == APDUU(ApduFunction.TESTFR_ACT):
            self.tests.append(monotonic())
        await super().write(frame)

    async def read(self) -> Any:
        # hat-drivers asks for the next frame only if it found the last one's numbers right.
        if self._unchecked is not None:
            self._inbox.put_nowait(self._unchecked)
        self.ending = "has closed the connection"
        try:
            self._unchecked = frame = await super().read()
        except ConnectionError:
            raise
        except Exception as error:
            self.ending = f"does not speak IEC 104 ({error})"
            raise
        self.ending = "sent a frame out of sequence"
        return frame._replace(data=b"") if isinstance(frame, APDUI) else frame


class _Session:
    """One connection to the station, with its interrogations and test frames."""

    def __init__(
        self, socket: Any, station: int, timing: Timing, notify: Callable[[LinkEvent], None]
    ) -> None:
        self._station, self._timing, self._notify = station, timing, notify
        # Frames that have come, bytes to send, a LinkError to give up with, or None to wake up.
        self.inbox: asyncio.Queue[Any] = asyncio.Queue()
        self._transport = _Transport(socket, self.inbox)
        self._connection = apci.Connection(
            transport=self._transport,
            always_enabled=True,
            response_timeout=max(_RESPONSE_S, 2 * timing.patience_s),
            supervisory_timeout=1,
            test_timeout=timing.test_s,
            send_window_size=12,
            # Each frame is acknowledged at once, so that no device's window holds a change back.
            receive_window_size=1,
            send_queue_size=0,
            receive_queue_size=0,
        )
        self._started = False
        self._begin()

    def _begin(self) -> None:
        # When the next interrogation is due; None while one is running.
        self._due: float | None = monotonic()
        self._asked = self._progress = 0.0
        self._again = self._accepted = False
        self._unanswered: str | None = None
        self._reported: set[int] = set()
        # When the first interrogation was over, and when the last change came.
        self._first_over: float | None = None
        self._changed = 0.0
        self._early = True

    def send(self, data: bytes) -> None:
        self.inbox.put_nowait(data)

    def interrogate(self) -> None:
        if self._due is None:
            self._again = True
        elif not self._unanswered:
            self._due = min(self._due, self._asked + _REST_S)
            self.inbox.put_nowait(None)

    async def run(self) -> None:
        closing = asyncio.ensure_future(self._connection.wait_closing())
        closing.add_done_callback(
            lambda _: self.inbox.put_nowait(LinkError(self._transport.ending))
        )
        try:
            async with asyncio.timeout(self._timing.patience_s) as self._deadline:
                await self._transport.write(APDUU(ApduFunction.STARTDT_ACT))
                # So that the first data is not long without a confirmation to go by.
                await self._transport.write(APDUU(ApduFunction.TESTFR_ACT))
                while True:
                    item = await self.inbox.get()
                    if isinstance(item, LinkError):
                        raise item
                    if isinstance(item, bytes):
                        await self._connection.send(item)
                    elif item is not None:
                        self._take(item)
                    if self._started:
                        self._keep_interrogating()
        except ConnectionError:
            raise LinkError(self._transport.ending) from None
        finally:
            closing.cancel()

    def _take(self, frame: Any) -> None:
        if isinstance(frame, APDUI) or frame == APDUU(ApduFunction.STARTDT_CON):
            if not self._started:
                self._started = True
                self._notify(Started())
            if isinstance(frame, APDUI):
                self._read(bytes(frame.data))
        elif frame == APDUU(ApduFunction.TESTFR_CON) and self._transport.tests:
            tested = self._transport.tests.popleft()
            if not self._started:
                return
            now, patience_s = monotonic(), self._timing.patience_s
            self._deadline.reschedule(asyncio.get_running_loop().time() + patience_s)
            if self._first_over is not None and self._first_over < tested:
                quiet = self._changed < tested - self._timing.test_s
                self._early &= not quiet and now - self._first_over < patience_s
            self._notify(Alive(round((now - tested) * 1e6), self._unanswered, self._accepted))

    def _read(self, data: bytes) -> None:
        message = frames.read(data, self._station)
        if self._due is None and frames.answers(data, self._station):
            self._note_progress()
        if isinstance(message, list):
            self._points(message)
        elif isinstance(message, frames.Reply):
            if self._due is not None:
                return
            if message.refusal:
                self._end_interrogation(f"refuses the interrogation ({message.refusal})")
                return
            self._note_progress()
            if message.ends:
                self._end_interrogation(None)
        elif message:
            if isinstance(message, Started):
                self._begin()
            self._notify(message)

    def _points(self, points: list[Point]) -> None:
        self._reported.update(point.address for point in points)
        if points[0].spontaneous:
            self._changed = monotonic()
        self._notify(Points(points, self._early))

    def _note_progress(self) -> None:
        self._progress, self._accepted, self._unanswered = monotonic(), True, None

    def _keep_interrogating(self) -> None:
        now = monotonic()
        if self._due is None:
            # Some devices never say that it is over.
            if now - self._progress > _RESPONSE_S:
                answered = self._progress > self._asked
                self._end_interrogation(None if answered else "does not answer the interrogation")
        elif now >= self._due:
            self._due, self._again, self._reported = None, False, set()
            self._asked = self._progress = now
            self.send(frames.interrogation(self._station))

    def _end_interrogation(self, failure: str | None) -> None:
        now, self._unanswered = monotonic(), failure
        self._first_over = self._first_over or now
        if failure:
            self._due = now + _RETRY_S
        else:
            self._due = self._asked + (_REST_S if self._again else self._timing.interrogation_s)
            self._notify(Interrogated(frozenset(self._reported)))
