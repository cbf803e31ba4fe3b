"""The panel's link against c104, called as the driver of the relays calls it."""

import pytest

from psdk.alarms.device import Iec104Panel
from psdk.wire.modbus import LinkError
from tests.support import until

LAMP, HORN, BUTTON = 70_001, 70_002, 90_000
STATUS = {LAMP: 80_001, HORN: 80_002}


@pytest.fixture
def wired(station):
    links = []

    def wired(mode="direct", **keys):
        device = station(
            *((address, "M_SP_NA_1", False) for address in (*STATUS.values(), BUTTON)),
            *((relay, mode, status) for relay, status in STATUS.items()),
        )
        table = {
            "kind": "iec104",
            "host": "127.0.0.1",
            "port": device.port,
            "relays": {"fault_lamp": LAMP, "fault_horn": HORN},
            "status": {"fault_lamp": STATUS[LAMP], "fault_horn": STATUS[HORN]},
            "buttons": {"silence": BUTTON},
        }
        links.append(Iec104Panel.model_validate(table | keys).link())
        return device, links[-1]

    yield wired
    for link in links:
        link.close()


def attempt(call, *arguments):
    try:
        return call(*arguments)
    except LinkError as error:
        return str(error)


@pytest.mark.parametrize("mode", ["direct", "select"])
def test_commands(wired, mode):
    device, link = wired(mode, select=mode == "select")
    assert link.coils(STATUS) == {LAMP: False, HORN: False}
    # c104 forgets a selection that comes before it has terminated the last command.
    times = 5 if mode == "select" else 1
    for value in (True, False) * (times - 1) + (True,):
        link.write_coil(LAMP, value)
    assert link.coils(STATUS) == {LAMP: True, HORN: False}
    # This one tells of its relay only when it is asked.
    device.ask("behave", LAMP, "shy")
    link.write_coil(LAMP, False)
    assert link.coils([LAMP]) == {LAMP: False}
    assert device.ask("executed") == [[LAMP, True], [LAMP, False]] * times
    qualifiers = [frame[-1] for frame in device.heard if frame[6:7] == bytes([45])]
    assert qualifiers == ([0x81, 1, 0x80, 0] if mode == "select" else [1, 0]) * times


def test_commands_that_fail(wired):
    device, link = wired()
    for manner, why in (
        ("refuses", r"refuses the command to 70002 \(negative confirmation\)"),
        ("stuck", "confirmed the command to 70002, but status point 80002 stays off"),
    ):
        device.ask("behave", HORN, manner)
        with pytest.raises(LinkError, match=why):
            link.write_coil(HORN, True)
    device.put(STATUS[HORN], True, flaw="Invalid")
    until(lambda: "reports status point 80002 as invalid" in attempt(link.coils, STATUS))
    link.write_coil(LAMP, True)


def test_a_confirmation_of_something_else_confirms_nothing(wired):
    device, link = wired()
    device.spoil = lambda frame: frame[:-1] + b"\0" if frame[6:7] == bytes([45]) else frame
    with pytest.raises(LinkError, match="did not confirm the command to 70001"):
        link.write_coil(LAMP, True)
    until(lambda: attempt(link.coils, STATUS) == {LAMP: True, HORN: False})


def test_wrong_addresses(wired):
    _, link = wired(relays={"fault_lamp": 5, "fault_horn": HORN}, buttons={"silence": 6})
    with pytest.raises(LinkError, match="does not report button 6"):
        link.discrete_inputs([6])
    with pytest.raises(LinkError, match="refuses the command to 5 "):
        link.write_coil(5, True)
    link.write_coil(HORN, True)


def test_short_presses_are_not_missed_and_old_ones_do_not_count(wired):
    device, link = wired()

    def rounds(count):
        return [link.discrete_inputs([BUTTON])[BUTTON] for _ in range(count)]

    # The cable sends a press from before the connection, in place of a confirmation.
    def kept(frame):
        if frame[6:9] != bytes([100, 1, 7]):
            return frame
        device.spoil = lambda frame: frame
        return frame[:6] + bytes([1, 1, 3, 0, 1, 0]) + BUTTON.to_bytes(3, "little") + b"\1"

    device.spoil = kept
    assert rounds(1) == [False]
    until(lambda: len(device.types_heard()) > 1)
    device.settle()
    assert rounds(2) == [False, False]
    for down in (True, False, True, False):
        device.put(BUTTON, down)
    device.put(STATUS[LAMP], True)
    until(lambda: link.coils([LAMP])[LAMP])
    assert rounds(5) == [True, False, True, False, False]
