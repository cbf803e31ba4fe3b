"""The commands that work on a site file."""

import signal
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Exit, Option, echo

from psdk.cli.options import Format, Output, Rules

if TYPE_CHECKING:
    from psdk.centre.simulating import Plan
    from psdk.sim.devices import Playable

SiteFile = Annotated[
    str,
    Argument(
        metavar="SITE",
        help="A site file, or a sample: relay-station, riijarvi, szombathely or d70-etcs.",
    ),
]


def routes(
    site: SiteFile,
    traced: Annotated[
        bool, Option("--traced", help="Every route that the layout allows, whatever is written.")
    ] = False,
    output: Output = Format.TABLE,
) -> None:
    """Print the route table, with each route's conflicts.

    Example: psdk routes riijarvi
    """
    from psdk.centre import sites
    from psdk.cli import printing_routes

    printing_routes.route_table(sites.routes(site, traced=traced), output)


def neighbours(site: SiteFile, output: Output = Format.TABLE) -> None:
    """Print each section with the sections that a train can pass into from it.

    Example: psdk neighbours riijarvi
    """
    from psdk.centre import sites
    from psdk.cli import printing_routes

    printing_routes.neighbours(sites.neighbours(site), output)


def check(
    site: SiteFile,
    db: Annotated[
        Path | None,
        Option("--db", metavar="DB", help="A store, to check SITE against.", readable=False),
    ] = None,
    rules: Rules = None,
    output: Output = Format.TABLE,
) -> None:
    """Report the mistakes in a site file, and where its layout or a stored log contradicts it.

    Example: psdk check site.toml --db station.duckdb
    """
    from psdk.centre import sites
    from psdk.cli import printing, printing_routes

    result, found, notices = sites.check(site, rules, db)
    loads = not isinstance(result, Exception)
    if output is not Format.TABLE or (found and loads):
        printing_routes.review(found, output)
    if isinstance(result, Exception):
        raise result
    counts = Counter(kind for kind, *_ in found)
    by_log = f"{counts['contradiction']:,} contradiction(s) by the log, " * bool(db)
    echo(
        f"{len(result.element):,} elements, {len(result.table.routes):,} routes and "
        f"{len(result.line_names()):,} lines: no mistakes, {counts['difference']:,} difference(s) "
        f"from the layout, {by_log}{counts['remark']:,} remark(s)",
        err=True,
    )
    printing.say(*notices)
    if counts["difference"] or counts["contradiction"]:
        raise Exit(1)


def simulate(
    site: SiteFile,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the files are written.")],
    timetable: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Default: timetable.toml beside the site, else an invented one."
        ),
    ] = None,
    start: Annotated[
        str | None, Option("--from", metavar="T", help="When it begins. Default: 2026-03-02.")
    ] = None,
    hours: Annotated[
        float | None, Option(metavar="H", max=100_000, help="How long it runs. Default: 24.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same log.")] = 1,
    fault: Annotated[
        list[str] | None,
        Option(metavar="WHAT,SUBJECT,TIME[,SECONDS]", help="Inject a fault. May be repeated."),
    ] = None,
    request: Annotated[
        list[str] | None,
        Option(metavar="WHAT,SUBJECT,TIME[,SECONDS]", help="Ask for something, as staff would."),
    ] = None,
    random_requests: Annotated[
        int, Option(metavar="N", min=0, max=3600, help="Also N requests an hour, safe or not.")
    ] = 0,
    live: Annotated[
        bool, Option("--live", help="Play in real time, as a Modbus/TCP device on 127.0.0.1.")
    ] = False,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65_535, help="For --live; 0 takes a free one.")
    ] = 5020,
    output: Output = Format.TABLE,
) -> None:
    """Simulate a site: write its log, or play it live. Prints the faults that it injects.

    Example: psdk simulate riijarvi --out day --fault section-short,001,08:15,60
    """
    if live and (start or hours):
        raise BadParameter("--live starts now and runs until it is stopped")
    if hours is not None and not hours > 0:
        raise BadParameter("--hours must be more than 0")
    from psdk.centre import simulating, simulating_relays
    from psdk.cli import printing

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    length = None if live else hours or 24
    plan = simulating.Plan(
        site, timetable, start, length, seed, fault or (), request or (), random_requests
    )
    if simulating_relays.plan_path(site):
        _simulate_relays(plan, out, port, output)
        return
    simulation = simulating.begin(plan)
    if live:
        write = partial(simulating.write_for_live, plan, simulation, out)
        printing.rows(simulating.injected(simulation), output)
        _play(plan, simulation, write, out, port)
        return
    records = simulating.write_all(plan, simulation, out)
    printing.rows(simulating.injected(simulation), output)
    refused = sum(bool(answer.refused) for answer in simulation.answered)
    signaller = simulation.signaller
    echo(
        f"Simulated: {records:,} records in {out / 'log.csv'}. Trains: {signaller.arrived:,} "
        f"ran, {len(signaller.trains):,} on their way, {signaller.cancelled:,} never got in. "
        f"Requests: {refused:,} of {len(simulation.answered):,} refused.",
        err=True,
    )
    if summary := simulating.interface_summary(plan, simulation, out):
        echo(summary, err=True)
    for warning in simulating.other_copies(plan, out, codebook=bool(simulation.interface)):
        echo(warning, err=True)


def _simulate_relays(plan: "Plan", out: Path, port: int, output: Format) -> None:
    from psdk.centre import simulating, simulating_relays
    from psdk.cli import printing

    station = simulating_relays.begin(plan)
    if not plan.hours:
        write = partial(simulating_relays.write_for_live, plan, station, out)
        printing.rows(simulating_relays.injected(station, live=True), output)
        _play(plan, station, write, out, port)
        return
    records = simulating_relays.write_all(plan, station, out)
    printing.rows(simulating_relays.injected(station, live=False), output)
    warnings = simulating.other_copies(plan, out)
    echo("\n".join([*simulating_relays.summary(station, records, out), *warnings]), err=True)


def _play(
    plan: "Plan", simulation: "Playable", write: Callable[[int], None], out: Path, port: int
) -> None:
    """Play a simulation live. `write` makes its files, given the rack's port."""
    from psdk.centre import simulating
    from psdk.sim.devices import Devices

    with suppress(KeyboardInterrupt), Devices(simulation, port) as devices:
        write(devices.rack_port)
        site = " --site site.toml" if (out / "site.toml").exists() else ""
        echo(
            f"The simulated rack is at 127.0.0.1:{devices.rack_port} (Ctrl+C stops it). To record "
            f"it, run this in {out}:\n"
            f"psdk serve --db simulated.duckdb{site} --config centre.toml",
            err=True,
        )
        for warning in simulating.other_copies(plan, out):
            echo(warning, err=True)
        devices.wait()
        raise Exit(1)
