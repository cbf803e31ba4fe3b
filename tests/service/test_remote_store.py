"""The worker's view of the store, over real sockets."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import duckdb
import polars as pl
import pytest

from psdk.errors import StoreFailedError
from psdk.importing.imports import ImportRequest, run_import
from psdk.records import NEVER
from psdk.service import store_server
from psdk.service.remote_store import RemoteStore
from psdk.store import audit
from psdk.store.store import Store
from tests.support import HALT, PATIENCE_S, log


@pytest.fixture
def store(halt):
    with closing(Store(halt, write=True)) as store:
        yield store


@pytest.fixture
def address(store):
    with store_server.serving(store) as address:
        yield address


@pytest.fixture
def remote(store, address):
    with closing(RemoteStore(store.path, address)) as remote:
        yield remote


def at_once(work):
    """Fails if the work, in another thread, waits for a lock that this one has."""
    return ThreadPoolExecutor(1).submit(work).result(PATIENCE_S)


def change(store, time):
    with store.writing() as write:
        write.changed(time, time, live=True)


def test_frames_of_any_size_go_there_and_back(remote):
    with remote.importing() as write:
        write.rows("CREATE TEMP TABLE rows (number BIGINT, text VARCHAR)")
        for count in (0, 1, 200_001):
            frame = pl.select(number=pl.int_range(count)).with_columns(
                text=pl.col("number").cast(pl.String)
            )
            write.rows("DELETE FROM rows")
            write.append("rows", frame)
            assert write.frame("FROM rows ORDER BY number").equals(frame)


def test_an_import_reaches_the_workers_catalog_but_only_a_site_the_main_one(
    store, remote, tmp_path
):
    before, watch = store.catalog, remote.watch()
    run_import(ImportRequest([str(log(tmp_path / "new.csv", "09:00:00,New,ACTIVE,"))]), remote)
    assert (store.catalog is before, "New" in remote.catalog.names) == (True, True)
    assert watch.changed_from["all"] < watch.changed_from["live"] == NEVER
    site = tmp_path / "site.toml"
    site.write_text((HALT / "site.toml").read_text().replace('id = "halt"', 'id = "renamed"'))
    run_import(ImportRequest(site=str(site)), remote)
    assert [side.site_at(0).site.id for side in (store, remote)] == ["renamed"] * 2
    with remote.reading() as history:
        assert [source.name for source in history.sources] == ["log.csv", "new.csv"]
        assert audit.verify(history)["problems"] == []


def test_a_short_write_holds_no_lock_and_is_undone_by_changes_made_meanwhile(store, remote):
    with remote.writing() as write:
        for time in (10, 20):
            write.rows("INSERT INTO snapshots VALUES (?, false)", time)
        at_once(lambda: change(store, 15))
    with remote.reading() as history:
        assert history.session.rows("FROM snapshots ORDER BY time") == [(10, False), (20, True)]


def test_a_live_capture_is_stored_during_an_import_of_logs(store, remote):
    def capture():
        with store.capturing() as write:
            write.keep_row("notes", 1, 0, 0, 0, "me", "live")

    with remote.sealing(beside_captures=True):
        at_once(capture)
    remote.seal()
    with remote.reading() as history:
        verdict = audit.verify(history)
    assert (verdict["problems"], verdict["unsealed"]) == ([], 0)


def test_a_failed_transaction_is_rolled_back_and_frees_its_lock(store, remote, tmp_path):
    with pytest.raises(duckdb.CatalogException), remote.sealing() as write:
        write.keep_row("notes", 1, 0, 0, 0, "me", "lost")
        write.rows("FROM no_such_table")
    with pytest.raises(StoreFailedError, match="missing"), remote.reading() as history:
        history.session.rows(f"COPY lines TO '{tmp_path}/missing/lines.csv'")
    at_once(store.seal)
    with remote.reading() as history:
        assert history.session.one("SELECT count(*) FROM notes") == 0


def test_a_caller_with_the_wrong_key_gets_nothing(store, address):
    with socket.create_connection(("127.0.0.1", address.port), PATIENCE_S) as link:
        link.sendall(bytes(len(address.caller_key)))
        assert link.recv(1) == b""
    with pytest.raises(StoreFailedError, match="the key is wrong"):
        RemoteStore(store.path, address._replace(server_key=address.caller_key))
