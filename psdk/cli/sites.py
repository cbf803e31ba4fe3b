"""The commands that work on a site file, with no store."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option, echo

from psdk.cli.options import Format, Output, Rules

SiteFile = Annotated[
    str,
    Argument(metavar="SITE", help="A site file, or a sample: riijarvi, szombathely or d70-etcs."),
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


def check(site: SiteFile, rules: Rules = None, output: Output = Format.TABLE) -> None:
    """Report the mistakes in a site file, and where its routes differ from its layout.

    Example: psdk check site.toml
    """
    from psdk.centre import sites
    from psdk.cli import printing_routes

    result, found = sites.check(site, rules)
    loads = not isinstance(result, Exception)
    if output is not Format.TABLE or (found and loads):
        printing_routes.review([(kind, *each) for kind, each in found], output)
    if isinstance(result, Exception):
        raise result
    differences = sum(kind == "difference" for kind, _ in found)
    echo(
        f"{len(result.element):,} elements, {len(result.table.routes):,} routes and "
        f"{len(result.line_names()):,} lines: no mistakes, {differences:,} difference(s) from the "
        f"layout, {len(found) - differences:,} remark(s)",
        err=True,
    )
    if differences:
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
    from psdk.centre import simulating
    from psdk.cli import printing

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    length = None if live else hours or 24
    plan = simulating.Plan(
        site, timetable, start, length, seed, fault or (), request or (), random_requests
    )
    simulation = simulating.begin(plan)
    if not live:
        records = simulating.write_all(plan, simulation, out)
        printing.rows(simulating.injected(simulation), output)
        refused = sum(bool(each.refused) for each in simulation.answered)
        signaller = simulation.signaller
        echo(
            f"Simulated: {records:,} records in {out / 'log.csv'}. Trains: {signaller.arrived:,} "
            f"ran, {len(signaller.trains):,} on their way, {signaller.cancelled:,} never got in. "
            f"Requests: {refused:,} of {len(simulation.answered):,} refused.",
            err=True,
        )
        if summary := simulating.interface_summary(plan, simulation, out):
            echo(summary, err=True)
        for warning in simulating.other_copies(plan, simulation, out):
            echo(warning, err=True)
        return
    from psdk.sim.devices import Devices

    with suppress(KeyboardInterrupt), Devices(simulation, port) as devices:
        simulating.write_for_live(plan, simulation, out, devices.rack_port)
        printing.rows(simulating.injected(simulation), output)
        echo(
            f"The simulated rack is at 127.0.0.1:{devices.rack_port} (Ctrl+C stops it). To record "
            f"it, run this in {out}:\n"
            "psdk serve --db simulated.duckdb --site site.toml --config centre.toml",
            err=True,
        )
        for warning in simulating.other_copies(plan, simulation, out):
            echo(warning, err=True)
        devices.wait()
        raise Exit(1)
