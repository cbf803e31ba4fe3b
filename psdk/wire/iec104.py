"""The events that an IEC 60870-5-104 link reports. This module needs no extra `iec104`."""

from dataclasses import dataclass
from datetime import datetime
from importlib import import_module
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from psdk.errors import PsdkError

# The standard keeps 0 for "no object", and 65,535 for all stations.
ObjectAddress = Annotated[int, Field(ge=1, le=2**24 - 1)]
CommonAddress = Annotated[int, Field(ge=1, le=65_534)]


def _check_installed(kind: str) -> str:
    try:
        import_module("hat.drivers.iec104")
    except ImportError as error:
        # Not a ValueError, so that it is said once, however many tables ask for it.
        raise PsdkError(
            f'The centre file has kind = "iec104", which needs the extra of that name ({error}). '
            "In PSDK's folder, run: pip install '.[iec104]'"
        ) from None
    return kind


Kind = Annotated[Literal["iec104"], AfterValidator(_check_installed)]


class Tag(NamedTuple):
    """A CP56 time tag that is not flagged invalid, and is a real date."""

    written: datetime
    summer: bool

    def micros(self, zone: ZoneInfo) -> int | None:
        """The tag's instant, or None if the clocks skipped it. Many devices never set the
        summer-time bit, so the bit only decides in the hour that comes twice.
        """
        first, second = (self.written.replace(tzinfo=zone, fold=n).timestamp() for n in (0, 1))
        return None if first > second else round((first if self.summer else second) * 1000) * 1000


@dataclass(frozen=True)
class Point:
    address: int
    # One for a single point. For a double point, its contacts for ON and for OFF.
    bits: tuple[bool, ...]
    # Any of "invalid", "not topical", "blocked" and "substituted".
    flaws: tuple[str, ...] = ()
    # The point reports a change. Otherwise it reports its state, as in answer to an interrogation.
    spontaneous: bool = False
    tag: Tag | None = None


@dataclass(frozen=True)
class Started:
    """The connection is new, or the device has restarted. Nothing that it said before holds."""


@dataclass(frozen=True)
class Points:
    """The points of one frame."""

    points: list[Point]
    # The device may still be sending the changes that it kept while there was no connection.
    early: bool = False


@dataclass(frozen=True)
class Alive:
    """A test frame is confirmed. All that the device sent before it got that frame has come."""

    waited_us: int
    # What is wrong with the interrogation, if anything.
    unanswered: str | None = None
    # The device has accepted an interrogation since it started.
    interrogated: bool = True


@dataclass(frozen=True)
class Interrogated:
    """An interrogation is over, and these addresses have been reported since it began."""

    addresses: frozenset[int]


@dataclass(frozen=True)
class Confirmation:
    """The device's confirmation or refusal of a single command."""

    address: int
    value: bool
    select: bool
    refusal: str | None


@dataclass(frozen=True)
class Terminated:
    """The device has finished with a single command. Not every device says so."""

    address: int


@dataclass(frozen=True)
class Lost:
    why: str


LinkEvent = Started | Points | Alive | Interrogated | Confirmation | Terminated | Lost


class Timing(NamedTuple):
    # From the confirmation of a test frame to the next test frame.
    test_s: float
    # With no confirmation for this long, the connection is given up.
    patience_s: float
    interrogation_s: float
