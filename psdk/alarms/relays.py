"""Drives the alarm device: its relays, and its buttons."""

import logging
import threading
import time
from collections.abc import Callable

from psdk.alarms.device import PanelDevice
from psdk.alarms.keeper import PanelKeeper
from psdk.wire.modbus import LinkError

log = logging.getLogger("psdk")

_PERIOD_S = 0.05
_RETRY_S = 0.5


class RelayDriver:
    """Reads the relays back on every round, so a device that lost power is soon put right."""

    def __init__(self, device: PanelDevice, keeper: PanelKeeper, alive: Callable[[], bool]) -> None:
        # Why the device cannot be reached, while it cannot.
        self.trouble: str | None = None
        self._keeper = keeper
        self._alive = alive
        self._link = device.link()
        self._relays: dict[str, int] = device.relays.model_dump(exclude_none=True)
        self._buttons: dict[str, int] = device.buttons.model_dump(exclude_none=True)
        # Only a press silences. A button that is stuck down must not silence every alarm to come.
        self._silence_was_down = True
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="relays", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """The relays stay as they are. The watchdog stops, and that tells of it."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.wait(_RETRY_S if self.trouble else _PERIOD_S):
            try:
                self._round()
            except LinkError as error:
                if self.trouble != str(error):
                    log.warning("The alarm panel at %s", error)
                self.trouble = str(error)
            else:
                if self.trouble:
                    log.info("The alarm panel answers again")
                self.trouble = None
        self._link.close()

    def _round(self) -> None:
        # A wrong address for a button must not keep the relays from being driven.
        try:
            bits = self._link.discrete_inputs(self._buttons.values())
        except LinkError:
            self._drive(lamp_test=False)
            raise
        down = {name for name, address in self._buttons.items() if bits[address]}
        if "silence" in down and not self._silence_was_down:
            self._keeper.silence()
        self._silence_was_down = "silence" in down
        self._drive(lamp_test="lamp_test" in down)

    def _drive(self, lamp_test: bool) -> None:
        wanted = self._keeper.panel.relays()
        if lamp_test:
            wanted |= {"fault_lamp": True, "malfunction_lamp": True}
        if self._alive():
            wanted["watchdog"] = int(time.monotonic()) % 2 == 1
        actual = self._link.coils(self._relays.values())
        for name, value in wanted.items():
            if name in self._relays and actual[self._relays[name]] != value:
                self._link.write_coil(self._relays[name], value)
