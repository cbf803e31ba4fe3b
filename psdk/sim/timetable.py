"""The timetable file: the trains and the requests of every simulated day."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field

from psdk.model.document import Document, Name, Problem, Table, TimeOfDay, repeated
from psdk.model.site.tables import Speed

Seconds = Annotated[float, Field(ge=0, le=86_400)]


class Recurring(Table):
    at: TimeOfDay
    every_min: Annotated[int, Field(ge=1, le=1440)] = 1440
    until: TimeOfDay = time.max

    def times_on(self, day: date, zone: ZoneInfo) -> Iterator[int]:
        moment, last = (datetime.combine(day, at, zone) for at in (self.at, self.until))
        while moment <= last:
            yield round(moment.timestamp() * 1000)
            moment += timedelta(minutes=self.every_min)


class Service(Recurring):
    id: Name
    length_m: Annotated[float, Field(ge=10, le=5000)] = 100
    speed_kmh: Speed = 100
    routes: Annotated[list[Name], Field(min_length=1)]
    # How long it waits at the end of a route.
    stops_s: dict[Name, Seconds] = Field(default_factory=dict)


class Order(Recurring):
    do: Name
    subject: Name
    for_s: Seconds | None = None


class Timetable(Document):
    late_s: Seconds = 60
    train: list[Service] = Field(default_factory=list)
    request: list[Order] = Field(default_factory=list)

    def problems(self) -> Iterator[Problem]:
        yield from repeated("train", (train.id for train in self.train))
        for table in ("train", "request"):
            for index, entry in enumerate(getattr(self, table)):
                if entry.until < entry.at:
                    yield (table, index, "until"), "is before at; after midnight, begin another"
        for index, train in enumerate(self.train):
            for route in train.stops_s:
                if route not in train.routes:
                    yield ("train", index, "stops_s", route), "is not one of this train's routes"
