"""Runs the rules over the archives of many sites: here, or on a Dask cluster.

A site is one task, which goes through its days in order with the engine's memory. So no finding
is cut at a file's edge, and a task that has lost its worker can simply be done again.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from psdk.analysis.answers import Period, bounds, dated, for_users
from psdk.analysis.questions import ListFindings, ListRuleTroubles
from psdk.analysis.requests import LocalConnection
from psdk.errors import PsdkError, nearest
from psdk.records import FINDINGS, NEVER
from psdk.rules.rulebook import Texts, pack_of
from psdk.store.archive import catalogue
from psdk.store.archive.folder import CATALOGUES
from psdk.store.store import Store
from psdk.times import to_text, zone_named

_CONNECT_S = 10


@dataclass(frozen=True)
class Task:
    site: str
    catalogue: str
    period: Period
    rules: Texts | None
    # A worker must judge as the command would.
    edition: str


@dataclass(frozen=True)
class Outcome:
    site: str
    findings: pl.DataFrame | None = None
    zone: str = "UTC"
    # The time up to which the site was analysed.
    until: int = NEVER
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class FleetAnalysis:
    findings: pl.DataFrame
    remarks: list[str]
    # With any of these, findings are missing.
    failures: list[str]


def _edition(rules: Texts | None) -> str:
    return f"PSDK {version('psdk')} with rules {pack_of(rules).fingerprint[:12]}"


def _catalogues(folders: Sequence[Path], only: Sequence[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for folder in dict.fromkeys(given.resolve() for given in folders):
        paths = sorted((folder / CATALOGUES).glob("*.json"))
        if not paths:
            raise PsdkError(f"{folder}: is not an archive; give the --folder of psdk archive run")
        for path in paths:
            site = unquote(path.stem)
            if found.setdefault(site, path) != path and (not only or site in only):
                raise PsdkError(f"site {site} is in both {found[site].parents[1]} and {folder}")
        for path in folder.glob("[!_]*/site=*"):
            # A site whose catalogue has been lost is a failure, not a site with no findings.
            name = path.name.removeprefix("site=")
            found.setdefault(unquote(name), folder / CATALOGUES / f"{name}.json")
    for site in (name for name in only if name not in found):
        raise PsdkError(f"the archive has no site {site!r}{nearest(site, found)}")
    return {site: path for site, path in sorted(found.items()) if not only or site in only}


def analyse_site(task: Task) -> Outcome:
    try:
        if (own := _edition(task.rules)) != task.edition:
            raise PsdkError(f"a worker has {own}, and the command {task.edition}")
        with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
            db = Path(folder, "site.duckdb")
            until = catalogue.make_store(Path(task.catalogue), db)
            if until is None:
                return Outcome(task.site, warnings=["it has no whole day in the archive yet"])
            with closing(LocalConnection(Store(db, write=False))) as connection:
                return _run_rules(task, connection, until)
    except PsdkError as error:
        return Outcome(task.site, failures=[str(error)])


def _run_rules(task: Task, connection: LocalConnection, until: int) -> Outcome:
    with connection.store.reading() as history:
        zone, start, end = bounds(history, task.period)
    ends = f"its archive ends at {to_text(until, zone)}"
    if start > until:
        return Outcome(task.site, warnings=[f"{ends}, before the period begins"])
    period: Period = {**task.period, "end": to_text(min(end, until), zone)}
    findings = connection.ask(ListFindings(period, task.rules))
    warnings, failures = connection.ask(ListRuleTroubles(period, task.rules))
    warnings += [f"{ends}, and its findings are as they stood then"] * (until < end < NEVER)
    return Outcome(task.site, findings, zone.key, min(end, until), warnings, failures)


def _on_cluster(
    tasks: list[Task], address: str, progress: Callable[[str], None]
) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError:
        raise PsdkError("--scheduler needs Dask: pip install 'psdk[fleet]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise PsdkError(f"{address}: no Dask scheduler answers there ({error})") from None
    with client:
        if not client.nthreads():
            progress(f"{address} has no worker yet; waiting for one")
        sites = {client.submit(analyse_site, task, pure=False): task.site for task in tasks}
        for future in distributed.as_completed(sites, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                why = f"the cluster could not analyse it ({type(error).__name__}: {error})"
                yield Outcome(sites[future], failures=[why])


def analyse(
    folders: Sequence[Path],
    sites: Sequence[str],
    period: Period,
    rules: Texts | None,
    scheduler: str | None,
    progress: Callable[[str], None],
) -> FleetAnalysis:
    edition = _edition(rules)
    tasks = [
        Task(site, str(path), period, rules, edition)
        for site, path in _catalogues(folders, sites).items()
    ]
    outcomes = []
    for outcome in (
        _on_cluster(tasks, scheduler, progress) if scheduler else map(analyse_site, tasks)
    ):
        outcomes.append(outcome)
        progress(f"{len(outcomes)} of {len(tasks)}: {outcome.site}")
    return _combine(sorted(outcomes, key=lambda outcome: outcome.site))


def _combine(outcomes: list[Outcome]) -> FleetAnalysis:
    done = [(outcome, outcome.findings) for outcome in outcomes if outcome.findings is not None]
    zones = {outcome.zone for outcome, _ in done}
    zone = zone_named(zones.pop() if len(zones) == 1 else "UTC")
    frames = [
        ("", for_users(FINDINGS.to_frame(), pl.Series(dtype=pl.String), zone)),
        *((outcome.site, rows) for outcome, rows in done),
    ]
    findings = pl.concat(
        dated(rows, zone).insert_column(0, pl.lit(site, pl.String).alias("site"))
        for site, rows in frames
    )
    remarks = [f"Site {outcome.site}: {text}" for outcome in outcomes for text in outcome.warnings]
    if ends := sorted({outcome.until for outcome, _ in done}):
        until = " to ".join(dict.fromkeys(to_text(end, zone) for end in (ends[0], ends[-1])))
        remarks.append(f"{len(done):,} of {len(outcomes):,} site(s) are analysed, up to {until}")
    failures = [f"Site {outcome.site}: {text}" for outcome in outcomes for text in outcome.failures]
    return FleetAnalysis(findings, remarks, failures)
