import gzip
import json
from contextlib import closing

import pytest

from psdk.store.store import Store
from tests.support import ROOT, write

FROZEN = ROOT / "tests" / "frozen" / "format-1"


def thawed(folder, frozen=FROZEN):
    return write(folder / "frozen.duckdb", gzip.decompress((frozen / "store.gz").read_bytes()))


def frozen_answers(frozen=FROZEN):
    return json.loads((frozen / "answers.json").read_text("utf-8"))


@pytest.fixture
def store(db):
    with closing(Store(db, write=True)) as store:
        yield store


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A store with something of every kind. A test must leave it as it was."""
    with closing(Store(thawed(tmp_path_factory.mktemp("rich")), write=True)) as store:
        yield store
