"""The commands that run a centre."""

import logging
import signal
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from psdk.cli.options import Codebook, Db, EffectiveFrom, Port, Rules, Site

if TYPE_CHECKING:
    from psdk.centre.running import RunningCentre

_PORT = 8050


def demo(
    db: Annotated[
        Path | None, Option("--db", metavar="DB", help="Keep the demo's store here.")
    ] = None,
    site: Annotated[
        str, Option(metavar="SAMPLE", help="riijarvi, szombathely or d70-etcs.")
    ] = "d70-etcs",
    port: Port = _PORT,
) -> None:
    """Run a centre on a simulated station, with history, trains and a pulled plug.

    Example: psdk demo
    """
    from psdk.centre.demo import demo_centre

    _run(lambda: demo_centre(db, site), port)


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
    port: Port = _PORT,
) -> None:
    """Run a centre: record, run the rules, drive the panel, and serve the pages.

    Example: psdk serve --db halt.duckdb --site site.toml --config centre.toml
    """
    from psdk.centre.config import Config
    from psdk.centre.imports import Delivery
    from psdk.centre.running import RunningCentre

    settings = Config() if config is None else Config.load(Path(config))
    delivery = Delivery(site=site, codebook=codebook, effective_from=effective_from)
    _run(lambda: RunningCentre(db, settings, delivery, rules), port)


def _run(start: "Callable[[], AbstractContextManager[RunningCentre]]", port: int) -> None:
    from psdk.dashboards import server

    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S%z"))
    log = logging.getLogger("psdk")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    # Being stopped by a service manager is as orderly as Ctrl+C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), server.listen(port) as listener, start() as centre:
        server.serve(centre, listener)
