"""Joins RailJSON's track sections into a site's tracks, and divides those at the detectors."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from psdk.drafting.layouts.railjson import SWITCH_TYPES, Infrastructure, Leg, Switch
from psdk.model.site.tables import LEGS, End

# A point lies in a section, even if detectors stand right at its ports.
_LEAST_M = 0.01


@dataclass(eq=False)
class Item:
    """A "stretch", "detector", "signal", "diamond" or "buffer" along a track."""

    kind: str
    # The id in the file. A stretch has that of its track section.
    id: str
    # Whether a signal faces along the track, or else whether the item's track section runs so.
    forward: bool = True
    length_m: float = 0


@dataclass(eq=False)
class Track:
    # While tracks are being joined, an end may also be of the kind "join".
    start: End
    end: End
    items: list[Item]

    def reverse(self) -> None:
        self.start, self.end = self.end, self.start
        self.items.reverse()
        for item in self.items:
            item.forward = not item.forward


@dataclass(eq=False)
class Section:
    id: str = ""
    stretches: list[Item] = field(default_factory=list)
    # The ids of the switches in it, and of the detectors and the ends that bound it.
    switches: list[str] = field(default_factory=list)
    bounds: list[str] = field(default_factory=list)


class Names:
    """A site's ids. They differ from each other, while RailJSON's differ only within one kind."""

    def __init__(self) -> None:
        self._of: dict[tuple[str, str], str] = {}
        self._taken: set[str] = set()
        self.changed: list[str] = []

    def new(self, wanted: str) -> str:
        name, number = wanted, 1
        while name in self._taken:
            number += 1
            name = f"{wanted} ({number})"
        self._taken.add(name)
        return name

    def of(self, kind: str, wanted: str) -> str:
        """The site's id for an object of the file."""
        if (kind, wanted) not in self._of:
            self._of[kind, wanted] = name = self.new(wanted)
            self.changed += [f"{kind} {wanted!r} is {name!r}"] * (name != wanted)
        return self._of[kind, wanted]


