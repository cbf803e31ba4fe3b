"""Keeps Python's search for garbage short, since every thread stands still while it lasts.

The libraries and a large site's rules are some 500,000 objects, and would take 0.2 s each time.
"""

import gc
from collections.abc import Mapping

_OLDEST = 2
_MOST_SEARCHED = 30_000


class Freezer:
    """For `gc.callbacks`. What has survived a full search is left out of later ones, if it is much.

    Some of that dies later, as the rules do when they are reloaded. So all is searched again once
    as much has been added as there was.
    """

    def __init__(self) -> None:
        self._allowance: int | None = None

    def __call__(self, phase: str, info: Mapping[str, int]) -> None:
        if phase != "stop" or info["generation"] != _OLDEST:
            return
        survivors = len(gc.get_objects(_OLDEST))
        if survivors <= _MOST_SEARCHED:
            return
        if self._allowance is None or survivors <= self._allowance:
            self._allowance = survivors if self._allowance is None else self._allowance - survivors
            gc.freeze()
        else:
            self._allowance = None
            gc.unfreeze()


def keep_short() -> None:
    """It is for the whole process."""
    # Python's default. A command that ends soon has set it higher.
    gc.set_threshold(700)
    gc.callbacks.append(Freezer())
    gc.collect()
