"""A running centre's main process, and the ways into it."""

from psdk.fleet.peer import Panel
from psdk.service import metrics
from psdk.service.channel import KEY_BYTES, SIZE, Address
from psdk.service.config import Config
from psdk.service.connection import ROUTE, TOKEN_HEADER, VERSION_HEADER
from psdk.service.feeds import LONGEST_REPORT
from psdk.service.recording import LONGEST_BATCH
from psdk.service.running import RunningCentre
from psdk.service.worker_state import WorkerSettings

__all__ = [
    "KEY_BYTES",
    "LONGEST_BATCH",
    "LONGEST_REPORT",
    "ROUTE",
    "SIZE",
    "TOKEN_HEADER",
    "VERSION_HEADER",
    "Address",
    "Config",
    "Panel",
    "RunningCentre",
    "WorkerSettings",
    "metrics",
]
