"""The data that the pages show."""

from psdk.service.views import choices, film, findings, inputs, subject, system, tables, timing
from psdk.service.views.alarms import panel
from psdk.service.views.fleet import days_of
from psdk.service.views.screens import Screens, as_json
from psdk.service.views.tables import lane_of

__all__ = [
    "Screens",
    "as_json",
    "choices",
    "days_of",
    "film",
    "findings",
    "inputs",
    "lane_of",
    "panel",
    "subject",
    "system",
    "tables",
    "timing",
]
