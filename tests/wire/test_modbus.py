import socket
import threading
from contextlib import closing, contextmanager

import pytest

from psdk.wire.modbus import LinkError, ModbusLink


@contextmanager
def device_that_replies(pdu):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def reply():
            with listener.accept()[0] as connection:
                request = connection.recv(100)
                if pdu:
                    connection.sendall(request[:4] + bytes([0, len(pdu) + 1, 1]) + pdu)
                connection.recv(100)

        thread = threading.Thread(target=reply)
        thread.start()
        port = listener.getsockname()[1]
        with closing(ModbusLink("127.0.0.1", port, 1, timeout_s=5 if pdu else 0.1)) as link:
            yield link
        thread.join()


@pytest.mark.parametrize(
    ("pdu", "why"),
    [(b"\x02\x01\xff", "sent 8 bits where 16"), (b"\x82\x02", "refuses"), (b"", "does not answer")],
)
def test_a_read_that_is_not_answered_in_full_fails(pdu, why):
    with device_that_replies(pdu) as link, pytest.raises(LinkError, match=why):
        link.discrete_inputs(range(16))


def test_an_off_echo_to_an_on_write_fails():
    with device_that_replies(b"\x05\x00\x02\x00\x00") as link, pytest.raises(LinkError):
        link.write_coil(2, True)


def test_scattered_and_many_addresses(rack):
    rack.set(2500, True)
    rack.set(9000, True)
    with closing(ModbusLink("127.0.0.1", rack.port, 1, timeout_s=5)) as link:
        bits = link.discrete_inputs([*range(3000), 9000])
    assert (len(bits), [each for each in bits if bits[each]]) == (3001, [0, 2, 2500, 9000])
