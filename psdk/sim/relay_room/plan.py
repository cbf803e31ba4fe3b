"""The plan of a simulated relay station: its track, its control table, its trains, its logger."""

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import time
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from psdk.errors import PsdkError, nearest

MAX_BYTES = 100_000
# How far short of a signal or a buffer stop a train stands.
STANDS_BACK_M = 15

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9()./_-]{0,39}$")]
Names = Annotated[tuple[Name, ...], Field(max_length=30)]
Speed = Annotated[float, Field(ge=10, le=250)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Logger(_Table):
    # "field" logs the tracks, the points' detection and the lamps alone.
    logs: Literal["all", "field"] = "all"
    # What stands between a relay's object and its function.
    separator: Literal[" ", "_", "-", ".", ""] = " "
    # Other names for functions, such as TR for TPR.
    rename: dict[Name, Name] = {}


class Point(_Table):
    id: Name
    # Two for a crossover, whose ends share their relays.
    tracks: Annotated[Names, Field(min_length=1)]
    throw_s: Annotated[float, Field(ge=1, le=15)] = 4


class Signal(_Table):
    id: Name
    direction: Literal["up", "down"]
    aspects: Literal["R Y", "R G", "R Y G", "R Y YY G"] = "R Y G"
    automatic: bool = False


class Crossing(_Table):
    id: Name
    track: Name


class Route(_Table):
    id: Name
    start: Name
    # A signal, or a name that begins with LINE- or BUFFER-.
    exit: Name
    normal: Names = ()
    reverse: Names = ()
    tracks: Annotated[Names, Field(min_length=1)]
    overlap: Names = ()
    approach: Annotated[Names, Field(min_length=1)]
    # A route with a speed limit is signalled with no better than yellow.
    speed_kmh: Speed | None = None

    @cached_property
    def points(self) -> dict[str, bool]:
        """For each point, whether the route needs it reverse."""
        return dict.fromkeys(self.normal, False) | dict.fromkeys(self.reverse, True)

    @cached_property
    def clear(self) -> tuple[str, ...]:
        """The tracks that must be clear."""
        return self.tracks + self.overlap


class Service(_Table):
    id: Name
    routes: Annotated[Names, Field(min_length=1)]
    first: time
    last: time = time(23, 59, 59)
    every_min: Annotated[int, Field(ge=5, le=1440)] = 1440
    length_m: Annotated[float, Field(ge=15, le=1500)] = 100
    speed_kmh: Speed = 100
    # By the track at whose signal the train stops.
    stops_s: dict[Name, Annotated[float, Field(ge=1, le=7200)]] = {}


class Plan(_Table):
    format: Literal[1] = 1
    practice: Literal["british", "indian"]
    point_calls: Literal["held", "pulsed"] = "held"
    approach_locking_s: Annotated[int, Field(ge=30, le=300)] = 120
    # Whether a signal needs the next one to be lit.
    proves_lamp_ahead: bool = True
    logger: Logger = Logger()
    # Lengths in metres.
    tracks: Annotated[dict[Name, Annotated[float, Field(ge=20, le=10_000)]], Field(max_length=200)]
    point: tuple[Point, ...] = ()
    crossing: tuple[Crossing, ...] = ()
    signal: tuple[Signal, ...]
    route: Annotated[tuple[Route, ...], Field(max_length=200)]
    service: Annotated[tuple[Service, ...], Field(min_length=1, max_length=30)]

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES:
                raise PsdkError(f"{path}: a plan may have {MAX_BYTES:,} bytes at most")
            plan = cls.model_validate(tomllib.loads(content.decode("utf-8-sig")))
            problems = list(plan._name_problems()) or list(plan._service_problems())
        except OSError as error:
            raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
        except ValidationError as error:
            problems = [
                " ".join(str(key + 1 if isinstance(key, int) else key) for key in found["loc"])
                + f": {found['msg']}"
                for found in error.errors()
            ]
        except (ValueError, RecursionError) as error:
            raise PsdkError(f"{path}: not valid TOML: {error}") from None
        if problems:
            raise PsdkError("\n".join(f"{path}: {problem}" for problem in problems[:20]))
        return plan

    @cached_property
    def points(self) -> dict[str, Point]:
        return {point.id: point for point in self.point}

    @cached_property
    def signals(self) -> dict[str, Signal]:
        return {signal.id: signal for signal in self.signal}

    @cached_property
    def routes(self) -> dict[str, Route]:
        return {route.id: route for route in self.route}

    @cached_property
    def joints(self) -> list[tuple[str, str]]:
        """The pairs of tracks that meet."""
        runs = (route.approach + route.clear for route in self.route)
        return sorted({(min(pair), max(pair)) for run in runs for pair in pairwise(run)})

    def routes_from(self, signal: str) -> list[Route]:
        return [route for route in self.route if route.start == signal]

    def direction(self, route: Route) -> str:
        return self.signals[route.start].direction

    def is_automatic(self, route: Route) -> bool:
        return self.signals[route.start].automatic

    def _name_problems(self) -> Iterator[str]:
        def unknown(where: str, what: str, names: Iterable[str], known: Iterable[str]) -> list[str]:
            return [
                f"{where}: {name!r} is not a {what}{nearest(name, known)}"
                for name in names
                if name not in known
            ]

        objects = [*self.tracks, *(point.id for point in self.point)]
        objects += [element.id for element in self.signal + self.crossing]
        for names in (objects, [route.id for route in self.route]):
            yield from (f"{name!r} is there twice" for name, n in Counter(names).items() if n > 1)
        for point in self.point:
            yield from unknown(f"point {point.id}", "track", point.tracks, self.tracks)
        for crossing in self.crossing:
            yield from unknown(f"crossing {crossing.id}", "track", [crossing.track], self.tracks)
        for route in self.route:
            where, ends = f"route {route.id}", route.exit.startswith(("LINE-", "BUFFER-"))
            signals = [route.start] if ends else [route.start, route.exit]
            yield from unknown(where, "signal", signals, self.signals)
            yield from unknown(where, "point", route.points, self.points)
            yield from unknown(where, "track", route.approach + route.clear, self.tracks)
            for point in self.point:
                if point.id not in route.points and set(point.tracks) & set(route.clear):
                    yield f"{where}: runs over point {point.id}, and does not say how it lies"
        for signal in self.signal:
            routes = self.routes_from(signal.id)
            if len({route.tracks[0] for route in routes}) != 1:
                yield f"signal {signal.id}: needs a route, and one first track for all its routes"
            elif signal.automatic and (len(routes) > 1 or routes[0].points):
                yield f"signal {signal.id}: is automatic, so it has one route and no points"
        for service in self.service:
            yield from unknown(f"service {service.id}", "route", service.routes, self.routes)

    def _service_problems(self) -> Iterator[str]:
        for service in self.service:
            where, routes = f"service {service.id}", [self.routes[name] for name in service.routes]
            for before, after in pairwise(routes):
                berth = before.tracks[-1]
                reverses = self.direction(before) != self.direction(after)
                if berth != after.approach[-1] or not (reverses or before.exit == after.start):
                    yield f"{where}: {after.id} does not begin where {before.id} ends"
                elif reverses and service.length_m + 2 * STANDS_BACK_M > self.tracks[berth]:
                    yield f"{where}: is too long to reverse in {berth}"
                elif reverses and berth not in service.stops_s:
                    yield f"{where}: reverses in {berth}, so stops_s must say for how long"
            if not routes[-1].exit.startswith("LINE-"):
                yield f"{where}: its last route must end at a LINE-"
            if service.last < service.first:
                yield f"{where}: last is before first"
            for track in service.stops_s:
                if track not in [route.approach[-1] for route in routes]:
                    yield f"{where}: stops_s: {track!r} is not the track before one of its signals"