class Tracks:
    def __init__(self, infrastructure: Infrastructure, names: Names) -> None:
        self._names = names
        # Each point's switch, and the point's suffix in that switch's type.
        self.points: dict[str, tuple[Switch, str]] = {}
        # For a buffer stop and a direction on its track section, the track that leaves that way.
        self.buffers: dict[tuple[str, bool], End] = {}
        self.dead_m = 0.0
        # How far each signal was moved to its detector.
        self.moved_m: dict[str, float] = {}
        joined = _joined(list(self._pieces(infrastructure)))
        self.all = [part for track in joined for part in self._between_buffers(track)]
        for track in self.all:
            self._pad(track)
            for _ in range(2):
                self._move_signals(track)
                track.reverse()
        self.section_of: dict[Item | str, Section] = {}
        self.sections = self._sections()

    def _end(self, switch: Switch, place: Leg | str) -> End:
        if isinstance(place, str):
            return End(f"{switch.id}/{place}", "join")
        suffix, leg = place
        point = self._names.of("slip" if suffix else "switch", switch.id + suffix)
        self.points[point] = switch, suffix
        return End(point, leg)

    def _pieces(self, infrastructure: Infrastructure) -> Iterator[Track]:
        """Yield each track section, and then the tracks within slips and crossings."""
        ends = {
            (port.track, port.endpoint): self._end(
                switch, SWITCH_TYPES[switch.switch_type].ports[name]
            )
            for switch in infrastructure.switches
            for name, port in switch.ports.items()
        }
        # At one spot, a signal comes before the detector for the trains to which it speaks.
        spots: dict[str, list[tuple[float, int, Item]]] = defaultdict(list)
        for signal in infrastructure.signals:
            forward = signal.direction == "START_TO_STOP"
            item = Item("signal", signal.id, forward)
            spots[signal.track].append((signal.position, -1 if forward else 1, item))
        for spot in infrastructure.detectors:
            spots[spot.track].append((spot.position, 0, Item("detector", spot.id)))
        for spot in infrastructure.buffer_stops:
            rank = 2 if spot.position else -2
            spots[spot.track].append((spot.position, rank, Item("buffer", spot.id)))
        for track in infrastructure.track_sections:
            items, reached = list[Item](), 0.0
            for position, _, item in sorted(spots[track.id], key=lambda spot: spot[:2]):
                items += [Item("stretch", track.id, length_m=position - reached), item]
                reached = position
            items.append(Item("stretch", track.id, length_m=track.length - reached))
            start, end = (
                ends.get((track.id, side), End(f"{track.id} {side.lower()}", "edge"))
                for side in ("BEGIN", "END")
            )
            items = [item for item in items if item.kind != "stretch" or item.length_m]
            yield Track(start, end, items)
        for switch in infrastructure.switches:
            for first, other, crosses in SWITCH_TYPES[switch.switch_type].inner:
                items = [Item("diamond", switch.id)] if crosses else []
                yield Track(self._end(switch, first), self._end(switch, other), items)

    def _between_buffers(self, whole: Track) -> Iterator[Track]:
        """Cut a track at its buffer stops. Bare track from one to an open end is left out."""
        parts: list[list[Item]] = [[]]
        limits: list[End | Item] = [whole.start]
        for item in whole.items:
            if item.kind == "buffer":
                limits.append(item)
                parts.append([])
            else:
                parts[-1].append(item)
        limits.append(whole.end)
        for items, first, last in zip(parts, limits, limits[1:], strict=False):
            bare = all(item.kind == "stretch" for item in items)
            if bare and {first.kind, last.kind} == {"buffer", "edge"}:
                self.dead_m += sum(item.length_m for item in items)
            else:
                yield Track(self._named(first, True), self._named(last, False), items)

    def _named(self, limit: End | Item, is_start: bool) -> End:
        if isinstance(limit, End):
            return limit if limit.kind in LEGS else End(self._names.new(limit.name), "edge")
        direction = limit.forward == is_start
        if (limit.id, not direction) in self.buffers:
            name = self._names.new(f"{limit.id} (rear)")
        else:
            name = self._names.of("buffer stop", limit.id)
        return self.buffers.setdefault((limit.id, direction), End(name, "buffer"))

    def _pad(self, track: Track) -> None:
        """Put a short stretch between a detector and a switch that it stands right at."""
        for _ in range(2):
            items: list[Item] = []
            at_switch = track.start.kind in LEGS
            for item in track.items:
                if item.kind == "detector" and at_switch:
                    items.append(Item("stretch", item.id, length_m=_LEAST_M))
                at_switch = item.kind == "diamond" or (at_switch and item.kind == "signal")
                items.append(item)
            track.items = items
            track.reverse()

    def _move_signals(self, track: Track) -> None:
        """Move each forward signal up to the next detector, where its protection begins."""
        items: list[Item] = []
        signal: int | None = None
        for item in track.items:
            if item.kind == "detector" and signal is not None:
                self.moved_m[items[signal].id] = sum(passed.length_m for passed in items[signal:])
                items.append(items.pop(signal))
            if item.kind in ("detector", "diamond"):
                signal = None
            elif item.kind == "signal" and item.forward:
                signal = len(items)
            items.append(item)
        track.items = items

    def _sections(self) -> list[Section]:
        """Gather the runs of track between detectors that meet at a switch."""
        runs = [run for track in self.all for run in self._runs(track)]
        at_switch: dict[str, list[Section]] = defaultdict(list)
        for run in runs:
            for switch in run.switches:
                at_switch[switch].append(run)
        sections, seen = list[Section](), set[Section]()
        for first in (run for run in runs if run not in seen):
            section, waiting = Section(), [first]
            seen.add(first)
            for run in waiting:
                section.stretches += run.stretches
                section.bounds += run.bounds
                for switch in (switch for switch in run.switches if switch in at_switch):
                    section.switches.append(switch)
                    met = [other for other in at_switch.pop(switch) if other not in seen]
                    waiting += dict.fromkeys(met)
                    seen.update(met)
            if section.stretches:
                sections.append(section)
                self.section_of |= dict.fromkeys([*section.stretches, *section.switches], section)
        self._name(sections)
        return sections

    def _runs(self, track: Track) -> list[Section]:
        runs = [Section()]
        for item in track.items:
            if item.kind == "detector":
                runs[-1].bounds.append(item.id)
                runs.append(Section(bounds=[item.id]))
            elif item.kind == "diamond":
                runs[-1].switches.append(item.id)
            elif item.kind == "stretch":
                runs[-1].stretches.append(item)
        for end, run in ((track.start, runs[0]), (track.end, runs[-1])):
            if end.kind in LEGS:
                run.switches.append(self.points[end.name][0].id)
            else:
                run.bounds.append(end.name)
        return runs

    def _name(self, sections: list[Section]) -> None:
        """Name each section for its first switch, or else for its main track section."""
        stems = [
            f"{section.switches[0]}/T"
            if section.switches
            else max(section.stretches, key=lambda stretch: stretch.length_m).id
            for section in sections
        ]
        totals, counts = Counter(stems), Counter[str]()
        for section, stem in zip(sections, stems, strict=True):
            counts[stem] += 1
            section.id = self._names.new(f"{stem}/{counts[stem]}" if totals[stem] > 1 else stem)


def _joined(pieces: list[Track]) -> Iterator[Track]:
    """Join the pieces that meet at a link or a crossing. A ring with no point is cut open."""
    at_join: dict[End, list[Track]] = defaultdict(list)
    for piece in pieces:
        for end in (piece.start, piece.end):
            at_join[end].append(piece)
    used = set[Track]()
    for track in pieces:
        if track in used:
            continue
        used.add(track)
        for _ in range(2):
            while track.end.kind == "join":
                following = next((piece for piece in at_join[track.end] if piece not in used), None)
                if not following:
                    track.end = End(f"ring cut at {track.end.name}", "edge")
                    break
                used.add(following)
                if following.start != track.end:
                    following.reverse()
                track.items += following.items
                track.end = following.end
            track.reverse()
        yield track
