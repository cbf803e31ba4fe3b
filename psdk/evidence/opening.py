"""Verifies an incident file, and makes a store from it."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any, TypedDict

import duckdb
import polars as pl

from psdk.analysis import rule_files, rule_runs
from psdk.analysis.answers import listed_findings, state_at, with_text_times
from psdk.analysis.rule_files import INCIDENT_RULES, RuleFiles
from psdk.errors import PsdkError
from psdk.evidence import bundle, excerpt
from psdk.evidence.bundle import Bundle
from psdk.store import chain, checkpoints, copying, gaps, overlays, snapshots
from psdk.store.catalog import DRAFT, INCIDENT_PERIOD, ZONE
from psdk.store.checkpoints import Checkpoint
from psdk.store.store import Store, Write
from psdk.times import to_micros, zone_named

_COMPARED = ("rule", "severity", "subject", "start", "raised", "end", "caused_by")
# An altered file can have hashes that were made to fit.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, duckdb.Error, pl.exceptions.PolarsError)


class Opened(TypedDict):
    site: str | None
    start: str
    end: str
    exported: str
    by: str
    sha256: str
    # That of the store from which it came.
    head: str
    warnings: list[str]


def unpack(path: Path, db: Path, expected: str | None = None) -> Opened:
    """Make a store from an incident file. `expected` is the SHA-256 that its export printed."""
    try:
        digest = bundle.hash_of(path)
    except OSError as error:
        raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
    if expected is not None and expected.strip().lower() != digest:
        raise PsdkError(f"{path}: is not that file: its SHA-256 is {digest}")
    try:
        with bundle.verified(path) as file, copying.new_store(db) as draft:
            about = file.manifest
            with closing(Store(draft, write=True)) as store, store.sealing() as write:
                _fill(write, file)
            with closing(Store(draft, write=True)) as store:
                for _ in snapshots.refresh(store):
                    pass
                warnings = _differences(store, file)
            warnings += [
                f"Its store failed psdk verify. {problem}" for problem in about["store"]["problems"]
            ]
            return Opened(
                site=about["site"],
                start=about["start"],
                end=about["end"],
                exported=about["exported"],
                by=about["by"],
                sha256=digest,
                head=about["store"]["head"],
                warnings=warnings,
            )
    except _MALFORMED as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise PsdkError(f"{path}: does not hold what an incident file does ({reason})") from None


def _times(about: dict[str, Any]) -> tuple[int, int]:
    zone = zone_named("UTC")
    return to_micros(about["start"], zone), to_micros(about["recorded_until"], zone)


def _fill(write: Write, file: Bundle) -> None:
    def members(folder: str) -> list[str]:
        return sorted(name for name in file.names if name.startswith(f"{folder}/"))

    def texts(folder: str) -> dict[str, str]:
        return {
            name.partition("-")[2]: file.read(name).decode() for name in members(f"rules/{folder}")
        }

    for table in excerpt.TABLES:
        for name in members(f"tables/{table}"):
            rows = pl.read_parquet(file.read(name))
            if table in chain.TABLES:
                # This store has a chain of its own, since it has only parts of the other's batches.
                write.keep(table, rows.drop("batch"))
            else:
                write.append(table, rows)
    overlays.lay_over(write)
    files = RuleFiles(built_in=texts("built_in"), own=texts("own"))
    start, until = _times(file.manifest)
    write.put_setting(INCIDENT_PERIOD, json.dumps([start, until]))
    write.put_setting(INCIDENT_RULES, json.dumps(files))
    write.put_setting(ZONE, zone_named(file.manifest["timezone"]).key)
    if bundle.DRAFT in file.names:
        write.put_setting(DRAFT, file.read(bundle.DRAFT).decode())
    if "memory/gaps.json" in file.names:
        write.put_setting(gaps.INCIDENT_GAPS, file.read("memory/gaps.json").decode())
    model, rules = (
        {
            name: pl.read_parquet(file.read(f"memory/{key}/{index:03}.parquet"))
            for index, name in enumerate(json.loads(file.read("memory/names.json"))[key])
        }
        for key in ("model", "rules")
    )
    snapshots.put(write, {start - 1: model})
    fingerprint = rule_files.pack_from(files).fingerprint
    checkpoints.save_opening(write, fingerprint, Checkpoint(start - 1, rules), list(model))


def _differences(store: Store, file: Bundle) -> list[str]:
    """Warnings for where this PSDK judges the records otherwise than the exporting one."""
    (start, until), zone = _times(file.manifest), zone_named(file.manifest["timezone"])
    pack = rule_files.of_incident(store)
    assert pack is not None
    with store.reading() as history:
        states = {
            "opening.json": state_at(history, start - 1, zone),
            "closing.json": state_at(history, until, zone),
        }
        found = rule_runs.analyse(history, pack, start - 1, until).findings
        ours = with_text_times(listed_findings(history, found, zone, evidence=False)).to_dicts()

    def of_state(state: Any) -> object:
        return state["lines"], {
            name: element["state"] for name, element in state["elements"].items()
        }

    def of_findings(rows: list[dict[str, Any]]) -> object:
        return sorted([str(row[name]) for name in _COMPARED] for row in rows)

    names = [
        name for name in states if of_state(states[name]) != of_state(json.loads(file.read(name)))
    ]
    if of_findings(ours) != of_findings(json.loads(file.read("findings.json"))):
        names.append("findings.json")
    written = f"which PSDK {file.manifest['psdk']} wrote"
    return [f"The replay does not give what is in {name}, {written}" for name in names]
