"""The running centre."""

from psdk.fleet.peer import Panel
from psdk.service import metrics, pauses
from psdk.service.config import Config
from psdk.service.connection import ROUTE, TOKEN_HEADER, VERSION_HEADER
from psdk.service.crew import Crew
from psdk.service.feeds import LONGEST_REPORT
from psdk.service.recording import LONGEST_BATCH
from psdk.service.running import RunningCentre
from psdk.service.uploads import Uploads

__all__ = [
    "LONGEST_BATCH",
    "LONGEST_REPORT",
    "ROUTE",
    "TOKEN_HEADER",
    "VERSION_HEADER",
    "Config",
    "Crew",
    "Panel",
    "RunningCentre",
    "Uploads",
    "metrics",
    "pauses",
]
