"""The data logger: the relays that it is wired to, their names, and its records."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from psdk.errors import PsdkError
from psdk.sim.clock import SeededRandom
from psdk.sim.relay_room.circuits import Interlocking
from psdk.sim.relay_room.plan import Plan, Signal
from psdk.sim.relay_room.relays import Rack, Relay, Script

# Time, relay, and whether it is up.
Record = tuple[int, str, bool]

_IN_THE_FIELD = {"TPR", "NWKR", "RWKR", "RECR", "HECR", "HHECR", "DECR"}
_BOUNCES = 0.02


class Channel(NamedTuple):
    relay: Relay
    object: str
    kind: str
    function: str
    # Follows the object in the relay's name, as the (UP) of "AG(UP) USR".
    suffix: str = ""


def _signal_channels(signal: Signal, interlocking: Interlocking) -> dict[str, Relay]:
    relays, british = interlocking.signals[signal.id], interlocking.plan.practice == "british"
    logged = {"HR": relays.hr}
    if "HHECR" in relays.lamps:
        logged["HHR"] = relays.hhr
    if len(relays.lamps) > 2:
        logged["DR"] = relays.dr
    logged |= relays.lamps
    if british:
        logged["ECR"] = relays.ecr
    if not signal.automatic:
        logged |= {"TSR": relays.tsr} if british else {"GNR": relays.gnr, "UCR": relays.ucr}
        logged |= {"ASR": relays.asr, "JR": relays.jr}
    return logged


def _channels(interlocking: Interlocking) -> Iterator[Channel]:
    plan = interlocking.plan
    british = plan.practice == "british"
    for name, track in interlocking.tracks.items():
        yield Channel(track.tpr, name, "track", "TPR")
    for name, point in interlocking.points.items():
        functions = ("NWR", "RWR", "NWKR", "RWKR", "WLR")
        for relay, function in zip((*point.wr, *point.wkr, point.wlr), functions, strict=True):
            yield Channel(relay, name, "point", function)
    for signal in plan.signal:
        for function, relay in _signal_channels(signal, interlocking).items():
            yield Channel(relay, signal.id, "signal", function)
    for name, route in interlocking.routes.items():
        if british:
            for function, relay in {"RLR": route.rlr, "NLR": route.nlr, "UCR": route.ucr}.items():
                yield Channel(relay, name, "route", function)
        else:
            yield Channel(route.unr, name, "route", "UNR")
    with_points = {name for point in plan.point for name in point.tracks}
    sticks = {
        (name, plan.direction(route))
        for route in interlocking.controlled
        for name in with_points.intersection(route.tracks)
    }
    for name, direction in sorted(sticks):
        usr, up = interlocking.tracks[name].usr[direction], direction == "up"
        if british:
            yield Channel(usr, name, "track", "USR", "(UP)" if up else "(DN)")
        else:
            yield Channel(usr, name, "track", "TLSR" if up else "TRSR")
    for name, lxpr in interlocking.crossings.items():
        yield Channel(lxpr, name, "crossing", "LXPR")
    button = ("CANCEL", "other", "PBR") if british else ("", "other", "EUUYNR")
    yield Channel(interlocking.cancel, *button)
    yield Channel(interlocking.supply, "", "other", "POR")


def _name(channel: Channel, plan: Plan) -> str:
    owner, separator = channel.object + channel.suffix, plan.logger.separator
    function = plan.logger.rename.get(channel.function, channel.function)
    if not separator and channel.kind == "track" and function.startswith("T"):
        # The relay of track 101AT is written 101ATPR.
        owner = owner.removesuffix("T")
    return f"{owner}{separator}{function}" if owner else function


class Logger:
    def __init__(self, interlocking: Interlocking, rack: Rack, rng: SeededRandom) -> None:
        plan = interlocking.plan
        self.channels: dict[str, Channel] = {}
        self.records: list[Record] = []
        self._rack, self._rng = rack, rng
        # What was last written of each relay. A relay that is not here is not being logged.
        self._written: dict[str, bool] = {}
        for channel in _channels(interlocking):
            if plan.logger.logs == "all" or channel.function in _IN_THE_FIELD:
                name = _name(channel, plan)
                if self.channels.setdefault(name, channel) is not channel:
                    raise PsdkError(f"the plan's logger would call two relays {name!r}")
                channel.relay.watchers.append(partial(self._changed, name))

    def names_of(self, *relays: Relay) -> list[str]:
        """The names of those of the relays that are logged."""
        names = {channel.relay: name for name, channel in self.channels.items()}
        return [names[relay] for relay in relays if relay in names]

    def stop(self) -> None:
        self._written.clear()

    def start(self, takes_ms: float = 0) -> Script:
        """Write every relay's state, one after the other."""
        for name, channel in self.channels.items():
            self._write(name, channel.relay.up)
            if takes_ms:
                yield takes_ms / len(self.channels)

    def _write(self, name: str, up: bool) -> None:
        self._written[name] = up
        self.records.append((self._rack.clock.now, name, up))

    def _changed(self, name: str) -> None:
        self._update(name, self.channels[name].relay.up)
        if self._rng.between(0, 1) < _BOUNCES:
            self._rack.run(self._bounce(name))

    def _update(self, name: str, up: bool) -> None:
        if self._written.get(name, up) != up:
            self._write(name, up)

    def _bounce(self, name: str) -> Script:
        relay = self.channels[name].relay
        yield self._rng.between(2, 10)
        self._update(name, not relay.up)
        yield self._rng.between(2, 15)
        self._update(name, relay.up)
