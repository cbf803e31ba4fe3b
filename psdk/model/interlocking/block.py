"""The block controller: an aspect and a permitted speed for each block signal."""

import math
from collections.abc import Iterator
from typing import TypedDict

from psdk.model.interlocking.layout import AUTOMATIC, Layout
from psdk.model.state.picture import Picture


class BlockAspect(TypedDict):
    aspect: str
    # None where the line has no speed, or the aspect is not known.
    speed_kmh: int | None


def block_signals(layout: Layout) -> Iterator[str]:
    return (name for name in layout.beyond if layout.elements[name].type in AUTOMATIC)


def aspect_of(layout: Layout, picture: Picture, signal: str) -> str:
    """The aspect that the block permits. One sound reason for stop outweighs any unknown input."""
    stretches = layout.guarded(signal)
    block, direction = layout.elements[str(stretches[0].block)], stretches[0].lie
    verdicts = [
        {"clear": "proceed", "occupied": "stop"}.get(state, state)
        for state in (picture.state(step.name) or "unknown" for step in stretches)
    ]
    if command := picture.value(block.id, "all_stop"):
        verdicts.append({"true": "stop", "false": "proceed"}.get(command, command))
    state = _direction(picture, block.id)
    if state == "changing":
        verdicts.append("stop")
    elif state in ("up", "down"):
        verdicts.append("proceed" if state == direction or block.against_kmh else "stop")
    else:
        verdicts.append(state)
    return next((word for word in ("stop", "invalid", "unknown") if word in verdicts), "proceed")


def permitted(layout: Layout, picture: Picture, signal: str) -> BlockAspect:
    aspect, first = aspect_of(layout, picture, signal), layout.guarded(signal)[0]
    block = layout.elements[str(first.block)]
    with_direction = _direction(picture, block.id) == first.lie
    if aspect == "stop":
        commanded = picture.value(block.id, "all_stop") not in ("false", None)
        on_sight = block.permissive_kmh if with_direction and not commanded else None
        return BlockAspect(aspect=aspect, speed_kmh=int(on_sight or 0))
    limit = min(step.speed_kmh or math.inf for step in layout.guarded(signal))
    if aspect != "proceed" or limit == math.inf:
        return BlockAspect(aspect=aspect, speed_kmh=None)
    if not with_direction:
        limit = min(limit, block.against_kmh or 0)
    enough_m = (limit / 3.6) ** 2 / (2 * block.deceleration_m_s2)
    free_m = _free_ahead(layout, picture, signal, enough_m)
    braking = 3.6 * math.sqrt(2 * block.deceleration_m_s2 * free_m)
    return BlockAspect(aspect=aspect, speed_kmh=int(round(min(limit, braking), 6)))


def _direction(picture: Picture, block: str) -> str:
    """The direction in which a block line is worked: always up, if it is not wired."""
    wired = picture.value(block, "up") or picture.value(block, "down")
    return (wired and picture.state(block)) or "up"


def _free_ahead(layout: Layout, picture: Picture, signal: str, enough_m: float) -> float:
    """The metres ahead, as the points lie, to a signal not known to be clear or the track's end."""
    way, index = layout.beyond[signal]
    metres, seen = 0.0, set()
    while metres < enough_m and (way, index) not in seen:
        seen.add((way, index))
        for step in way.steps[index:]:
            if step.kind == "signal" and step.facing and not _is_clear(layout, picture, step.name):
                return metres
            metres += step.length_m
        ways = [way for point, way in layout.onward(way) if picture.state(point.name) == point.lie]
        if not ways:
            break
        way, index = ways[0], 0
    return metres


def _is_clear(layout: Layout, picture: Picture, signal: str) -> bool:
    element = layout.elements[signal]
    if element.type == "block" or (element.type == "line_start" and not element.wired):
        return aspect_of(layout, picture, signal) == "proceed"
    return element.type == "shunting" or picture.state(signal) == "proceed"
