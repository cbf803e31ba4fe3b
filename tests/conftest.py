import os
import shutil
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, is_hypothesis_test, settings

from tests.bench import Bench
from tests.strategies import ROUNDS
from tests.support import HALT, Centre, Device, ingest

settings.register_profile(
    "psdk",
    derandomize=ROUNDS <= 1,
    database=None,
    deadline=None,
    print_blob=True,
    report_multiple_bugs=False,
    phases=set(Phase) - {Phase.explain},
    # Examples are large and slow on purpose, and take their folders from tmp_path_factory.
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("psdk")

# These fixtures start a server or a browser, or read long recordings.
SLOW_FIXTURES = {"start", "rack", "panel", "station", "web", "browser", "real_data"}
# These give a store on disk, which costs a few tenths of a second.
STORE_FIXTURES = {"db", "world", "new_store"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks tests as slow by their fixtures, but leaves a few that use the disk in each file."""
    stores, cases = Counter(), Counter()
    for test in items:
        fixtures, function = set(test.fixturenames), (test.path, test.originalname)
        slow = bool(fixtures & SLOW_FIXTURES)
        if not slow and fixtures & STORE_FIXTURES:
            stores[test.path] += 1
            slow = stores[test.path] > 1
        elif not slow and "tmp_path_factory" in fixtures:
            cases[function] += 1
            slow = cases[function] > 2
        if slow:
            test.add_marker("slow")


def pytest_generate_tests(metafunc):
    """Repeats each property test, since one long round would mostly vary its earlier examples."""
    if ROUNDS > 1 and is_hypothesis_test(metafunc.function):
        metafunc.fixturenames.append("round")
        metafunc.parametrize("round", range(ROUNDS))


@pytest.fixture
def db(tmp_path):
    return tmp_path / "store.duckdb"


@pytest.fixture(scope="session")
def _original_halt(tmp_path_factory):
    path = tmp_path_factory.mktemp("halt") / "store.duckdb"
    ingest(path, HALT / "log.csv", site=HALT / "site.toml")
    return path


@pytest.fixture
def halt(db, _original_halt):
    """A store that holds the worked example."""
    return shutil.copy(_original_halt, db)


@pytest.fixture
def real_data():
    folder = os.environ.get("PSDK_TEST_DATA")
    if not folder:
        pytest.skip("PSDK_TEST_DATA does not name the folder of real recordings")
    return Path(folder)


@pytest.fixture
def td_data(real_data):
    return real_data / "td"


@pytest.fixture
def start(tmp_path):
    """Starts centres, and ends them after the test."""
    centres = []

    def start(*arguments):
        centres.append(Centre(tmp_path / f"centre-{len(centres)}.txt", *arguments))
        centres[-1].wait_until_up()
        return centres[-1]

    yield start
    for centre in centres:
        centre.kill()
        assert "Traceback" not in centre.messages, centre.messages


@pytest.fixture
def rack():
    """The example's rack, with T1 and T2 clear."""
    device = Device()
    device.set(0, True, False, True, False)
    yield device
    device.stop()


@pytest.fixture
def panel():
    device = Device()
    yield device
    device.stop()


@pytest.fixture
def config(rack, panel, tmp_path):
    """The example's centre file, on the two devices."""
    text = (HALT / "centre.toml").read_text()
    config = tmp_path / "centre.toml"
    config.write_text(text.replace("= 5020", f"= {rack.port}").replace("= 5021", f"= {panel.port}"))
    return config


@pytest.fixture
def serve(start, db, config):
    """Starts a centre with the example's site and centre file."""
    return lambda: start("serve", "--db", db, "--site", HALT / "site.toml", "--config", config)


@pytest.fixture
def bench(db, monkeypatch):
    bench = Bench(db, monkeypatch)
    yield bench
    bench.stop()
