import socket
import threading
from contextlib import closing, contextmanager

import pytest

from psdk.wire.modbus import LinkError, ModbusLink


@contextmanager
def device_that_replies(pdu, missing=0):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def reply():
            with listener.accept()[0] as connection:
                request = connection.recv(100)
                if pdu:
                    connection.sendall(request[:4] + bytes([0, len(pdu) + 1 + missing, 1]) + pdu)
                connection.recv(100)

        thread = threading.Thread(target=reply)
        thread.start()
        port = listener.getsockname()[1]
        with closing(
            ModbusLink("127.0.0.1", port, 1, timeout_s=5 if pdu and not missing else 0.3)
        ) as link:
            yield link
        thread.join()


@pytest.mark.parametrize(
    ("pdu", "why"),
    [(b"\x02\x01\xff", "sent 8 bits where 16"), (b"\x82\x02", "refuses"), (b"", "does not answer")],
)
@pytest.mark.slow
def test_a_read_that_is_not_answered_in_full_fails(pdu, why):
    with device_that_replies(pdu) as link, pytest.raises(LinkError, match=why):
        link.discrete_inputs(range(16))


@pytest.mark.parametrize(
    ("read", "pdu", "missing", "why"),
    [
        ("coils", b"\x01\x00", 0, "sent 0 bits where 2"),
        ("coils", b"\x01\x02\xff\xff", 0, "sent 16 bits where 2"),
        ("coils", b"\x01\x02\xff", 0, "byte count is wrong"),
        ("coils", b"\x02\x01\xff", 0, "answered function 1 with function 2"),
        ("coils", b"\x81\x06", 0, r"refuses address 0 \(exception 6: device busy\)"),
        ("input_registers", b"\x04\x02\xff\xff", 0, "sent 1 registers where 2"),
        ("input_registers", b"\x04\x04\xff\xff", 2, "cut short after 11 bytes"),
        ("input_registers", b"\x03\x04\xff\xff\xff\xff", 0, "function 4 with function 3"),
        ("holding_registers", b"\x03\x04\xff\xff", 0, "malformed"),
        ("holding_registers", b"\x83\x02", 0, "exception 2: illegal data address"),
    ],
)
@pytest.mark.slow
def test_a_bad_reply_is_named(read, pdu, missing, why):
    with device_that_replies(pdu, missing) as link, pytest.raises(LinkError, match=why):
        getattr(link, read)(range(2))


@pytest.mark.slow
def test_a_late_reply_does_not_answer_the_next_request():
    gave_up = threading.Event()

    def serve(listener):
        for value in (1, 2):
            with listener.accept()[0] as connection:
                request = connection.recv(100)
                gave_up.wait(60)
                connection.sendall(request[:4] + bytes([0, 5, 1, 3, 2, 0, value]))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        with closing(ModbusLink("127.0.0.1", listener.getsockname()[1], 1)) as link:
            with pytest.raises(LinkError, match="does not answer within 1 s"):
                link.holding_registers([0])
            gave_up.set()
            assert link.holding_registers([0]) == {0: 2}


def test_more_registers_than_one_request_holds(rack):
    rack.bank.set_input_registers(0, list(range(1000, 1300)))
    with closing(ModbusLink("127.0.0.1", rack.port, 1, timeout_s=5)) as link:
        assert link.input_registers(range(300)) == {
            address: 1000 + address for address in range(300)
        }


@pytest.mark.slow
def test_an_off_echo_to_an_on_write_fails():
    with device_that_replies(b"\x05\x00\x02\x00\x00") as link, pytest.raises(LinkError):
        link.write_coil(2, True)


def test_scattered_and_many_addresses(rack):
    rack.set(2500, True)
    rack.set(9000, True)
    with closing(ModbusLink("127.0.0.1", rack.port, 1, timeout_s=5)) as link:
        bits = link.discrete_inputs([*range(3000), 9000])
    assert (len(bits), [address for address in bits if bits[address]]) == (3001, [0, 2, 2500, 9000])
