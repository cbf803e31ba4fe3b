"""The running centre."""

from psdk.fleet.peer import Panel
from psdk.service import metrics, pauses
from psdk.service.config import Config
from psdk.service.crew import Crew
from psdk.service.feeds import LONGEST_REPORT
from psdk.service.recording import LONGEST_BATCH
from psdk.service.running import RunningCentre
from psdk.service.uploads import Uploads

__all__ = [
    "LONGEST_BATCH",
    "LONGEST_REPORT",
    "Config",
    "Crew",
    "Panel",
    "RunningCentre",
    "Uploads",
    "metrics",
    "pauses",
]
