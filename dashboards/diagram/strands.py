"""Groups pieces into level strands, and gives each strand its height."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from math import inf
from statistics import median_low

from .network import EAST, WEST, Network, Node, Piece, Port
from .sizes import PITCH, SMALL_FONT, text_width
from .spacing import Distance, Spacing, scale_for
from .stacking import TOP, Stacking

# What each flaw of a drawing costs.
_UNCROSSED_DIAMOND, _BRIDGE, _WRONG_HAND, _STRETCHED, _SPLIT_ROAD = 200, 16, 3, 1, 1
_PARTED, _UNUSUAL_SIDE = 0.5, 0.125


@dataclass(eq=False)
class Strand:
    """Tracks that run on in one level line."""

    nodes: list[Node] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    given_y: float | None = None
    y: float = 0
    # In a first rough spacing: from where to where it must lie, and would like to.
    core: tuple[float, float] = (0, 0)
    reach: tuple[float, float] = (0, 0)


@dataclass(frozen=True, eq=False)
class Riser:
    """The slanting line from a node to another strand."""

    port: Port
    piece: Piece
    way: int
    home: Strand
    to: Strand
    rough_x: float

    def offset(self, y: float) -> float:
        """How far east of its node the riser is at this height."""
        run = self.way * self.piece.slope * abs(y - self.home.y)
        return 0 if self.port.node.kind == "turn" else run


def overhang(node: Node) -> float:
    """The room that an end's name takes beyond that end."""
    return text_width(node.name, SMALL_FONT) + 14 if node.is_end else 0


