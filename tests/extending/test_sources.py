"""Live sources from other packages, and a new built-in one."""

import importlib
import os

import pytest

from psdk.errors import PsdkError
from psdk.service.config import Config
from tests.bench import EIGHT
from tests.extending.examples import EXAMPLES, install
from tests.support import moment, run_json, until, write

# Gives the batches that the test puts into a queue, and reports when each has been taken.
SCRIPTED = """
import queue
batches, closed = queue.Queue(), []
def watch(settings):
    try:
        while True:
            batch = batches.get()
            try:
                if isinstance(batch, Exception):
                    raise batch
                yield batch
            finally:
                batches.task_done()
    finally:
        closed.append(True)
"""


def test_a_centre_records_a_source_through_its_failure_beside_broken_ones(
    packages, start, db, tmp_path, rack
):
    port = tmp_path / "port"

    def wire(bits):
        os.replace(write(tmp_path / "next", bits), port)

    def lines():
        return centre.get("/api/v1/state")["lines"]

    install(packages, "unloadable", "import no_such_module", sources={"a": "unloadable:watch"})
    install(packages, "first", "", sources={"twin": "first:watch", "modbus": "first:watch"})
    install(packages, "second", "", sources={"twin": "second:watch"})
    config = EXAMPLES["centre.toml"].replace("/dev/acme", str(port))
    config += '[[source]]\nid = "a"\nkind = "a"\n[[source]]\nid = "b"\nkind = "twin"\n'
    config += f'[[source]]\nid = "c"\nkind = "modbus"\nhost = "127.0.0.1"\nport = {rack.port}\n'
    config += 'discrete_inputs = { 0 = "wired" }\n'
    wire("10")
    centre = start("serve", "--db", db, "--config", write(tmp_path / "centre.toml", config))
    until(lambda: lines() == {"in0": "ACTIVE", "in1": "PASSIVE", "wired": "ACTIVE"})
    wire("11")
    until(lambda: lines()["in1"] == "ACTIVE")
    port.unlink()
    until(lambda: lines() == {"in0": "UNKNOWN", "in1": "UNKNOWN", "wired": "ACTIVE"})
    named = [
        "package acme-psdk 1.0 failed: FileNotFoundError",
        "package unloadable 1.0 cannot be loaded",
        "package first 1.0 and the source 'twin' of the package second 1.0",
    ]
    until(lambda: all(words in str(centre.get("/ui/panel")["troubles"]) for words in named))
    wire("01")
    until(lambda: lines() == {"in0": "PASSIVE", "in1": "ACTIVE", "wired": "ACTIVE"})
    assert "same kind as the source 'modbus' of the package first 1.0" in centre.messages
    assert centre.stop() == 0
    states = [row["state"] for row in run_json("events", "--db", db, "--line", "in0")]
    assert states[states.index("ACTIVE") :] == ["ACTIVE", "UNKNOWN", "PASSIVE", "UNKNOWN"]


def test_a_new_built_in_source_is_recorded(extend, start, db, tmp_path):
    extend()
    config = '[[source]]\nid = "own"\nkind = "heartbeat"\nlines = ["alive"]\n'
    centre = start("serve", "--db", db, "--config", write(tmp_path / "centre.toml", config))
    until(lambda: centre.get("/api/v1/state")["lines"] == {"alive": "ACTIVE"})


def test_a_mistake_in_the_centre_file_names_the_installed_kinds_and_the_keys(packages):
    with pytest.raises(PsdkError, match=r"or 'acme', found 'acne' \(did you mean 'acme'"):
        Config.parse('[[source]]\nid = "a"\nkind = "acne"', "centre.toml")
    with pytest.raises(PsdkError, match=r"port: is not a known key; .*period_ms, settings"):
        Config.parse('[[source]]\nid = "a"\nkind = "acme"\nport = 1', "centre.toml")


class Script:
    def __init__(self, bench, module):
        self.bench, self.module = bench, module

    def give(self, second, batch):
        self.bench.second = second
        self.module.batches.put(batch)
        self.module.batches.join()
        self.bench.turn(second)


@pytest.fixture
def script(packages, bench):
    install(packages, "scripted", SCRIPTED, sources={"scripted": "scripted:watch"})
    module = importlib.reload(importlib.import_module("scripted"))
    bench.start('[[source]]\nid = "s"\nkind = "scripted"\nperiod_ms = 5\nlines = ["a", "b"]')
    script = Script(bench, module)
    script.give(0.1, [(None, "a", True), (None, "b", False)])
    yield script
    module.batches.put([])


def test_repeats_are_dropped_and_a_pulse_within_one_batch_is_kept(script, bench):
    script.give(0.2, [(None, "a", True), (None, "b", True), (None, "b", False)])
    assert bench.given() == [
        (0.1, "a", "ACTIVE"),
        (0.1, "b", "PASSIVE"),
        (0.2, "b", "ACTIVE"),
        (0.200001, "b", "PASSIVE"),
    ]


def test_a_devices_time_is_kept_unless_it_would_hide_the_change_or_lies_ahead(script, bench):
    script.give(1, [(moment(EIGHT + 900_000), "a", False)])
    script.give(1.5, [(moment(EIGHT - 5_000_000), "b", True)])
    assert bench.lines() == {"a": "PASSIVE", "b": "ACTIVE"}
    script.give(2, [(moment(EIGHT + 3_600_000_000), "a", True)])
    assert bench.given()[2:] == [
        (0.100001, "b", "ACTIVE"),
        (0.9, "a", "PASSIVE"),
        (2.1, "a", "ACTIVE"),
    ]


def test_a_source_that_hangs_is_unknown_and_is_called_anew_once_it_returns(script, bench):
    bench.turn(5)
    assert bench.lines(0.2) == {"a": "UNKNOWN", "b": "UNKNOWN"}
    assert "package scripted 1.0 gives no batch" in bench.recording.troubles()[0]
    script.give(6, [(None, "a", False)])
    until(lambda: script.module.closed)
    assert bench.lines(6) == {"a": "UNKNOWN", "b": "UNKNOWN"}
    script.give(7, [(None, "a", True), (None, "b", False)])
    assert bench.lines(7) == {"a": "ACTIVE", "b": "PASSIVE"}


@pytest.mark.parametrize(
    ("batch", "why"),
    [
        (OSError("gone"), "failed: OSError: gone (scripted.py:10)"),
        ([(None, "a", "purple")], "gave a record that cannot be read: state 'purple'"),
        ([(None, "c", True)], "gave line 'c', which is not among this source's lines"),
        (None, "failed: TypeError"),
    ],
)
def test_a_failure_makes_the_lines_unknown_from_the_last_batch_on(
    script, bench, caplog, batch, why
):
    script.give(0.2, batch)
    until(lambda: f"the source 'scripted' of the package scripted 1.0 {why}" in caplog.text)
    bench.turn(0.3)
    assert bench.lines(0.1) == {"a": "ACTIVE", "b": "PASSIVE"}
    assert bench.lines(0.11) == {"a": "UNKNOWN", "b": "UNKNOWN"}
