"""The loop, compiled and not, against formulas worked out for every microsecond."""

import logging
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

import psdk
from psdk.model.state import loop, machine_code, network, user_cache
from psdk.model.state.derive import Model
from psdk.model.state.machine_code import MachineCode
from psdk.rules.engine.circuit import CircuitBuilder
from psdk.rules.language.blocks import Watch
from psdk.rules.language.logic import ALWAYS, UNSURE, Logic
from psdk.rules.language.vitals import ModelNodes
from tests.support import ROOT, ingest

LINES, END, MANY_STEPS = 4, 150, 10**7
RECORDS = {"time": pl.Int64, "line": pl.UInt32, "channel": pl.Int8, "state": pl.Int8}


def random_formulas(seed, *, renumbered=False):
    """Some formulas are left out, so that there are gates with a single reader."""
    chance, logic = random.Random(seed), Logic()
    for line in reversed(range(LINES)) if renumbered else ():
        logic.rose(logic.atom("lines", line, {1}, {2, 3}))
    formulas = [ALWAYS, UNSURE, *(logic.atom("lines", n, {1}, {2, 3}) for n in range(LINES))]

    def pick():
        if chance.random() < 0.3:
            return chance.choice(makers)() * chance.choice([1, 1, -1])
        return chance.choice(formulas) * chance.choice([1, -1])

    makers = (
        lambda: logic.at_least(chance.randint(1, 3), [pick() for _ in range(4)]),
        lambda: logic.all(pick(), pick(), pick()),
        lambda: logic.any(pick(), pick()),
        lambda: logic.surely(pick()),
        lambda: logic.lasted(pick(), chance.choice([1, 2, 3, 7, 20])),
        lambda: logic.before(pick()),
        lambda: logic.rose(pick()),
        lambda: logic.latch(pick(), until=pick()),
    )
    for make in chance.sample(makers * 5, 5 * len(makers)):
        formulas.append(make())
    return logic, [formula for formula in formulas if abs(formula) > UNSURE]


def by_the_microsecond(logic, records):
    """Each formula's values at the times 0 to END, as the docstrings of Logic define them."""
    values = {ALWAYS: [1] * (END + 1), UNSURE: [0] * (END + 1)}

    def at(formula, time):
        return 0 if time < 0 else values[abs(formula)][time] * (1 if formula > 0 else -1)

    def value_of(number, node, time):
        inputs, was = [at(formula, time) for formula in node.inputs], at(number, time - 1)
        if node.kind == "atom":
            state = records.get((node.atom.name, time))
            return was if state is None else (state in node.atom.yes) - (state in node.atom.no)
        if node.kind == "lasted":
            span = range(time - node.delay_us, time + 1)
            held = all(at(node.inputs[0], moment) == 1 for moment in span)
            return was if inputs[0] == 1 and not held else inputs[0]
        if node.kind == "before":
            return at(node.inputs[0], time - 1)
        if node.kind == "rose":
            return min(inputs[0], -at(node.inputs[0], time - 1))
        if node.kind == "latch":
            certain = inputs[1] == -1 and 1 in (inputs[0], was)
            possible = inputs[1] != 1 and (inputs[0], was) != (-1, -1)
            return certain + possible - 1
        return 1 if inputs.count(1) >= node.yeses else -(inputs.count(-1) >= node.noes)

    for number, node in list(enumerate(logic.nodes))[UNSURE + 1 :]:
        values[number] = []
        for time in range(END + 1):
            values[number].append(value_of(number, node, time))
    return at


def circuit_of(seed, *, renumbered=False):
    """Each formula gets two parts: one has episodes while it is yes, one while it is no."""
    logic, outputs = random_formulas(seed, renumbered=renumbered)
    checks = {
        ("rule", f"formula {index}", sign): Watch(logic.surely(sign * formula))
        for index, formula in enumerate(outputs)
        for sign in (1, -1)
    }
    model, builder = Model([], {}), network.Builder()
    nodes = ModelNodes(builder, model.add_to(builder, model.wirings[0], LINES, 1), model.wirings[0])
    circuit = CircuitBuilder(nodes, logic, lambda atom: atom.name, checks.values())
    for identity in reversed(checks) if renumbered else checks:
        circuit.add_check(identity, checks[identity])
    return circuit.circuit()


