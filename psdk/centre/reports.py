"""Analytics, and the reports that print them."""

from psdk.analysis.analytics.scope import ReportPeriod
from psdk.analysis.analytics.study import NAMES, Tables
from psdk.reports import charts
from psdk.reports.contents import contents
from psdk.reports.parts import Headline, Part
from psdk.reports.saving import rendered, replacing

__all__ = [
    "NAMES",
    "Headline",
    "Part",
    "ReportPeriod",
    "Tables",
    "charts",
    "contents",
    "rendered",
    "replacing",
]
