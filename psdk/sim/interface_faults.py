"""The faults of the interface. Each begins when it is called, and gives the way to end it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from psdk.sim.interface import OURS, Interface, Link
from psdk.sim.works import Undo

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
    return [each.id for each in interface.site.group]


def _objects(interface: Interface) -> list[str]:
    return [each.id for each, _ in interface.codebook.reported]


def _start_signals(interface: Interface) -> list[str]:
    starts = {
        x.start for x in interface.site.table.routes.values() if x.kind == "train" and x.points
    }
    reported = interface.codebook.reported
    return [each.id for each, _ in reported if each.subject in starts and each.shows == "state"]


def _site(interface: Interface) -> list[str]:
    return [interface.site.site.id]


def _unit_down(interface: Interface, unit: str) -> Undo:
    return interface.units.fail(unit, "It does not answer")


def _group_down(interface: Interface, name: str) -> Undo:
    group = next(each for each in interface.site.group if each.id == name)
    undos = [_unit_down(interface, each) for each in group.members]

    def undo() -> None:
        for each in undos:
            each()

    return undo


def _every(interface: Interface, period_ms: int, action: Callable[[], None]) -> Undo:
    ended = False

    def act() -> None:
        if not ended:
            action()
            interface.agenda.after(period_ms, act)

    def undo() -> None:
        nonlocal ended
        ended = True

    act()
    return undo


def _restarting(interface: Interface, unit: str) -> Undo:
    def start_again(mend: Undo) -> None:
        interface.units.log(unit, "restart", "Started by its watchdog")
        mend()

    def halt() -> None:
        mend = interface.units.fail(unit, "Its watchdog has run out")
        interface.agenda.after(_RESTART_MS, partial(start_again, mend))

    return _every(interface, _RESTART_EVERY_MS, halt)


def _spoiling(spoil: Callable[[Interface, Link], None]) -> _Begin:
    def act(interface: Interface) -> None:
        if interface.link:
            spoil(interface, interface.link)

    return lambda interface, _: _every(interface, _SPOILT_EVERY_MS, partial(act, interface))


def _flip_a_bit(interface: Interface, link: Link) -> None:
    side, message = interface.filler(link)
    interface.send(link, side, message[:-1] + bytes([message[-1] ^ 1]))


def _send_no_packet(interface: Interface, link: Link) -> None:
    link.call.send_packet(interface.agenda.now * 1000, OURS, _NO_PACKET)


def _skip_a_number(interface: Interface, link: Link) -> None:
    side, message = interface.filler(link)
    link.call.skip_number(side)
    interface.send(link, side, message)


def _in_force(fault: str, provoke: Callable[[Interface, str], None]) -> _Begin:
    """The interface heeds it. `provoke` makes it show, and shows that it is over."""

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
