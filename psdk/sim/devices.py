"""Simulated Modbus/TCP devices on loopback: an input rack, and an alarm device."""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Protocol, Self

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from psdk.errors import PsdkError

log = logging.getLogger("psdk")

RELAYS = {"fault_lamp": 0, "fault_horn": 1, "malfunction_lamp": 2, "malfunction_horn": 3}
WATCHDOG = 7
BUTTONS = {"silence": 0, "lamp_test": 1}

_UNIT = 1
_READ_COILS, _READ_DISCRETE_INPUTS = 1, 2
_TICK_S = 0.01


class Playable(Protocol):
    """A simulation that a rack can play."""

    def line_names(self) -> Sequence[str]: ...

    def levels(self) -> list[bool]:
        """Whether each line of `line_names` is active."""

    def run_until(self, time: int) -> Sequence[object]:
        """Run up to `time`, and return the new records."""


async def _listen(port: int, inputs: int) -> tuple[ModbusTcpServer, int]:
    def bits() -> list[SimData]:
        return [SimData(0, values=[False] * (inputs // 16 + 2) * 16, datatype=DataType.BITS)]

    def registers() -> list[SimData]:
        return [SimData(0, values=0, datatype=DataType.REGISTERS)]

    device = SimDevice(_UNIT, simdata=(bits(), bits(), registers(), registers()))
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise PsdkError(f"cannot listen on port {port}; give another --port") from None
    assert isinstance(server.transport, asyncio.Server)
    return server, server.transport.sockets[0].getsockname()[1]


class Devices:
    """Serves both devices. The rack plays a simulation in real time, one input for each line."""

    def __init__(self, simulation: Playable, port: int = 0) -> None:
        self._simulation, self._port = simulation, port
        self._ports: Future[tuple[int, int]] = Future()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="simulated devices", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self.rack_port, self.panel_port = self._ports.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def wait(self) -> None:
        while self._thread.is_alive():
            time.sleep(0.2)

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if self._ports.done():
                raise
            self._ports.set_exception(error)

    async def _serve(self) -> None:
        simulation = self._simulation
        rack, rack_port = await _listen(self._port, len(simulation.line_names()))
        panel, panel_port = await _listen(0, 8)
        shown = dict.fromkeys(RELAYS, False)
        while not self._stopping.is_set():
            if simulation.run_until(time.time_ns() // 1_000_000) or not self._ports.done():
                await rack.async_setValues(_UNIT, _READ_DISCRETE_INPUTS, 0, simulation.levels())
            if not self._ports.done():
                self._ports.set_result((rack_port, panel_port))
            coils = await panel.async_getValues(_UNIT, _READ_COILS, 0, 8)
            for name, address in RELAYS.items():
                if isinstance(coils, list) and coils[address] != shown[name]:
                    shown[name] = bool(coils[address])
                    state = "ON" if shown[name] else "off"
                    log.info("Simulated alarm device: %s %s", name.replace("_", " "), state)
            await asyncio.sleep(_TICK_S)
        await rack.shutdown()
        await panel.shutdown()
