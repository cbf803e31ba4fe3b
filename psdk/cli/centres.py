"""The commands that run a centre."""

import signal
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from psdk.cli.options import Codebook, Db, EffectiveFrom, Port, Rules, Site

if TYPE_CHECKING:
    from psdk.centre.live import RunningCentre
    from psdk.centre.processes import Supervisor
    from psdk.dashboards.auth.reach import Reach

PORT = 8050


def demo(
    db: Annotated[
        Path | None, Option("--db", metavar="DB", help="Keep the demo's store here.")
    ] = None,
    site: Annotated[
        str, Option(metavar="SAMPLE", help="relay-station, riijarvi, szombathely or d70-etcs.")
    ] = "d70-etcs",
    port: Port = PORT,
) -> None:
    """Run a centre on a simulated station, with history, trains and a fault that comes back.

    Example: psdk demo
    """
    with _supervisor() as supervisor:
        from psdk.centre.demo import demo_centre
        from psdk.dashboards.auth.reach import Reach

        _run(supervisor, lambda: demo_centre(db, site), Reach(), port)


def serve(
    db: Db,
    site: Site = None,
    codebook: Codebook = None,
    config: Annotated[
        str | None,
        Option(metavar="CENTRE", help="The centre file, with live sources and the alarm panel."),
    ] = None,
    effective_from: EffectiveFrom = None,
    rules: Rules = None,
    port: Port = PORT,
    host: Annotated[
        str,
        Option(metavar="ADDRESS", help="Where to listen. Beyond loopback it needs users, and TLS."),
    ] = "127.0.0.1",
    tls_cert: Annotated[
        Path | None, Option(metavar="FILE", help="The certificate and its chain, in PEM.")
    ] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
    proxy: Annotated[
        list[str] | None,
        Option(metavar="ADDRESS", help="A reverse proxy that does the TLS. It can be repeated."),
    ] = None,
    public_name: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A host name that users type. It can be repeated."),
    ] = None,
) -> None:
    """Run a centre: record, run the rules, drive the panel, and serve the pages.

    Example: psdk serve --db halt.duckdb --site site.toml --config centre.toml
    """
    with _supervisor() as supervisor:
        from psdk.centre.importing import ImportRequest
        from psdk.centre.live import Config, RunningCentre
        from psdk.dashboards.auth.reach import Reach
        from psdk.dashboards.auth.users import Users

        reach = Reach(host, tls_cert, tls_key, proxy or (), public_name or ())
        reach.check(Users(db))
        settings = Config() if config is None else Config.load(Path(config))
        request = ImportRequest(site=site, codebook=codebook, effective_from=effective_from)
        _run(supervisor, lambda: RunningCentre(db, settings, request, rules), reach, port)


def run_stored(db: Path, port: int, page: str) -> None:
    """Serve what is stored, with no sources and no panel, and print the address of a page."""
    with _supervisor() as supervisor:
        from psdk.centre.importing import ImportRequest
        from psdk.centre.live import Config, RunningCentre
        from psdk.dashboards.auth.reach import Reach

        _run(supervisor, lambda: RunningCentre(db, Config(), ImportRequest()), Reach(), port, page)


def _supervisor() -> "closing[Supervisor]":
    """Starts the worker process first, so that both processes load their libraries at once."""
    from psdk.centre.processes import Supervisor, log_to_stderr

    log_to_stderr()
    return closing(Supervisor("psdk.dashboards.worker:running"))


def _run(
    supervisor: "Supervisor",
    start: "Callable[[], AbstractContextManager[RunningCentre]]",
    reach: "Reach",
    port: int,
    page: str = "",
) -> None:
    from psdk.dashboards import server

    # This takes polars' own handler away, which would break off the last recording at Ctrl+C.
    signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
    # Being stopped by a service manager is as orderly as Ctrl+C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), reach.listen(port) as listener, start() as centre:
        if page:
            echo(f"{reach.url(listener.getsockname()[1])}/{page}")
        server.serve(centre, supervisor, listener, reach)
