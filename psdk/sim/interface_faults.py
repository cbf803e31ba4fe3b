"""The faults of the interface. Each is a function that begins it and returns its undo."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from psdk.sim.interface import OURS, Interface, Link
from psdk.sim.railway import Undo, undo_all

_SPOILT_EVERY_MS = 5000
_RESTART_EVERY_MS, _RESTART_MS = 60_000, 3000
# X.25 has no packet of the type 0x33.
_NO_PACKET = bytes.fromhex("100133")

_Begin = Callable[[Interface, str], Undo]


class InterfaceFault(NamedTuple):
    subjects: Callable[[Interface], list[str]]
    begin: _Begin


def _units(interface: Interface) -> list[str]:
    return interface.units.names


def _groups(interface: Interface) -> list[str]:
    return [group.id for group in interface.site.group]


def _objects(interface: Interface) -> list[str]:
    return [obj.id for obj, _ in interface.codebook.reported]


def _start_signals(interface: Interface) -> list[str]:
    routes = interface.site.table.routes.values()
    starts = {route.start for route in routes if route.kind == "train" and route.points}
    reported = interface.codebook.reported
    return [obj.id for obj, _ in reported if obj.subject in starts and obj.shows == "state"]


def _site(interface: Interface) -> list[str]:
    return [interface.site.site.id]


def _unit_down(interface: Interface, unit: str) -> Undo:
    return interface.units.fail(unit, "It does not answer")


def _group_down(interface: Interface, name: str) -> Undo:
    group = next(group for group in interface.site.group if group.id == name)
    return undo_all(_unit_down(interface, unit) for unit in group.members)


def _restarting(interface: Interface, unit: str) -> Undo:
    def start_again(mend: Undo) -> None:
        interface.units.log(unit, "restart", "Started by its watchdog")
        mend()

    def halt() -> None:
        mend = interface.units.fail(unit, "Its watchdog has run out")
        interface.clock.after(_RESTART_MS, partial(start_again, mend))

    return interface.clock.every(_RESTART_EVERY_MS, halt)


def _spoiling(spoil: Callable[[Interface, Link], None]) -> _Begin:
    def act(interface: Interface) -> None:
        if interface.link:
            spoil(interface, interface.link)

    return lambda interface, _: interface.clock.every(_SPOILT_EVERY_MS, partial(act, interface))


def _flip_a_bit(interface: Interface, link: Link) -> None:
    side, message = interface.filler(link)
    interface.send(link, side, message[:-1] + bytes([message[-1] ^ 1]))


def _send_no_packet(interface: Interface, link: Link) -> None:
    link.call.send_packet(interface.clock.now * 1000, OURS, _NO_PACKET)


def _skip_a_number(interface: Interface, link: Link) -> None:
    side, message = interface.filler(link)
    link.call.skip_number(side)
    interface.send(link, side, message)


def _in_force(fault: str, provoke: Callable[[Interface, str], None]) -> _Begin:
    """A fault that `Interface` acts on itself. `provoke` makes its start and its end show."""

    def change(interface: Interface, name: str, step: int) -> None:
        interface.faults[fault, name] += step
        provoke(interface, name)

    def begin(interface: Interface, name: str) -> Undo:
        change(interface, name, 1)
        return partial(change, interface, name, -1)

    return begin


INTERFACE_FAULTS = {
    "unit-down": InterfaceFault(_units, _unit_down),
    "group-down": InterfaceFault(_groups, _group_down),
    "unit-restarting": InterfaceFault(_units, _restarting),
    "telegram-corrupt": InterfaceFault(
        lambda interface: _site(interface) if interface.codebook.checksum else [],
        _spoiling(_flip_a_bit),
    ),
    "packet-undecodable": InterfaceFault(_site, _spoiling(_send_no_packet)),
    "packet-out-of-sequence": InterfaceFault(_site, _spoiling(_skip_a_number)),
    **{
        fault: InterfaceFault(subjects, _in_force(fault, provoke))
        for fault, subjects, provoke in (
            ("telegram-unacknowledged", _objects, Interface.report_again),
            ("telegram-wrong-state", _objects, Interface.report_again),
            ("query-incomplete", _objects, lambda interface, _: interface.query()),
            ("clear-reported-early", _start_signals, Interface.report_again),
        )
    },
}
