"""Runs the product as users do: its commands, a centre, and the devices around a centre."""

import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import chdir
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import pytest
from pyModbusTCP.server import ModbusServer

from psdk import cli
from psdk.importing.imports import ImportRequest
from psdk.service import access

ROOT = Path(__file__).parent.parent
HALT = ROOT / "sample_logs" / "halt"
D70 = ROOT / "sample_logs" / "d70-etcs"
PSDK = [sys.executable, "-m", "psdk"]
# Only bounds a wait for something that must happen. No test measures speed.
PATIENCE_S = 60

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def program(name):
    """The path of a system program. Without it the test is skipped, but under CI it fails."""
    path = shutil.which(name)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def call(*arguments, cwd="."):
    """Runs a command in this process, which takes less time than starting another."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", "backslashreplace") for _ in range(2))
    words = ["psdk", *map(str, arguments)]
    with (
        patch.multiple(sys, argv=words, stdout=out, stderr=err),
        patch.object(signal, "signal"),
        chdir(cwd),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    out.seek(0)
    err.seek(0)
    return subprocess.CompletedProcess(words, ended.value.code, out.read(), err.read())


def run(*arguments, **options):
    """Runs a command in a process of its own, for a test of its input, environment or locks."""
    command = [*PSDK, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def call_json(*arguments):
    return _answer(call(*arguments, "--format", "json"))


def run_json(*arguments, **options):
    return _answer(run(*arguments, "--format", "json", **options))


def _answer(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def ingest(db, *files, site=None, **options):
    delivery = ImportRequest([str(file) for file in files], site and str(site), **options)
    return access.ingest(db, delivery)


def write(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def log(path, *rows):
    """A CSV log of rows such as "08:00:00.5,L,ACTIVE", on 2 March 2026."""
    return write(path, "time,line,state,channel\n" + "".join(f"2026-03-02 {row}\n" for row in rows))


def moment(micros):
    return _EPOCH + timedelta(microseconds=micros)


def micros(when):
    return None if when is None else (when - _EPOCH) // timedelta(microseconds=1)


def notices(stderr):
    """The lines that psdk analyse writes besides its account of what could be judged."""
    account = r"(?ms)^What could be judged: .*?^psdk rules list says .*?\n"
    rest, count = re.subn(account, "", stderr)
    assert count == 1
    return rest.splitlines()


def clock(when):
    return when and f"{when:%H:%M:%S.%f}"[:-3]


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


class Centre:
    """`psdk serve` or `psdk demo` in a process of its own."""

    def __init__(self, messages, *arguments):
        self._messages = messages
        with messages.open("w") as output:
            command = [*PSDK, *map(str, arguments), "--port", "0"]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

    def wait_until_up(self):
        def url():
            assert self.process.poll() is None, self.messages
            return re.search(r"http://127\.0\.0\.1:\d+", self.messages)

        self.url = until(url)[0]
        assert self.request("/healthz")[0] == 200

    @property
    def messages(self):
        return self._messages.read_text()

    def request(self, path, data=None, **headers):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = direct.open(urllib.request.Request(self.url + path, data, headers), timeout=60)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            return reply.status, json.loads(reply.read()), reply.headers

    def get(self, path):
        status, body, _ = self.request(path)
        assert status == 200, body
        return body

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Device:
    """A Modbus/TCP server that shares no code with the product."""

    def __init__(self):
        self.port = 0
        self.writes = []
        self.start()

    def start(self):
        """Starts the server with every coil off, as after a loss of power."""
        self._server = ModbusServer("127.0.0.1", 1, no_block=True)
        self._server.port = self.port
        self.bank = self._server.data_bank
        self.bank.on_coils_change = lambda address, _, on, info: self.writes.append((address, on))
        self._server.start()
        self.port = self._server._service.server_address[1]

    def stop(self):
        self._server.stop()

    def set(self, address, *bits):
        self.bank.set_discrete_inputs(address, list(bits))

    def coils(self):
        return [int(coil) for coil in self.bank.get_coils(0, 4)]
