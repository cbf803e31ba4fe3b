"""Findings that follow from an earlier one, so that one cause is one alarm.

Where `explains` asks a cause to cover its effect, `leads_to` only asks it to come first. That is
settled once, when the effect is raised.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import astuple
from operator import attrgetter

from psdk.records import NEVER

from ..language.durations import duration_us
from ..language.pack import Pack
from ..language.tuning import Tuned
from .episodes import Episode


class Causes:
    """The episodes that may still lead to others."""

    def __init__(
        self, pack: Pack, tuned: Callable[[str], Tuned], episodes: Iterable[Episode]
    ) -> None:
        self._rules, self._tuned = pack.rules, tuned
        self._order = {name: index for index, name in enumerate(pack.rules)}
        # Each with the last time at which it leads to any rule.
        self._standing: list[tuple[int, Episode]] = []
        for episode in episodes:
            self.add(episode)

    def in_order(self, episodes: Collection[Episode]) -> list[Episode]:
        """By when they are raised, and of one instant the causes first."""
        raised_at: dict[int, set[str]] = {}
        for episode in episodes:
            raised_at.setdefault(episode.raised, set()).add(episode.rule)

        def turn(episode: Episode) -> tuple[int, bool, int, str]:
            follows = self._follows(episode.rule, raised_at[episode.raised])
            return episode.raised, follows, self._order[episode.rule], episode.subject

        return sorted(episodes, key=turn)

    def add(self, episode: Episode) -> None:
        if self._leads(episode):
            effects = self._rules[episode.rule].leads_to
            until = max(self._lasts_until(episode, effect) for effect in effects)
            self._standing.append((until, episode))

    def cause_of(self, effect: Episode) -> Episode | None:
        """The latest of the added episodes that leads to this one."""
        self._standing = [pair for pair in self._standing if pair[0] >= effect.raised]
        fitting = (cause for _, cause in self._standing if self._leads_to(cause, effect))
        return max(fitting, key=attrgetter("raised", "rule", "subject"), default=None)

    def ended(self, now: int) -> list[tuple[object, ...]]:
        """Those that are over and still count, to be remembered."""
        return [astuple(own) for until, own in self._standing if until >= now and own.end != NEVER]

    def _leads(self, episode: Episode) -> bool:
        return episode.rule in self._rules and bool(self._rules[episode.rule].leads_to)

    def _follows(self, name: str, others: Iterable[str]) -> bool:
        """Rules that lead to each other do not count, so those go by the order of the files."""
        own = self._rules[name].leads_to
        return any(name in self._rules[other].leads_to and other not in own for other in others)

    def _lasts_until(self, cause: Episode, effect: str) -> int:
        numbers = self._tuned(cause.rule).of(cause.subject).numbers
        return cause.end + duration_us(numbers, self._rules[cause.rule].leads_to[effect])

    def _leads_to(self, cause: Episode, effect: Episode) -> bool:
        rule = self._rules[cause.rule]
        if effect.rule not in rule.leads_to:
            return False
        if effect.raised > self._lasts_until(cause, effect.rule):
            return False
        if cause.rule == effect.rule:
            # A repeat is news if it is worse.
            return cause.subject == effect.subject and cause.gravity >= effect.gravity
        guilty = cause.lines[:1] if rule.blames else cause.lines
        # A note never takes an alarm's place.
        return cause.gravity >= min(1, effect.gravity) and not {*guilty}.isdisjoint(effect.lines)
