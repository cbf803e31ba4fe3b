"""The data that the pages show."""

from psdk.service.uploads import Uploads
from psdk.service.views import choices, findings, inputs, replay, subject, system, tables, timing
from psdk.service.views.fleet import days_of
from psdk.service.views.page_data import PageData, as_json
from psdk.service.views.tables import lane_of
from psdk.service.worker import Worker

__all__ = [
    "PageData",
    "Uploads",
    "Worker",
    "as_json",
    "choices",
    "days_of",
    "findings",
    "inputs",
    "lane_of",
    "replay",
    "subject",
    "system",
    "tables",
    "timing",
]
