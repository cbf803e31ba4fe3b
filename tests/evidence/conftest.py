import gzip
import json
from contextlib import ExitStack, closing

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


@pytest.fixture
def new_store(tmp_path_factory):
    """Opens an empty store in a new folder for each example of a property test."""
    with ExitStack() as stores:

        def new_store():
            stores.close()
            folder = tmp_path_factory.mktemp("example")
            return stores.enter_context(closing(Store(folder / "store.duckdb", write=True))), folder

        yield new_store


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A store with something of every kind. A test must leave it as it was."""
    with closing(Store(thawed(tmp_path_factory.mktemp("rich")), write=True)) as store:
        yield store
