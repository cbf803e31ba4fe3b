"""Reaching a store, and asking it questions."""

from psdk.alarms.desk import Order
from psdk.analysis.answers import ElementState, Period, StateAnswer, with_text_times
from psdk.analysis.questions import LocalQuestions, Questions
from psdk.analysis.telegrams import Filters
from psdk.analysis.why import WhyAnswer
from psdk.reports.spreadsheets import csv_rows
from psdk.service import access
from psdk.service.access import ROUTE, TOKEN_HEADER, Door, ask, errands

__all__ = [
    "ROUTE",
    "TOKEN_HEADER",
    "Door",
    "ElementState",
    "Filters",
    "LocalQuestions",
    "Order",
    "Period",
    "Questions",
    "StateAnswer",
    "WhyAnswer",
    "access",
    "ask",
    "csv_rows",
    "errands",
    "with_text_times",
]
