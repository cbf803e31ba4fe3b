"""The description of a page. `app.PAGES` lists the pages."""

from collections.abc import Callable
from dataclasses import dataclass

from dash.development.base_component import Component
from fastapi import APIRouter

from psdk.centre.pages import PageData

from .parts import Query
from .ui import Lanes


@dataclass(frozen=True)
class Page:
    address: str
    title: str
    # A PsdkError that this raises is shown in the page's place.
    layout: Callable[[PageData, Query], list[Component]]
    # Makes the routes that only this page uses. They are served under /ui.
    routes: Callable[[PageData, Lanes], APIRouter] | None = None
    # A module in assets/, whose default export is called once the page is laid out.
    script: str | None = None
    # The lane of threads in which a layout that reads the store is made.
    lane: str | None = None
    # Whether it can show a past moment, which the other pages then pass on to it as `at`.
    timed: bool = False