class Strands:
    def __init__(self, network: Network, rough: Mapping[Node, float]) -> None:
        self._network = network
        self.of: dict[Node | Piece, Strand] = {}
        self._gather()
        self.all = list(dict.fromkeys(self.of.values()))
        # A dead end can be kept short of anything, so it counts as lying beside its neighbour.
        self.rough = dict(rough)
        for piece in network.pieces:
            west, east = piece.west.node, piece.east.node
            if west.is_end and west.given_x is None:
                self.rough[west] = rough[east] - 1e-6
            elif east.is_end and east.given_x is None:
                self.rough[east] = rough[west] + 1e-6
        for strand in self.all:
            nodes = [*strand.nodes, *(port.node for piece in strand.pieces for port in piece.ports)]
            strand.core = min(self.rough[n] for n in nodes), max(self.rough[n] for n in nodes)
            strand.reach = (
                min(rough[n] - overhang(n) for n in nodes),
                max(rough[n] + overhang(n) for n in nodes),
            )
        self.risers = [riser for piece in network.pieces for riser in self._risers(piece)]
        self.y_scale: float = PITCH

    def _gather(self) -> None:
        for node in self._network.nodes:
            self.of[node] = Strand([node], given_y=node.given_y)
        for piece in self._network.pieces:
            level = [self.of[port.node] for port in piece.ports if not port.branch]
            if piece.given and piece.west.node.given_y == piece.east.node.given_y:
                level = [self.of[port.node] for port in piece.ports]
            elif piece.direct or piece.given:
                continue
            strand, *others = level or [Strand()]
            for other in others:
                heights = {strand.given_y, other.given_y} - {None}
                if other is not strand and len(heights) < 2:
                    strand.given_y = next(iter(heights), None)
                    strand.nodes += other.nodes
                    strand.pieces += other.pieces
                    self.of |= dict.fromkeys([*other.nodes, *other.pieces], strand)
            strand.pieces.append(piece)
            self.of[piece] = strand

    def _risers(self, piece: Piece) -> list[Riser]:
        west, east = piece.west.node, piece.east.node
        if piece not in self.of:
            middle = (self.rough[west] + self.rough[east]) / 2
            return [Riser(piece.west, piece, EAST, self.of[west], self.of[east], middle)]
        return [
            Riser(port, piece, way, self.of[port.node], self.of[piece], self.rough[port.node])
            for port, way in zip(piece.ports, (EAST, WEST), strict=True)
            if self.of[port.node] is not self.of[piece]
        ]

    def beyond(self, piece: Piece, way: int) -> Strand:
        """The strand to which a piece leads when it leaves a node in this direction."""
        return self.of.get(piece) or self.of[piece.ports[way == EAST].node]

    def diamond_pairs(self) -> list[tuple[Node, tuple[Piece, int], tuple[Piece, int]]]:
        """The slanting legs of a diamond that must leave it on opposite sides."""
        legs: dict[Node, list[tuple[str, Piece, int]]] = defaultdict(list)
        for piece in self._network.pieces:
            for port, way in zip(piece.ports, (EAST, WEST), strict=True):
                if port.node.kind == "diamond" and port.branch:
                    legs[port.node].append((port.leg, piece, way))
        return [
            (node, first[1:], other[1:])
            for node, own in legs.items()
            for first, other in combinations(own, 2)
            if first[0] == other[0] or first[2] == other[2]
        ]

    def stack(self) -> None:
        """Set every strand's y. Strands with the same given height count as one row."""
        heights = sorted({strand.given_y for strand in self.all if strand.given_y is not None})
        row = {
            strand: len(heights) + index
            if strand.given_y is None
            else heights.index(strand.given_y)
            for index, strand in enumerate(self.all)
        }
        longest = sorted(self.all, key=lambda strand: strand.reach[0] - strand.reach[1])
        order = self._stacking(row, len(heights)).best(
            list(dict.fromkeys(map(row.__getitem__, longest)))
        )
        rank = {number: index for index, number in enumerate(order)}
        joined: dict[Hashable, list[int]] = defaultdict(list)
        for riser in self.risers:
            joined[row[riser.home]].append(row[riser.to])
            joined[row[riser.to]].append(row[riser.home])
        part = self._parts()
        distances: list[Distance] = []
        for upper, lower in combinations(sorted(self.all, key=lambda strand: rank[row[strand]]), 2):
            apart = part[upper] is not part[lower] and not heights
            beside = _beside(upper, lower)
            if row[upper] != row[lower] and (apart or beside or row[lower] in joined[row[upper]]):
                distances.append((row[upper], row[lower], PITCH))
        given: dict[Hashable, float] = dict(enumerate(heights))
        steps = [high - low for low, high in pairwise(heights)]
        self.y_scale = scale_for(given, distances, PITCH / min(steps, default=1))
        spacing = Spacing({number: y * self.y_scale for number, y in given.items()})
        for distance in distances:
            spacing.squeeze(*distance)
        ys = _drawn_together(spacing, order, row[longest[0]], joined, len(heights))
        for strand in self.all:
            strand.y = round(ys[row[strand]], 3)

    def _stacking(self, row: Mapping[Strand, int], fixed: int) -> Stacking:
        stacking = Stacking(list(range(fixed)))
        for riser in self.risers:
            home, to = row[riser.home], row[riser.to]
            stacking.join(home, to)
            for strand in self.all:
                if strand.reach[0] < riser.rough_x < strand.reach[1]:
                    crossed = strand.core[0] < riser.rough_x < strand.core[1]
                    stacking.charge(home, row[strand], to, _BRIDGE if crossed else _STRETCHED)
                elif not self._network.handed and _beside(strand, riser.home, riser.to):
                    # Loops and branches then go outside, and a double line stays together.
                    stacking.charge(home, row[strand], to, _PARTED)
        for piece in self._network.pieces:
            for port, way in zip(piece.ports, (EAST, WEST), strict=True):
                if port.branch and port.node.kind == "point":
                    cost = _WRONG_HAND if self._network.handed else _UNUSUAL_SIDE
                    # Seen from the tip, looking east, left is up.
                    rows = row[self.of[port.node]], row[self.beyond(piece, way)]
                    lower, upper = rows if (port.leg == "left") == (way == EAST) else rows[::-1]
                    stacking.charge(TOP, lower, upper, cost)
        for node, first, other in self.diamond_pairs():
            ends = row[self.beyond(*first)], row[self.beyond(*other)]
            stacking.charge(ends[0], row[self.of[node]], ends[1], -_UNCROSSED_DIAMOND)
        for nodes in self._network.roads.values():
            for near, far in pairwise(nodes):
                ends = row[self.of[near]], row[self.of[far]]
                for strand in self.all:
                    spanned = strand.reach[0] < self.rough[near] < strand.reach[1]
                    if spanned and not any(self.of[node] is strand for node in nodes):
                        stacking.charge(ends[0], row[strand], ends[1], _SPLIT_ROAD)
        return stacking

    def _parts(self) -> dict[Strand, set[Strand]]:
        """For each strand, all the strands that are connected with it."""
        part = {strand: {strand} for strand in self.all}
        for riser in self.risers:
            if part[riser.home] is not part[riser.to]:
                both = part[riser.home] | part[riser.to]
                part |= dict.fromkeys(both, both)
        return part


def _beside(*strands: Strand) -> bool:
    """Whether there is a place that all these strands pass, or nearly."""
    wests, easts = zip(*(strand.reach for strand in strands), strict=True)
    return bool(max(wests) < min(easts) + 9)


def _drawn_together(
    spacing: Spacing, order: list[int], main: int, joined: Mapping[Hashable, list[int]], fixed: int
) -> dict[Hashable, float]:
    """Move each row toward those that it is joined to. Rows start as high as they can lie."""
    ys: dict[Hashable, float] = {row: spacing[row] for row in order}

    def move(row: int, goal: float) -> None:
        if row >= fixed:
            lowest = min((ys[o] - gap for o, gap in spacing.after[row].items()), default=inf)
            highest = max((ys[o] + gap for o, gap in spacing.before[row].items()), default=-inf)
            ys[row] = max(highest, min(goal, lowest))

    for row in reversed(order[: order.index(main)]):
        move(row, ys[main])
    for row in 2 * [*order, *reversed(order)]:
        if row != main and joined.get(row):
            move(row, median_low([ys[row], *(ys[other] for other in joined[row])]))
    return ys
