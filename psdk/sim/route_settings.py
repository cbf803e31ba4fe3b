"""The routes that are set, and which of them gets a double-protecting point."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from psdk.model.interlocking.conflicts import breaks, may_yield
from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.layout import Layout
from psdk.model.interlocking.routes import Route

POSITIONS = ("left", "right", "on", "off")


class RefusedError(Exception):
    """The interlocking refuses a request in its present state."""


@dataclass(eq=False)
class Setting:
    route: Route
    since: int
    stage: str = "appointed"
    # The flank protection that it relies on, and the one that it is changing over to.
    held: tuple[Need, ...] = ()
    wanted: tuple[Need, ...] = ()
    checked: bool = False
    cleared: bool = False
    call_on_until: int = 0
    distant_failed: bool = False
    # How many of its sections a movement has occupied in order, and has then left.
    reached: int = 0
    left: int = 0
    ending: bool = False

    def points(self) -> Iterator[tuple[str, str]]:
        yield from self.route.points.items()
        for need in (*self.held, *self.wanted):
            if need.state in POSITIONS:
                yield need.element, need.state


def assign_flanks(layout: Layout, settings: Sequence[Setting]) -> list[tuple[Need, ...]]:
    """The flank protection that each route should have. `settings` are in order of arrival."""

    def protection(index: int, needs: Iterable[Need]) -> Iterator[Need]:
        for need in needs:
            if need.instead is not None and must_yield(index, need):
                yield from protection(index, need.instead)
            else:
                yield need

    def must_yield(index: int, need: Need) -> bool:
        route = settings[index].route
        for turn, other in enumerate(settings):
            if turn == index or not may_yield(layout, need, route, other.route):
                continue
            for rival in shares[turn] if turn < index else other.route.flank:
                opposed = rival.element == need.element and rival.state != need.state
                if opposed and (turn < index or not may_yield(layout, rival, other.route, route)):
                    return True
        return False

    shares: list[tuple[Need, ...]] = []
    for index, setting in enumerate(settings):
        shares.append(tuple(protection(index, setting.route.flank)))
    return shares


def clash(
    layout: Layout, settings: Sequence[Setting], shares: Sequence[tuple[Need, ...]]
) -> str | None:
    """The reason why the routes cannot have these protections together, or None."""
    positions: dict[str, tuple[str, str]] = {}
    for setting, share in zip(settings, shares, strict=True):
        route = setting.route
        wanted = [(need.element, need.state) for need in share if need.state in POSITIONS]
        for point, position in (*route.points.items(), *wanted):
            held, holder = positions.setdefault(point, (position, route.id))
            if held != position:
                return f"{point} is held {held} for {holder}"
        for need in (*setting.held, *share):
            for other in settings:
                if other is not setting and breaks(layout, need, route, other.route):
                    return f"{need.element} protects {route.id}"
    return None
