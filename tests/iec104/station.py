"""A station on c104, which shares no code with the product. It is run as a program, never imported.

It reads orders on standard input, and answers each with a line on standard output.
"""

import json
import sys
from datetime import datetime

import c104

port, points = int(sys.argv[1]), json.loads(sys.argv[2])
server = c104.Server(ip="127.0.0.1", port=port, tick_rate_ms=50)
station = server.add_station(common_address=1)
relays, executed, manners = {}, [], {}


def put(address, value, flaw=None, tag=None, send=True):
    point = station.get_point(address)
    quality = getattr(c104.Quality, flaw) if flaw else c104.Quality()
    when = datetime.fromisoformat(tag) if tag else None
    if isinstance(value, str):
        point.info = c104.DoubleInfo(getattr(c104.Double, value), quality, when)
    else:
        point.info = c104.SingleInfo(value, quality, when)
    if send:
        point.transmit(c104.Cot.SPONTANEOUS)


def command(
    point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
) -> c104.ResponseState:
    manner = manners.get(point.io_address)
    if manner in ("refuses", "mute"):
        return c104.ResponseState.FAILURE if manner == "refuses" else c104.ResponseState.NONE
    if not message.is_select_command:
        executed.append([point.io_address, point.value])
        if manner != "stuck":
            put(relays[point.io_address], point.value, send=manner != "shy")
    return c104.ResponseState.SUCCESS


for address, kind, value in points:
    if kind in ("direct", "select"):
        mode = c104.CommandMode.DIRECT if kind == "direct" else c104.CommandMode.SELECT_AND_EXECUTE
        station.add_point(address, c104.Type.C_SC_NA_1, command_mode=mode).on_receive(command)
        relays[address] = value
    else:
        station.add_point(address, getattr(c104.Type, kind))
        put(address, value, send=False)

ORDERS = {
    "put": put,
    "behave": manners.__setitem__,
    "executed": lambda: executed,
    "values": lambda *addresses: [int(station.get_point(address).value) for address in addresses],
    "restarted": lambda: station.signal_initialized(c104.Coi.LOCAL_MANUAL_RESET),
}
server.start()
print("null", flush=True)
for line in sys.stdin:
    name, arguments, options = json.loads(line)
    print(json.dumps(ORDERS[name](*arguments, **options)), flush=True)
