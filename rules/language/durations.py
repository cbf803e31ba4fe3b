"""Times, as rule files write them: a number's name, a fixed time such as "2 s", or their sum."""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from psdk.model.document import Problem, Where

from .names import unknown

UNITS_US = {"ms": 10**3, "s": 10**6, "min": 60 * 10**6, "h": 3600 * 10**6, "days": 86_400 * 10**6}
LONGEST_DAYS = 3660
# Every rule has this number, from the site.
VALIDITY_TIMEOUT = "validity_timeout_ms"
_FIXED = re.compile(rf"([0-9]{{1,15}}(?:\.[0-9]+)?) ?(us|{'|'.join(UNITS_US)})")


@lru_cache(1024)
def terms(text: str) -> tuple[int, tuple[str, ...]]:
    """The fixed part of a time in microseconds, and the names of the numbers that are added."""
    fixed_us, names = 0, []
    for term in map(str.strip, text.split("+")):
        if found := _FIXED.fullmatch(term):
            fixed_us += round(float(found[1]) * UNITS_US.get(found[2], 1))
        else:
            names.append(term)
    return fixed_us, tuple(names)


def duration_us(numbers: Mapping[str, float], text: str | None) -> int:
    if text is None:
        return 0
    fixed_us, names = (0, (text,)) if text in numbers else terms(text)
    return fixed_us + sum(
        round(numbers[name] * UNITS_US[name.rpartition("_")[2]]) for name in names
    )


def duration_problems(
    where: Where, text: str | None, numbers: Collection[str] | None
) -> Iterator[Problem]:
    """The mistakes in a time. `numbers` is None in a fact, which takes those of any rule."""
    if text is None:
        return
    fixed_us, names = (0, (text,)) if numbers and text in numbers else terms(text)
    if fixed_us > LONGEST_DAYS * UNITS_US["days"] or len(names) > 4:
        yield where, f"is more than {LONGEST_DAYS} days, or adds more than four numbers"
    for name in names:
        if name[:1] in "-.0123456789" and name not in (numbers or ()):
            yield where, f"{name!r} is no time such as '1.5 s', in us, {', '.join(UNITS_US)}"
        elif numbers is not None and name not in numbers:
            yield from unknown(
                where, name, [*numbers, VALIDITY_TIMEOUT], "one of the rule's numbers"
            )
        elif name.rpartition("_")[2] not in UNITS_US:
            yield where, f"{name!r} is a time, so it must end in _{', _'.join(UNITS_US)}"
