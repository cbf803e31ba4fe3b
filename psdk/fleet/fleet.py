"""The lamps of other centres, and their stations and assets in the order of their findings."""

import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import polars as pl

from psdk.errors import PsdkError
from psdk.fleet.asking import Question
from psdk.fleet.peer import Panel, Peer

_Answer = TypeVar("_Answer")

_LAMPS_EVERY_S, _LAMPS_TIMEOUT_S, _LAMPS_GOOD_S = 2.0, 5.0, 10.0
_FINDINGS_EVERY_S, _FINDINGS_TIMEOUT_S, _FINDINGS_GOOD_S = 300.0, 240.0, 600.0
_WAIT_S = 1.0
_MOST_PERIODS = 4
DEFAULT_DAYS = 30

_CLASSES = {"malfunctions": "malfunction", "faults": "fault", "notes": "note"}
_TIME = pl.Datetime("us", "UTC")
_FOUND = pl.Schema(
    [
        *((name, pl.String()) for name in ("asset", "rule", "severity")),
        ("start", _TIME),
        ("end", _TIME),
    ]
)
# What needs a look comes first. Only the last says that all is well.
_STATES = (
    *("malfunction", "unreachable", "not keeping up", "fault"),
    *("no live source", "troubled", "being asked", "calm"),
)


class _Counted(NamedTuple):
    by_rule: pl.DataFrame
    recorded_until: object


class Ranking(NamedTuple):
    stations: pl.DataFrame
    assets: pl.DataFrame


def _state(answer: Panel | PsdkError | None) -> str:
    if not isinstance(answer, Panel):
        return "being asked" if answer is None else "unreachable"
    relays = answer.relays
    holds = {
        "malfunction": relays.malfunction_lamp or relays.malfunction_horn,
        "not keeping up": not answer.alive,
        "fault": relays.fault_lamp or relays.fault_horn,
        "no live source": not answer.watching,
        "troubled": bool(answer.troubles),
    }
    return next((state for state, so in holds.items() if so), "calm")


def _by_rule(rows: Sequence[tuple[object, ...]]) -> pl.DataFrame:
    return (
        pl.DataFrame(rows, _FOUND, orient="row")
        .group_by("asset", "rule", "severity")
        .agg(found=pl.len(), open=pl.col("end").null_count(), last=pl.col("start").max())
    )


def _count(peer: Peer, days: int) -> _Counted:
    """A finding that another explains is the same trouble, and does not count again."""
    until = peer.recorded_until(_FINDINGS_TIMEOUT_S)
    since = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - days * 86_400))
    # A recording that ended before the period has nothing to say of it.
    if until is None or until.timestamp() < time.time() - days * 86_400:
        ends = f"its recording ends at {until:%Y-%m-%d %H:%M %z}" if until else "it has no records"
        raise PsdkError(ends)
    pages = (
        _by_rule([(x.subject, x.rule, x.severity, x.start, x.end) for x in page if not x.caused_by])
        for page in peer.findings({"from": since}, _FINDINGS_TIMEOUT_S)
    )
    return _Counted(pl.concat(pages), until)


def _answers(questions: Sequence[Question[_Answer]]) -> list[_Answer | PsdkError | None]:
    for each in questions:
        each.renew()
    deadline = time.monotonic() + _WAIT_S
    return [each.answer(deadline) for each in questions]


class Fleet:
    def __init__(self, peers: Sequence[Peer]) -> None:
        self.peers = peers
        self._lamps = [
            Question(partial(each.panel, _LAMPS_TIMEOUT_S), _LAMPS_EVERY_S, _LAMPS_GOOD_S)
            for each in peers
        ]
        self._findings: dict[int, list[Question[_Counted]]] = {}
        self._lock = threading.Lock()

    def lamps(self) -> list[dict[str, Any]]:
        rows = []
        for peer, answer in zip(self.peers, _answers(self._lamps), strict=True):
            panel = answer if isinstance(answer, Panel) else None
            said = panel.troubles if panel else [str(answer)] if answer else []
            rows.append(
                {"station": peer.id, "url": peer.url, "state": _state(answer)}
                | {"site": panel and panel.site, "alarms": panel and panel.alarms}
                # Lamps that may be behind the railway are not shown as dark.
                | {"relays": panel and panel.relays.model_dump(), "remark": "; ".join(said)}
                | {"believed": bool(panel and panel.alive and panel.watching)}
            )
        return sorted(rows, key=lambda each: _STATES.index(str(each["state"])))

    def ranking(self, days: int) -> Ranking:
        """Stations that could not be counted come first, since they may be the worst."""
        with self._lock:
            self._findings[days] = questions = self._findings.pop(days, None) or [
                Question(partial(_count, each, days), _FINDINGS_EVERY_S, _FINDINGS_GOOD_S)
                for each in self.peers
            ]
            for oldest in list(self._findings)[:-_MOST_PERIODS]:
                del self._findings[oldest]
        found, counted, missing = [_by_rule([]).with_columns(station=pl.lit(""))], [], []
        for peer, answer in zip(self.peers, _answers(questions), strict=True):
            if isinstance(answer, _Counted):
                found.append(answer.by_rule.with_columns(station=pl.lit(peer.id)))
                counted.append((peer.id, answer.recorded_until))
            else:
                missing.append((peer.id, f"Not counted: {answer or 'it is being asked'}"))
        rows = pl.concat(found)
        assets = _ranked(_totals(rows, "station", "asset"), "station", "asset")
        stations = (
            pl.DataFrame(counted, {"station": pl.String, "recorded_until": _TIME}, orient="row")
            .join(_totals(rows, "station"), on="station", how="left")
            .join(assets.group_by("station").agg(pl.first("asset")), on="station", how="left")
            .with_columns(pl.col(*_CLASSES, "open").fill_null(0))
        )
        unknown = pl.DataFrame(missing, {"station": pl.String, "remark": pl.String}, orient="row")
        return Ranking(
            pl.concat([unknown, _ranked(stations, "station")], how="diagonal"),
            pl.concat([unknown, assets], how="diagonal"),
        )


def _totals(rows: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """`rule` is the one that finds most, within the worst class."""
    found, severity = pl.col("found"), pl.col("severity")
    worst_first = severity.cast(pl.Enum(list(_CLASSES.values())))
    return (
        rows.group_by(*keys, "rule", "severity")
        .agg(found.sum(), pl.sum("open"), pl.max("last"))
        .sort(worst_first, found, "rule", descending=[False, True, False])
        .group_by(keys)
        .agg(
            pl.sum("open"),
            pl.max("last"),
            pl.first("rule"),
            **{name: found.filter(severity.eq(each)).sum() for name, each in _CLASSES.items()},
        )
    )


def _ranked(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Equals share a rank."""
    order = [True] * len(_CLASSES) + [False] * len(names)
    rank = pl.struct(*_CLASSES).rank("min", descending=True)
    return rows.sort(*_CLASSES, *names, descending=order).with_columns(rank=rank)
