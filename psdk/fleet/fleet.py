"""The lamps of other centres, and their stations and assets ranked by their findings."""

import threading
import time
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import polars as pl

from psdk.errors import PsdkError
from psdk.fleet.peer import Panel, Peer
from psdk.fleet.polling import Poll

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
# The most urgent state comes first. Only the last says that all is well.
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
    """Count a centre's findings by rule, leaving out those that another finding explains."""
    until = peer.recorded_until(_FINDINGS_TIMEOUT_S)
    since = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - days * 86_400))
    # A recording that ended before the period has nothing to say of it.
    if until is None or until.timestamp() < time.time() - days * 86_400:
        ends = f"its recording ends at {until:%Y-%m-%d %H:%M %z}" if until else "it has no records"
        raise PsdkError(ends)
    row = attrgetter("subject", "rule", "severity", "start", "end")
    pages = (
        _by_rule([row(finding) for finding in page if not finding.caused_by])
        for page in peer.findings({"from": since}, _FINDINGS_TIMEOUT_S)
    )
    return _Counted(pl.concat(pages), until)


def _answers(polls: Sequence[Poll[_Answer]]) -> list[_Answer | PsdkError | None]:
    for poll in polls:
        poll.renew()
    deadline = time.monotonic() + _WAIT_S
    return [poll.answer(deadline) for poll in polls]


class Fleet:
    def __init__(self, peers: Sequence[Peer]) -> None:
        self.peers = peers
        self._lamps = [
            Poll(partial(peer.panel, _LAMPS_TIMEOUT_S), _LAMPS_EVERY_S, _LAMPS_GOOD_S)
            for peer in peers
        ]
        self._findings: dict[int, list[Poll[_Counted]]] = {}
        self._lock = threading.Lock()

    def lamps(self) -> list[dict[str, Any]]:
        rows = []
        for peer, answer in zip(self.peers, _answers(self._lamps), strict=True):
            panel = answer if isinstance(answer, Panel) else None
            remarks = panel.troubles if panel else [str(answer)] if answer else []
            rows.append(
                {"station": peer.id, "url": peer.url, "state": _state(answer)}
                | {"site": panel and panel.site, "alarms": panel and panel.alarms}
                # Lamps that may be behind the railway are not shown as dark.
                | {"relays": panel and panel.relays.model_dump(), "remark": "; ".join(remarks)}
                | {"believed": bool(panel and panel.alive and panel.watching)}
            )
        return sorted(rows, key=lambda row: _STATES.index(str(row["state"])))

    def ranking(self, days: int) -> Ranking:
        """Rank stations and assets. Uncounted stations come first: they may be the worst."""
        with self._lock:
            self._findings[days] = polls = self._findings.pop(days, None) or [
                Poll(partial(_count, peer, days), _FINDINGS_EVERY_S, _FINDINGS_GOOD_S)
                for peer in self.peers
            ]
            for oldest in list(self._findings)[:-_MOST_PERIODS]:
                del self._findings[oldest]
        found, counted, missing = [_by_rule([]).with_columns(station=pl.lit(""))], [], []
        for peer, answer in zip(self.peers, _answers(polls), strict=True):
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
    """Total the findings by `keys`. `rule` is the one that finds most in the worst class."""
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
            **{name: found.filter(severity.eq(word)).sum() for name, word in _CLASSES.items()},
        )
    )


def _ranked(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Sort rows by their findings and add a rank, which equal rows share."""
    order = [True] * len(_CLASSES) + [False] * len(names)
    rank = pl.struct(*_CLASSES).rank("min", descending=True)
    return rows.sort(*_CLASSES, *names, descending=order).with_columns(rank=rank)
