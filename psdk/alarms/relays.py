"""Drives the alarm device: its relays, and its buttons."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from psdk.alarms.device import PanelDevice
from psdk.alarms.stored_book import StoredBook
from psdk.wire.modbus import LinkError

log = logging.getLogger("psdk")

_PERIOD_S = 0.05
_RETRY_S = 0.5
_MOST_WRITES = 20
_PRESSER = "the panel"


class RelayDriver:
    """Reads the relays back on every round, so a device that lost power is soon put right."""

    def __init__(
        self,
        device: PanelDevice,
        alarms: StoredBook,
        clock: Callable[[], int],
        alive: Callable[[], bool],
        ready: Callable[[], bool],
    ) -> None:
        """No relay is switched until `ready()`, and the watchdog only while `alive()`."""
        # Why the device cannot be reached, while it cannot.
        self.trouble: str | None = None
        self._alarms, self._clock, self._alive, self._ready = alarms, clock, alive, ready
        self._inverted, self._where = device.inverted, f"{device.host}:{device.port}"
        # How often in a row each relay has been read back wrong.
        self._unheeded: Counter[str] = Counter()
        self._link = device.link()
        self._relays: dict[str, int] = device.relays.model_dump(exclude_none=True)
        self._buttons: dict[str, int] = device.buttons.model_dump(exclude_none=True)
        # Only a press counts. A button that is stuck down must not silence every alarm to come.
        self._were_down = set(self._buttons)
        self._stopping, self._news = threading.Event(), threading.Event()
        alarms.on_relays.append(self._news.set)
        self._thread = threading.Thread(target=self._run, name="relays", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """The relays stay as they are. The watchdog stops, and that tells of it."""
        self._stopping.set()
        self._news.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._round()
            except Exception as error:
                if self.trouble != str(error):
                    log.warning("The alarm panel at %s", error)
                self.trouble = str(error)
            else:
                if self.trouble:
                    log.info("The alarm panel answers again")
                self.trouble = None
            self._news.wait(_RETRY_S if self.trouble else _PERIOD_S)
            self._news.clear()
        self._link.close()

    def _round(self) -> None:
        # A wrong address for a button must not keep the relays from being driven.
        try:
            bits = self._link.discrete_inputs(self._buttons.values())
        except LinkError:
            self._drive(lamp_test=False)
            raise
        down = {name for name, address in self._buttons.items() if bits[address]}
        pressed, self._were_down = down - self._were_down, down
        if pressed & {"silence", "acknowledge"}:
            with self._alarms.changing() as book:
                if "acknowledge" in pressed:
                    book.acknowledge(None, self._clock(), _PRESSER)
                book.silence(self._clock(), _PRESSER)
        self._drive(lamp_test="lamp_test" in down)

    def _drive(self, lamp_test: bool) -> None:
        if not self._ready():
            return
        shown = dict(self._alarms.relays)
        if lamp_test:
            shown |= {"fault_lamp": True, "malfunction_lamp": True}
        wanted = {name: on != (name in self._inverted) for name, on in shown.items()}
        actual: dict[int, bool] = {}
        with suppress(LinkError):
            actual = self._link.coils(self._relays.values())
        refusals = []
        # One relay that fails must not keep the others from being switched.
        for name, address in self._relays.items():
            try:
                actual = actual if address in actual else actual | self._link.coils([address])
                if name != "watchdog":
                    self._switch(name, actual[address], wanted[name])
            except LinkError as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]
        # It stops unless all is well, and that includes the other relays.
        beat = int(time.monotonic()) % 2 == 1
        if (
            "watchdog" in self._relays
            and self._alive()
            and actual[self._relays["watchdog"]] != beat
        ):
            self._link.write_coil(self._relays["watchdog"], beat)

    def _switch(self, name: str, actual: bool, wanted: bool) -> None:
        self._unheeded[name] = 0 if actual == wanted else self._unheeded[name] + 1
        if actual != wanted:
            self._link.write_coil(self._relays[name], wanted)
        if self._unheeded[name] > _MOST_WRITES:
            raise LinkError(f"{self._where} does not switch {name}, though it says so")
