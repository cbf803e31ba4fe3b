"""Connecting to a store, and asking about its history and its alarms."""

from psdk.alarms.actions import AlarmAction
from psdk.analysis import questions
from psdk.analysis.answers import ElementState, Filters, Period, StateAnswer, with_text_times
from psdk.analysis.requests import Connection, LocalConnection, Request
from psdk.reports.spreadsheets import csv_rows
from psdk.service.connection import ask, connect

__all__ = [
    "AlarmAction",
    "Connection",
    "ElementState",
    "Filters",
    "LocalConnection",
    "Period",
    "Request",
    "StateAnswer",
    "ask",
    "connect",
    "csv_rows",
    "questions",
    "with_text_times",
]
