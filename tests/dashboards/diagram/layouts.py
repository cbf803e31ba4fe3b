"""Seeded random layouts, in the notation of `tests/plans.py`."""

from itertools import count
from random import Random

from tests import plans

_WORDS = ("", "", "", "", "", "Überholgleis", "北", "Путь", "a-very-long-name-for-so-small-a-thing")


class _Builder:
    def __init__(self, seed):
        self.random, self._numbers, self.tracks = Random(seed), count(1), []
        self._wordy = self.random.random() < 0.3

    def name(self, letter):
        return f"{letter}{self.random.choice(_WORDS) * self._wordy}{next(self._numbers)}"

    def end(self):
        return self.random.choice("~|") + self.name("end")

    def along(self):
        chance, words = self.random.random, []
        for _ in range(self.random.choice((0, 1, 1, 2, 3))):
            words += [f"<{self.name('S')}"] * (chance() < 0.3)
            section = self.name("T") * (chance() < 0.9)
            words.append(f"{section}:{self.random.choice((30, 60, 300, 700))}")
            words += [f"{self.name('S')}>"] * (chance() < 0.3)
            if chance() < 0.15:
                kind = self.random.choice(("derailer", "crossing", "key_lock"))
                words.append(f"{kind}={self.name('X')}")
        return words

    def site(self):
        def own(end):
            """The section at a point's end: it reaches along each of the point's legs."""
            return [f"T{end.partition('.')[0]}:40"] * ("." in end)

        tracks = (
            [first, *own(first), *along, *own(other), other] for first, *along, other in self.tracks
        )
        return plans.site(*map(" ".join, tracks), layout={"detours": 0})


def station(seed):
    """A layout grown from west to east, as a railway is built, which needs no bridge."""
    builder = _Builder(seed)
    random, tracks = builder.random, builder.tracks
    # From north to south, the tracks that are not finished yet.
    rows = [[builder.end()] for _ in range(random.randint(1, 3))]

    def finish(row, end):
        tracks.append([*rows[row], *builder.along(), end])

    for _ in range(random.randint(2, 14)):
        row, point, other = random.randrange(len(rows)), builder.name("W"), builder.name("W")
        step = random.choice(("fork", "fork", "join", "crossover", "diamond", "end", "road"))
        if step == "fork" or row == len(rows) - 1:
            finish(row, f"{point}.tip")
            rows[row : row + 1] = [f"{point}.left"], [f"{point}.right"]
        elif step == "join":
            finish(row, f"{point}.right")
            finish(row + 1, f"{point}.left")
            rows[row : row + 2] = [[f"{point}.tip"]]
        elif step == "crossover":
            finish(row, f"{point}.tip")
            finish(row + 1, f"{other}.left")
            tracks.append([f"{point}.right", f"{other}.right"])
            rows[row : row + 2] = [f"{point}.left"], [f"{other}.tip"]
        elif step == "end":
            finish(row, builder.end())
            del rows[row]
        else:
            item = f"{'diamond' if step == 'diamond' else 'crossing'}={builder.name('X')}"
            for track in rows[row : row + 2]:
                track += [*builder.along(), item]
            if step == "diamond":
                rows[row : row + 2] = rows[row + 1], rows[row]
    for row in range(len(rows)):
        finish(row, builder.end())
    return builder.site()


def tangle(seed):
    """A layout of ends joined at random: balloons, circles, triangles, bridges, loose parts."""
    builder = _Builder(seed)
    points = [builder.name("W") for _ in range(builder.random.randint(1, 8))]
    ends = [f"{point}.{leg}" for point in points for leg in ("tip", "left", "right")]
    ends += [builder.end() for _ in range(len(ends) % 2 + 2 * builder.random.randint(0, 3))]
    builder.random.shuffle(ends)
    while ends:
        builder.tracks.append([ends.pop(), *builder.along(), ends.pop()])
    return builder.site()
