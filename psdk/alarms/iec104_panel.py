"""An alarm device on IEC 60870-5-104, made to look like one that is polled."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping
from time import monotonic
from typing import TYPE_CHECKING

from psdk.wire.iec104 import (
    Alive,
    Confirmation,
    Interrogated,
    LinkEvent,
    Lost,
    Point,
    Points,
    Started,
    Terminated,
    Timing,
)
from psdk.wire.modbus import LinkError

if TYPE_CHECKING:
    from psdk.wire.iec104_link import Link

_TIMING = Timing(test_s=0.1, patience_s=2.0, interrogation_s=10.0)
# A status point that has not followed its command by then is asked for.
_FOLLOW_S = 0.3
# A device may refuse a command until it has terminated the last. Some never say that they have.
_TERMINATE_S = 0.5
# So many changes of a button wait for their turn. One that bounces must not be behind for long.
_MOST_CHANGES = 4


class Iec104PanelLink:
    """Answers from what the device has sent, for as long as it confirms test frames."""

    def __init__(
        self,
        host: str,
        port: int,
        station: int,
        status: Mapping[int, int],
        buttons: Iterable[int],
        select: bool,
    ) -> None:
        """`status` has the address of each relay's command, with that of its status point."""
        self._host, self._port, self._station = host, port, station
        self._status, self._select = status, select
        self._link: Link | None = None
        self._news = threading.Condition()
        self._points: dict[int, Point] = {}
        self._changes: dict[int, deque[bool]] = {button: deque() for button in buttons}
        self._confirmations: list[Confirmation] = []
        # When each command was confirmed that is not yet terminated.
        self._running: dict[int, float] = {}
        # Why the device cannot be used, while it cannot.
        self._trouble: str | None = None
        self._interrogated = False
        self._starts = 0

    def close(self) -> None:
        if self._link:
            self._link.close()
            self._link = None
            self._take(Started())

    def discrete_inputs(self, addresses: Iterable[int]) -> dict[int, bool]:
        """Each change of a button is given in a call of its own, so that none is missed."""
        with self._news:
            try:
                bits = self._bits(list(addresses), "button")
            except LinkError:
                # A press must not wait, and then silence an alarm that came after it.
                for changes in self._changes.values():
                    changes.clear()
                raise
            return bits | {
                bit: self._changes[bit].popleft() for bit in bits if self._changes.get(bit)
            }

    def coils(self, addresses: Iterable[int]) -> dict[int, bool]:
        status = {address: self._status[address] for address in addresses}
        with self._news:
            bits = self._bits(list(status.values()), "status point")
        return {relay: bits[point] for relay, point in status.items()}

    def write_coil(self, address: int, value: bool) -> None:
        """Returns once the status point agrees, so that no command is sent twice."""
        status = self._status[address]

        def follows() -> bool:
            return self._bits([status], "status point")[status] == value

        with self._news:
            link = self._opened()
            busy_s = self._running.get(address, 0.0) + _TERMINATE_S - monotonic()
            self._news.wait_for(lambda: address not in self._running, busy_s)
            self._bits([], "")
            for select in (True, False) if self._select else (False,):
                self._command(link, address, value, select)
            if not self._news.wait_for(follows, _FOLLOW_S):
                link.interrogate()
                if not self._news.wait_for(follows, _TIMING.patience_s):
                    raise self._failed(
                        f"confirmed the command to {address}, "
                        f"but status point {status} stays {'off' if value else 'on'}"
                    )

    def _command(self, link: "Link", address: int, value: bool, select: bool) -> None:
        what = f"the {'selection of' if select else 'command to'} {address}"
        starts = self._starts
        self._confirmations.clear()

        def answer() -> Confirmation | None:
            if self._starts != starts:
                raise self._failed(f"did not confirm {what}: it {self._trouble or 'has restarted'}")
            ours = (
                confirmation
                for confirmation in self._confirmations
                if confirmation.address == address
            )
            matching = (
                report
                for report in ours
                if report.refusal or (report.value, report.select) == (value, select)
            )
            return next(matching, None)

        link.command(address, value, select)
        confirmation = self._news.wait_for(answer, _TIMING.patience_s)
        if confirmation is None:
            # On the same connection, a late confirmation could answer the next command.
            why = f"did not confirm {what}"
            link.drop(why)
            self._take(Lost(why))
            raise self._failed(why)
        if confirmation.refusal:
            raise self._failed(f"refuses {what} ({confirmation.refusal})")

    def _opened(self) -> "Link":
        from psdk.wire.iec104_link import Link

        if self._link is None:
            self._trouble = None
            self._link = Link(self._host, self._port, self._station, _TIMING, self._take)
        return self._link

    def _bits(self, addresses: list[int], what: str) -> dict[int, bool]:
        def settled() -> bool:
            has_all = self._points and all(address in self._points for address in addresses)
            return bool(self._trouble or self._interrogated or has_all)

        self._opened()
        if not self._news.wait_for(settled, _TIMING.patience_s):
            raise self._failed("does not answer")
        if self._trouble:
            raise self._failed(self._trouble)
        for address in addresses:
            if (point := self._points.get(address)) is None:
                raise self._failed(f"does not report {what} {address}")
            if point.flaws or point.bits[1:]:
                flaws = " and ".join(point.flaws) or "a double point"
                raise self._failed(f"reports {what} {address} as {flaws}")
        return {address: self._points[address].bits[0] for address in addresses}

    def _failed(self, why: str) -> LinkError:
        return LinkError(f"{self._host}:{self._port} {why}")

    def _take(self, news: LinkEvent) -> None:
        with self._news:
            match news:
                case Started() | Lost():
                    self._trouble = news.why if isinstance(news, Lost) else None
                    self._points, self._interrogated = {}, False
                    self._starts += 1
                    for changes in self._changes.values():
                        changes.clear()
                case Points():
                    for point in news.points:
                        self._point(point, news.early)
                case Interrogated():
                    self._points = {
                        relay: point
                        for relay, point in self._points.items()
                        if relay in news.addresses
                    }
                    self._trouble, self._interrogated = None, True
                case Alive() if news.unanswered and not news.interrogated:
                    self._trouble = news.unanswered
                case Confirmation():
                    self._confirmations = [*self._confirmations[-15:], news]
                    if not news.select and not news.refusal:
                        self._running[news.address] = monotonic()
                case Terminated():
                    self._running.pop(news.address, None)
            self._news.notify_all()

    def _point(self, point: Point, early: bool) -> None:
        changes = self._changes.get(point.address)
        if changes is None and point.address not in self._status.values():
            return
        if point.spontaneous and early and self._link:
            self._link.interrogate()
            # A press that was kept over an outage must not silence an alarm that nobody has heard.
            if changes is not None:
                return
        known, self._points[point.address] = self._points.get(point.address), point
        if changes is not None and known and known.bits != point.bits and not point.flaws:
            changes.append(point.bits[0])
            if len(changes) > _MOST_CHANGES:
                changes.pop()
                changes.pop()