class Scenario:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        logic, outputs = random_formulas(seed)
        self.records = {
            (chance.randrange(LINES), chance.randrange(END)): chance.randrange(4) for _ in range(70)
        }
        at = by_the_microsecond(logic, self.records)
        self.changes = sorted(
            (time, f"formula {index}", sign, at(formula, time) == sign)
            for index, formula in enumerate(outputs)
            for sign in (1, -1)
            for time in range(END + 1)
            if (at(formula, time) == sign) != (at(formula, time - 1) == sign)
        )
        rows = sorted((time, line, 0, state) for (line, time), state in self.records.items())
        self.given = network.records_of(pl.DataFrame(rows, RECORDS, orient="row"), LINES)

    def check(self, circuit, start, end, opening):
        state = network.copy_of(opening)
        log = network.run(circuit.program, state, self.given, start, end)
        found = [
            (log.time[row], *circuit.part_at(log.node[row])[1:], log.value[row] == loop.RAISED)
            for row in network.chain_rows(log, loop.EPISODES)
            if log.value[row] != loop.WAITING
        ]
        assert sorted(found) == [row for row in self.changes if start <= row[0] <= end]
        due = state.counts[loop.DUE]
        quiet_until = min([due, *(time for _, time in self.records if time > end)])
        assert due > end and not [row for row in self.changes if end < row[0] < quiet_until]
        return state


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The loop as a first compile gives it, and the cache folder that this has filled."""
    pytest.importorskip("llvmlite")
    code, folder = MachineCode(), tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        code.prepare(200_000)
        assert code.compiling and code.advance is None, "a short run waited for the compiler"
        code.prepare(MANY_STEPS)
    assert code.advance, "a long run did not wait for the compiler"
    return code, folder


@pytest.fixture(params=["uncompiled", "compiled"])
def _either_loop(request, monkeypatch):
    code = request.getfixturevalue("compiled")[0] if request.param == "compiled" else MachineCode()
    monkeypatch.setattr(machine_code, "LOOP", code)


@pytest.mark.usefixtures("_either_loop")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_formulas_have_their_values_wherever_history_is_cut_and_however_they_are_numbered(seed):
    scenario, circuits = Scenario(seed), [circuit_of(seed), circuit_of(seed, renumbered=True)]
    chance, circuit, start = scenario.chance, circuits[0], 0
    assert circuit.digest == circuits[1].digest != circuit_of(seed + 1).digest
    assert circuit.conditions != circuits[1].conditions and len(scenario.changes) > 200
    state = circuit.program.blank
    whole = circuit.stored(scenario.check(circuit, 0, END, state), {})
    cuts = chance.sample(range(END), 8)
    for end in sorted({*cuts, cuts[0] + 1, END}):
        if chance.random() < 0.6:
            stored, circuit = circuit.stored(state, {}), chance.choice(circuits)
            state = circuit.restored(stored)
        state, start = scenario.check(circuit, start, end, state), end + 1
    assert sorted(circuit.stored(state, {})["nodes"].rows()) == sorted(whole["nodes"].rows())


@pytest.mark.usefixtures("_either_loop")
@pytest.mark.slow
def test_threads_go_on_from_one_state_again_and_again():
    scenario, circuit = Scenario(0), circuit_of(0)
    state = scenario.check(circuit, 0, 40, circuit.program.blank)
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda end: scenario.check(circuit, 41, end, state), range(41, END, 9)))


@pytest.mark.parametrize("name", ["relay-station", "d70-etcs"])
def test_a_sample_has_the_same_findings_and_states_compiled_and_not(
    compiled, name, db, monkeypatch
):
    sample = ROOT / "sample_logs" / name
    ingest(db, sample / "log.csv", site=sample / "site.toml")
    plain, answers = MachineCode(), []
    monkeypatch.setattr(plain, "prepare", lambda steps: None)
    for code in (plain, compiled[0]):
        monkeypatch.setattr(machine_code, "LOOP", code)
        with psdk.open(db) as centre:
            answers.append((centre.findings().rows(), dict(centre.state().elements)))
    assert answers[0] == answers[1] and len(answers[0][0]) > 5


def test_a_record_of_a_line_that_the_network_lacks_is_refused():
    with pytest.raises(ValueError, match="beyond the 4"):
        network.records_of(pl.DataFrame([(0, LINES, 0, 1)], RECORDS, orient="row"), LINES)


@pytest.mark.parametrize("harm", ["none", "cut short", "open to others"])
def test_cached_code_is_loaded_only_if_it_can_be_trusted(compiled, harm, tmp_path, monkeypatch):
    [cached] = (compiled[1] / "psdk").iterdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "psdk").mkdir()
    (tmp_path / "psdk" / cached.name).touch(0o600)
    content = cached.read_bytes()[: -1 if harm == "cut short" else None]
    (tmp_path / "psdk" / cached.name).write_bytes(content)
    if harm == "open to others":
        (tmp_path / "psdk" / cached.name).chmod(0o666)
    code = MachineCode()
    code.prepare(machine_code._LOAD_STEPS)
    assert (code.advance is not None) == (harm == "none") and not code.compiling


def test_the_cache_keeps_only_the_newest_files_of_each_kind(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(user_cache, "_MOST_FILES", 2)
    for age, name in enumerate(["loop-1", "plan-1", "plan-2", "plan-3"]):
        user_cache.write(name, name.encode())
        os.utime(tmp_path / "psdk" / name, (age, age))
    assert sorted(os.listdir(tmp_path / "psdk")) == ["loop-1", "plan-2", "plan-3"]
    assert user_cache.read("plan-3") == b"plan-3"


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    user_cache.write("loop-1", b"code")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("missing", ["llvmlite", "numba"])
def test_without_a_compiler_the_loop_stays_uncompiled(missing, tmp_path, monkeypatch, caplog):
    pytest.importorskip("llvmlite")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "numba.py").write_text("raise ImportError('numba is broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, missing, None)
    code = MachineCode()
    with caplog.at_level(logging.INFO, "psdk"):
        for _ in range(2):
            code.prepare(MANY_STEPS)
            if code.compiling:
                code.compiling.join()
    [message] = caplog.messages
    assert code.advance is None and "uncompiled" in message and missing in message


@pytest.mark.slow
def test_a_short_history_loads_no_compiler(halt):
    script = (
        "import sys, psdk; found = psdk.open(sys.argv[1]).findings();"
        "print(found.height > 0, {'llvmlite', 'numba', 'numpy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, halt], text=True)
    assert printed == "True set()\n"
