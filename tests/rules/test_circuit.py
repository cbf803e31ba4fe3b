"""The circuit's loop, compiled and not, against formulas worked out for every microsecond."""

import logging
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import polars as pl
import pytest

from psdk.model.state.traces import EMPTY, Window
from psdk.rules.engine import circuit, machine_code
from psdk.rules.engine.circuit import Circuit
from psdk.rules.engine.machine_code import MachineCode
from psdk.rules.language.logic import ALWAYS, UNSURE, Logic

pytestmark = pytest.mark.few_rows

LINES, END, MANY_ROWS = 4, 150, 10**6


def random_formulas(chance):
    logic = Logic()
    formulas = [ALWAYS, UNSURE, *(logic.atom("lines", n, {1}, {2, 3}) for n in range(LINES))]

    def pick():
        return chance.choice(formulas) * chance.choice([1, -1])

    makers = (
        lambda: logic.at_least(chance.randint(1, 3), [pick() for _ in range(4)]),
        lambda: logic.during(pick(), pick(), pick()),
        lambda: logic.surely(pick()),
        lambda: logic.lasted(pick(), chance.choice([1, 2, 3, 7, 20])),
        lambda: logic.before(pick()),
        lambda: logic.rose(pick()),
        lambda: logic.latch(pick(), until=pick()),
    )
    for make in chance.sample(makers * 6, 6 * len(makers)):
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


class Scenario:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        logic, self.outputs = random_formulas(chance)
        self.records = {
            (chance.randrange(LINES), chance.randrange(END)): chance.randrange(4) for _ in range(70)
        }
        self.circuit = Circuit(logic, self.outputs, lambda atom: atom.name)
        at = by_the_microsecond(logic, self.records)
        self.changes = [
            (key, time, at(formula, time))
            for key, formula in enumerate(self.outputs)
            for time in range(END + 1)
            if at(formula, time) != at(formula, time - 1)
        ]

    def check(self, start, end, memory, *, fresh=False):
        window = Window(start, end, memory)
        rows = [(*at, state) for at, state in sorted(self.records.items()) if start <= at[1] <= end]
        lines = window.settle("lines", pl.DataFrame(rows, EMPTY.schema, orient="row"))
        traces = self.circuit.run(SimpleNamespace(window=window, lines=lines), fresh=fresh)
        carried = {row[0]: row for row in self.changes if row[1] < start}
        within = [row for row in self.changes if start <= row[1] <= end]
        assert traces.of(enumerate(self.outputs)).rows() == sorted([*carried.values(), *within])
        assert set(traces.moved(start)) == {abs(self.outputs[row[0]]) for row in within}
        quiet_until = min([window.due, *(time for _, time in self.records if time > end)])
        assert window.due > end and not [row for row in self.changes if end < row[1] < quiet_until]
        return window.memory


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The loop as a first compile gives it, and the cache folder that this has filled."""
    pytest.importorskip("llvmlite")
    code, folder = MachineCode(), tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        code.prepare(MANY_ROWS)
        assert code.advance is None, "the caller waited for the compiler"
        code.compiling.join()
    assert code.advance
    return code, folder


@pytest.fixture(params=["uncompiled", "compiled"])
def _either_loop(request, monkeypatch):
    code = request.getfixturevalue("compiled")[0] if request.param == "compiled" else MachineCode()
    monkeypatch.setattr(machine_code, "LOOP", code)
    monkeypatch.setattr(circuit, "_ROOM", 40)


@pytest.mark.usefixtures("_either_loop")
@pytest.mark.parametrize("seed", range(8))
def test_formulas_have_their_values_wherever_history_is_cut(seed):
    scenario = Scenario(seed)
    chance, memory, start = scenario.chance, {}, 0
    whole = scenario.check(0, END, {}, fresh=True)
    cuts = chance.sample(range(END), 5)
    for end in sorted({*cuts, cuts[0] + 1, END}):
        if chance.random() < 0.4:
            # As if read from a checkpoint.
            memory = {name: frame.clone() for name, frame in memory.items()}
        memory = scenario.check(start, end, memory, fresh=not start or chance.random() < 0.2)
        start = end + 1
    assert memory["circuit"].equals(whole["circuit"])


@pytest.mark.usefixtures("_either_loop")
def test_threads_go_on_from_one_memory_again_and_again():
    scenario = Scenario(0)
    memory = scenario.check(0, 40, {}, fresh=True)
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda end: scenario.check(41, end, memory), range(41, END, 9)))


def test_a_long_uncompiled_run_gives_way_again_and_again(monkeypatch):
    monkeypatch.setattr(machine_code, "LOOP", MachineCode())
    logic, pauses = Logic(), []
    rows = [(0, time, 1 + time % 2) for time in range(400)]
    seen = SimpleNamespace(
        window=Window(0, 400, {}, lambda: pauses.append(1)),
        lines=pl.DataFrame(rows, EMPTY.schema, orient="row"),
    )
    Circuit(logic, [logic.atom("lines", 0, {1}, {2})], lambda atom: 0).run(seen, fresh=True)
    assert len(pauses) >= 10


@pytest.mark.parametrize("harm", ["none", "cut short", "open to others"])
def test_cached_code_is_loaded_only_if_it_can_be_trusted(compiled, harm, tmp_path, monkeypatch):
    [cached] = (compiled[1] / "psdk").iterdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    machine_code.save(cached.read_bytes()[: -1 if harm == "cut short" else None])
    if harm == "open to others":
        (tmp_path / "psdk" / cached.name).chmod(0o666)
    code = MachineCode()
    code.prepare(machine_code._LOAD_ROWS)
    assert (code.advance is not None) == (harm == "none") and not code.compiling


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    pytest.importorskip("llvmlite")
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    machine_code.save(b"code")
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
            code.prepare(MANY_ROWS)
            if code.compiling:
                code.compiling.join()
    [message] = caplog.messages
    assert code.advance is None and "uncompiled" in message and missing in message


def test_a_short_history_loads_no_compiler(halt):
    script = (
        "import sys, psdk; found = psdk.open(sys.argv[1]).findings();"
        "print(found.height > 0, {'llvmlite', 'numba', 'numpy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, halt], text=True)
    assert printed == "True set()\n"
