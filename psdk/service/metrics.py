"""A running centre's figures, in the text format of Prometheus."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from psdk.alarms.actions import STATES
from psdk.alarms.book import GROUPS
from psdk.service.running import RunningCentre

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _gauge(name: str, meaning: str, labels: Sequence[str], values: Mapping[Any, float]) -> Metric:
    gauge = GaugeMetricFamily(f"psdk_{name}", meaning, labels=labels)
    for key, value in values.items():
        gauge.add_metric(key, float(value))
    return gauge


class _Gauges(Collector):
    def __init__(self, centre: RunningCentre) -> None:
        self._centre = centre

    def collect(self) -> Iterator[Metric]:
        centre, status = self._centre, self._centre.status()
        alarming, healths = centre.alarming, centre.recording.healths()
        book = alarming.alarms.copy()
        counts = Counter((alarm.severity, book.state(alarm)) for alarm in book.alarms.values())
        yield _gauge("alive", "Recording and the rules both run", (), {(): status["alive"]})
        yield _gauge("troubles", "Lines in /healthz", (), {(): len(status["troubles"])})
        alarms = {(group, state): counts[group, state] for group in GROUPS for state in STATES}
        yield _gauge("alarms", "Alarms in each state", ("severity", "state"), alarms)
        relays = {(name,): on for name, on in status["relays"].items()}
        yield _gauge("relay_on", "What a lamp or a horn is to be", ("relay",), relays)
        panel = {(): not alarming.driver.trouble} if alarming.driver else {}
        yield _gauge("panel_up", "The alarm device answers", (), panel)
        worker_up = centre.worker.address is not None and not centre.worker.troubles()
        yield _gauge("worker_up", "The worker process runs", (), {(): worker_up})
        answering = {(name,): health.answers for name, health in healths.items()}
        yield _gauge("source_up", "The source answers", ("source",), answering)
        offsets = {
            (name,): health.offset_us / 1e6
            for name, health in healths.items()
            if health.offset_us is not None
        }
        yield _gauge("source_clock_offset_seconds", "Its clock less ours", ("source",), offsets)
        behind: dict[tuple[str, ...], float] = {}
        if alarming.has_sources and alarming.caught_up:
            behind[()] = max(0, centre.recording.clock() - alarming.run.watermark) / 1e6
        yield _gauge("rules_behind_seconds", "How old the newest judged moment is", (), behind)
        took = {(job.name,): job.took_s for job in centre.jobs()}
        yield _gauge("job_seconds", "How long its last run took", ("job_name",), took)
        yield _gauge(
            "store_bytes", "The size of the store", (), {(): centre.store.path.stat().st_size}
        )


def exposition(centre: RunningCentre) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Gauges(centre))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
