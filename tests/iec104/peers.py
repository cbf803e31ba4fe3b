"""A c104 station in a process of its own, behind a cable that can be cut, read and spoilt."""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support import until

ALIVE = bytes([0x68, 4, 0x83, 0, 0, 0])


class Station:
    """`points` has an address, a type and a value for each; for a relay, its status point."""

    def __init__(self, points):
        if not find_spec("c104"):
            (pytest.fail if os.environ.get("CI") else pytest.skip)("c104 is not installed")
        self.points = points
        # The frames that the station was sent, and those that it sent.
        self.heard, self.said = [], []
        # A cut cable swallows everything, and closes nothing.
        self.cut = False
        self.spoil = lambda frame: frame
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.power_on()
        threading.Thread(target=self._accept, daemon=True).start()

    def power_on(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        program = Path(__file__).with_name("station.py")
        self._process = subprocess.Popen(
            [sys.executable, program, str(port), json.dumps(self.points)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"TZ": "UTC"},
        )
        assert self._process.stdout.readline() == "null\n"
        self._own_port = port

    def power_off(self):
        self._own_port = None
        self._process.kill()
        self._process.communicate()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        if self._own_port:
            self.power_off()

    def ask(self, order, *arguments, **options):
        print(json.dumps([order, arguments, options]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def put(self, address, value, **options):
        self.ask("put", address, value, **options)

    def types_heard(self):
        return [frame[6] for frame in self.heard if len(frame) > 6]

    def settle(self):
        """Waits for some test frames in a row, with nothing else between them."""
        seen = len(self.said)
        until(lambda: self.said[seen:][-4:] == [ALIVE] * 4)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        with near, suppress(OSError):
            if port := self._own_port:
                with socket.create_connection(("127.0.0.1", port)) as far:
                    back = threading.Thread(target=self._carry, args=(far, near, True), daemon=True)
                    back.start()
                    self._carry(near, far, False)
                    back.join()

    def _carry(self, source, target, from_station):
        with suppress(OSError), source.makefile("rb") as stream:
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while len(head := stream.read(2)) == 2:
                frame = head + stream.read(head[1])
                if not self.cut:
                    target.sendall(self.spoil(frame) if from_station else frame)
                    (self.said if from_station else self.heard).append(frame)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
