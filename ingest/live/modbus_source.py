"""A live source: polls a Modbus/TCP device, and records what changes. It never writes to it."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from psdk.model.document import Name, Where
from psdk.records import ACTIVE, PASSIVE, RECORDS, UNKNOWN
from psdk.wire.modbus import Address, LinkError, ModbusLink, Port, Unit

from .health import SourceHealth
from .source import SourceTable

log = logging.getLogger("psdk")

# A TOML key is always text.
_AddressKey = Annotated[
    Address,
    BeforeValidator(lambda key: int(key) if key.isdecimal() and key == str(int(key)) else key),
]
# While the store takes nothing, this many changes wait in memory.
_MOST_WAITING = 20_000


def _check_bit(key: str) -> str:
    found = re.fullmatch(r"(0|[1-9][0-9]{0,4}):(?:[0-9]|1[0-5])", key)
    if not found or int(found[1]) > 65_535:
        raise ValueError('expected a register and a bit from 0 to 15, in quotes, such as "40:3"')
    return key


_BitKey = Annotated[str, AfterValidator(_check_bit)]


class ModbusSource(SourceTable):
    kind: Literal["modbus"]
    host: Name
    port: Port = 502
    unit: Unit = 1
    poll_ms: Annotated[int, Field(ge=5, le=60_000)] = 50
    discrete_inputs: dict[_AddressKey, Name] = Field(default_factory=dict)
    coils: dict[_AddressKey, Name] = Field(default_factory=dict)
    input_registers: dict[_BitKey, Name] = Field(default_factory=dict)
    holding_registers: dict[_BitKey, Name] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        if not self.lines:
            raise ValueError("needs discrete_inputs, coils, input_registers or holding_registers")
        return self

    def places(self) -> Iterator[tuple[Where, str, str]]:
        """For each line: where the table names it, that in words, and the line."""
        for key, word in (
            ("discrete_inputs", "address"),
            ("coils", "coil"),
            ("input_registers", "input register"),
            ("holding_registers", "holding register"),
        ):
            for address, line in getattr(self, key).items():
                yield (key, str(address)), f"{word} {address}", line

    @property
    def patience_us(self) -> int:
        """With no answer for this long, the source is silent."""
        return max(3 * self.poll_ms, 2000) * 1000

    @property
    def lines(self) -> list[str]:
        return [line for _, _, line in self.places()]

    def opened(self, clock: Callable[[], int], opened: int) -> "Poller":
        return Poller(self, clock, opened)


class Poller:
    """Polls in a thread of its own, so that a dead device holds up no other."""

    def __init__(self, source: ModbusSource, clock: Callable[[], int], opened: int) -> None:
        self.source = source
        # Why the source is silent, while it is.
        self.trouble: str | None = None
        self._reason: str | None = None
        self.health = SourceHealth(source.id, source.patience_us, opened)
        self._clock = clock
        self._lines = source.lines
        self._registers = [
            [(int(key.partition(":")[0]), int(key.partition(":")[2])) for key in table]
            for table in (source.input_registers, source.holding_registers)
        ]
        self._lock = threading.Lock()
        self._waiting: list[pl.DataFrame] = []
        self._bits: list[bool] | None = None
        self._answered: int | None = None
        self._complete_until = opened
        self._stopping, self._waking = threading.Event(), threading.Event()
        self._polled, self._hastened = threading.Event(), -math.inf
        self._thread = threading.Thread(target=self._run, name=f"source {source.id}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._waking.set()
        self._thread.join()

    def hasten(self, until: int) -> threading.Event | None:
        """Polls out of turn, if it is not complete until then. The event tells of the answer.

        That is done once in a period at most, and never to a device that does not answer.
        """
        with self._lock:
            too_soon = time.monotonic() - self._hastened < self.source.poll_ms / 1000
            if too_soon or self._reason or self._complete_until >= until:
                return None
            self._hastened, self._polled = time.monotonic(), threading.Event()
            self._waking.set()
            return self._polled

    def report(self) -> tuple[pl.DataFrame, int, int | None]:
        """The records not yet stored, the time they are complete until, and the last answer's."""
        with self._lock:
            self._notice_silence()
            return (
                pl.concat([RECORDS.to_frame(), *self._waiting]),
                self._complete_until,
                self._answered,
            )

    def stored(self, until: int) -> None:
        """Drop the records that the store now has."""
        with self._lock:
            self._waiting = [batch for batch in self._waiting if batch["time"][0] > until]

    def _run(self) -> None:
        source = self.source
        link = ModbusLink(source.host, source.port, source.unit)
        due = time.monotonic()
        while not self._stopping.is_set():
            if time.monotonic() < due and not self._waking.is_set():
                self._waking.wait(due - time.monotonic())
                continue
            with self._lock:
                self._waking.clear()
                polled = self._polled
            if time.monotonic() >= due:
                due = max(due + source.poll_ms / 1000, time.monotonic())
            try:
                if len(self._waiting) >= _MOST_WAITING:
                    raise LinkError("it is not read until the store takes what is waiting")
                self._answer(self._read(link))
                self._reason = None
            except LinkError as error:
                self._reason = str(error)
                if self._bits is None and self.trouble != str(error):
                    log.warning("Source %s is silent: %s", source.id, error)
                    self._fail(str(error))
                due = time.monotonic() + max(0.2, source.poll_ms / 1000)
            polled.set()
        link.close()

    def _read(self, link: ModbusLink) -> list[bool]:
        """Read the bits, in the order of the lines. If any request fails, none counts."""
        source, bits = self.source, list[bool]()
        for table, read in (
            (source.discrete_inputs, link.discrete_inputs),
            (source.coils, link.coils),
        ):
            bits += map(read(table).__getitem__, table)
        reads = link.input_registers, link.holding_registers
        for wanted, read_words in zip(self._registers, reads, strict=True):
            words = read_words(address for address, _ in wanted)
            bits += (bool(words[address] >> bit & 1) for address, bit in wanted)
        return bits

    def _answer(self, bits: list[bool]) -> None:
        with self._lock:
            self._notice_silence()
            # What has been reported complete must stay so.
            now = max(self._clock(), self._complete_until + 1)
            if bits != self._bits:
                old = self._bits or [not bit for bit in bits]
                rows = zip(self._lines, bits, old, strict=True)
                self._add(
                    now, [(line, ACTIVE if on else PASSIVE) for line, on, was in rows if on != was]
                )
            self._bits, self._answered, self._complete_until = bits, now, now
            self.health.answered(now)
        if self.trouble:
            log.info("Source %s answers again", self.source.id)
            self.trouble = None

    def _fail(self, reason: str) -> None:
        with self._lock:
            # Otherwise what a file last said of these lines would pass for their live state.
            if self._answered is None and self.trouble is None:
                self._fall_silent()
        self.trouble = reason

    def _fall_silent(self) -> None:
        # Nothing is known of the time since the last answer, so the gap starts there.
        self._complete_until += 1
        self._add(self._complete_until, [(line, UNKNOWN) for line in self._lines])
        self._bits = None

    def _notice_silence(self) -> None:
        now = self._clock()
        self.health.missed(now, self._reason)
        if self._bits is not None and now - self._complete_until > self.source.patience_us:
            self._fall_silent()
        if self._bits is None:
            self._complete_until = max(self._complete_until, now)

    def _add(self, now: int, states: list[tuple[str, int]]) -> None:
        """Queue records with no polars query, which could wait for a thread that a report has."""
        count, (lines, values) = len(states), zip(*states, strict=True)
        columns = {"time": [now] * count, "line": lines, "channel": [0] * count, "state": values}
        columns["position"] = list(range(count))
        self._waiting.append(pl.DataFrame(columns, RECORDS))
